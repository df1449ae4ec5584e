"""Hansen's (1994) skewed t: two halves of one Student t, each with its own width."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, stdtr, stdtrit

from spillwatch.estimators.kernels.lanes import Array

_MOST_POINTS = 50_000  # in a fit; a larger sample is thinned evenly by rank
_FEWEST_DEGREES, _MOST_DEGREES = 2.5, 100.0


class SkewT(NamedTuple):
    """The left half has the width scale·(1 - skew), and the right one scale·(1 + skew)."""

    mode: float
    scale: float
    degrees: float
    skew: float

    def log_density(self, x: Array) -> Array:
        """At each ``x``."""
        z = (x - self.mode) / (self.scale * (1 + self.skew * np.sign(x - self.mode)))
        return np.asarray(_log_student(z, self.degrees) - np.log(self.scale))

    def cdf(self, x: Array) -> Array:
        """Pr(X <= x)."""
        side = 1 + self.skew * np.sign(x - self.mode)
        beyond_mode = stdtr(self.degrees, (x - self.mode) / (self.scale * side)) - 0.5
        return np.asarray((1 - self.skew) / 2 + side * beyond_mode)

    def quantile(self, probability: Array) -> Array:
        """The inverse of `cdf`."""
        side, z = self._side_and_point(probability)
        return np.asarray(self.mode + self.scale * side * z)

    def mean_below(self, probability: Array) -> Array:
        """E[X | X <= its quantile], for a probability strictly between 0 and 1."""
        side, z = self._side_and_point(probability)
        peak = self._partial_mean(np.zeros(1))
        partial = side**2 * (self._partial_mean(z) - peak) + (1 - self.skew) ** 2 * peak
        return np.asarray(self.mode + self.scale * partial / probability)

    def slices(self, count: int) -> Array:
        """The means of so many equally likely slices, ascending. Their tail means are exact."""
        edges = np.arange(1, count) / count
        return count * np.diff(edges * self.mean_below(edges), prepend=0, append=self.mean)

    @property
    def mean(self) -> float:
        """E[X]."""
        return float(self.mode - 4 * self.skew * self.scale * self._partial_mean(np.zeros(1))[0])

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        square = self.scale**2 * (1 + 3 * self.skew**2) * self.degrees / (self.degrees - 2)
        return float(np.sqrt(square - (self.mean - self.mode) ** 2))

    def standardised(self) -> "SkewT":
        """The same shape, with mean 0 and variance 1."""
        deviation = self.deviation
        return self._replace(mode=(self.mode - self.mean) / deviation, scale=self.scale / deviation)

    def _side_and_point(self, probability: Array) -> tuple[Array, Array]:
        beyond_mode = probability - (1 - self.skew) / 2
        side = 1 + self.skew * np.sign(beyond_mode)
        return side, stdtrit(self.degrees, 0.5 + beyond_mode / side)

    def _partial_mean(self, z: Array) -> Array:
        """E[T; T <= z] for Student's t."""
        nu = self.degrees
        return np.asarray(-(nu + z * z) / (nu - 1) * np.exp(_log_student(z, nu)))


def fit(sample: Array, prior: SkewT, prior_weight: float) -> SkewT:
    """Maximum likelihood, with ``prior_weight`` more observations that follow ``prior``."""
    from scipy.optimize import minimize  # slow to load, and needed once in twenty days

    count = min(len(sample), _MOST_POINTS)
    seen = np.sort(sample)[((np.arange(count) + 0.5) * len(sample) / max(count, 1)).astype(int)]
    imagined = prior.quantile((np.arange(1000) + 0.5) / 1000)
    points = np.concatenate([seen, imagined])
    weights = np.repeat([len(sample) / max(count, 1), prior_weight / 1000], [count, 1000])
    weights /= weights.sum()

    def shape(free: Array) -> SkewT:
        return SkewT(float(free[0]), float(free[1]), float(1 / free[2]), float(free[3]))

    def cost(free: Array) -> float:
        return -float(np.sum(weights * shape(free).log_density(points)))

    found = minimize(
        cost,
        np.array([prior.mode, prior.scale, 1 / prior.degrees, prior.skew]),
        method="L-BFGS-B",
        bounds=[(-3, 3), (0.05, 20), (1 / _MOST_DEGREES, 1 / _FEWEST_DEGREES), (-0.8, 0.8)],
        tol=1e-9,
    )
    return shape(found.x)


def _log_student(z: Array, nu: float) -> Array:
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * np.log(nu * np.pi)
    return np.asarray(constant - (nu + 1) / 2 * np.log1p(z * z / nu))
