"""The daily model: contagion signals, and the VaR and ES."""
