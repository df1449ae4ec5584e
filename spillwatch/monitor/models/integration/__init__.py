"""Long-run integration in the monitor's terms."""
