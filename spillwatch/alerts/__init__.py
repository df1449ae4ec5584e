"""Alert rules: pure functions from a day's figures to alerts."""
