"""The DuckDB file of a workspace. All SQL lives here."""
