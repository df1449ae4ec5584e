"""Time-varying market integration, after Everaert and Pozzi (2016)."""
