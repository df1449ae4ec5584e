"""The daily cycle, and the ways to it: config, command line, metrics and the pandas API."""
