"""World, regional and local shocks, after Tsiaplias (2007)."""
