"""Connectedness, after Diebold and Yilmaz (2009, 2012). NumPy alone, so nothing is compiled."""
