"""Leads and lags in the monitor's terms."""
