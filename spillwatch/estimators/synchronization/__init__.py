"""Leads and lags between two series' regimes, after Çakmaklı, Paap and van Dijk (2011)."""
