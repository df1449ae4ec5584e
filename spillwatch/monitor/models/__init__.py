"""A folder a model. Each meets `protocol.Model` for the cycle, and `view.View` for its readers."""
