"""The regression's priors. A few years of ten markets outweigh them."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.panel.features import Features
from spillwatch.estimators.risk.skew_t import SkewT


class Priors(NamedTuple):
    """Normal for the coefficients of the `Features`, and imagined data for the shapes."""

    own: tuple[float, ...]
    shared: tuple[float, ...]
    shock: SkewT
    common: SkewT
    own_ranges: tuple[float, ...] = ()
    shared_ranges: tuple[float, ...] = ()
    precision: float = 600.0
    shape_weight: float = 300.0  # observations
    range_share: float = 0.5  # under 1, as ranges foresee a day's swings better than its gaps
    directions: int | None = 32  # of the markets' moves: the most that the leads are taken from

    def centres(self, features: Features) -> Array:
        """In the order of `Features.log_scale`."""
        if len(features.own) == len(self.own):
            return np.array([*self.own, *self.shared])
        return np.array([*self.own, *self.own_ranges, *self.shared, *self.shared_ranges])


# As benchmarks/priors.py prints them, from data before 2010.
PRIORS = Priors(
    own=(-0.01, 0.39, 0.35, 0.23, -0.01, -0.05, -0.01, 0.03, -0.09),
    shared=(-0.09, -0.08, 0.19, -0.22, 0.01, 0.01, -0.07, 0.02, -0.01, -0.08, 0.29, 0.04),
    shock=SkewT(0.09, 1.02, 10.94, -0.04),
    common=SkewT(0.18, 0.95, 15.71, -0.09),
    own_ranges=(0.07, 0.21, 0.19, 0.09),
    shared_ranges=(0.35, 0.22, 0.15, 0.1),
)
# Those of the specification "panel", which takes no ranges and must keep its figures.
RELEASED = Priors(
    own=(0.0, 0.37, 0.32, 0.24, 0.0, -0.05, -0.04, 0.05, -0.08),
    shared=(-0.1, -0.06, 0.18, -0.18, 0.03, -0.01, -0.06, 0.02, 0.0, -0.09, 0.25, 0.05),
    shock=SkewT(0.09, 1.02, 9.5, -0.03),
    common=SkewT(0.18, 0.95, 14.5, -0.1),
    directions=None,
)
