"""The panel forecaster: each market's next return from the recent past of all of them.

A return is scale · (lead + shock). The log scale is linear in `features`, with coefficients that
all markets share; the lead comes from yesterday's returns; the shock is a skewed t. docs/risk.md
has the equations and the evidence.
"""
