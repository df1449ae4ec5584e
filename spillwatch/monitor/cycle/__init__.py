"""The one cycle, for all models: collect, advance, measure, evaluate, commit, deliver."""
