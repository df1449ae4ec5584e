"""Who sends shocks to whom, in the monitor's terms."""
