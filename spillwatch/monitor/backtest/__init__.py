"""Forecasts set against what happened: replayed, or as they were published."""
