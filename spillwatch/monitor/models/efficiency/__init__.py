"""Market efficiency in the monitor's terms."""
