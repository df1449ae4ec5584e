"""``spillwatch.toml``: one schema, a file a section. The models bring their own tables."""
