"""World and regional shocks in the monitor's terms."""
