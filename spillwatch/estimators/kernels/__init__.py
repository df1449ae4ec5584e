"""Compiled blocks that the models share.

A *block* is eight series side by side, stored as ``(days, 8)``. One vector instruction then
advances all eight by a day, so that recursions over time vectorise too. Paths are stored in
single precision; sums, parameters and Gaussian recursions are carried in double.
"""
