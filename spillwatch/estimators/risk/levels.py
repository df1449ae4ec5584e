"""The points of a forecast distribution that are published."""

import numpy as np

LEVELS = (0.95, 0.975, 0.99)
TAILS = np.array([0.05, 0.025, 0.01])
CUTS = np.arange(1, 20) / 20  # the quantiles that the whole distribution is judged by
