"""Time-varying market efficiency, after Ito, Noda and Wada (2014)."""
