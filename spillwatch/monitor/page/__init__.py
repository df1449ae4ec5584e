"""The morning page: what happened, how much it matters, and whether to trust it."""
