"""The long-running service. What it does can all be done by commands too; this decides when."""
