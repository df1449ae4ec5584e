"""A GJR-GARCH(1,1) with skewed t shocks, quick enough to be estimated each twenty days.

``arch`` reaches the same maximum, but takes far longer than a few scoring steps from the last.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.skew_t import SkewT

_OPENING = 50  # returns whose mean square is the first variance
_MOST_STEPS, _MOST_HALVINGS, _SETTLED = 200, 12, 2e-3  # the last is a gain in log likelihood


class Gjr(NamedTuple):
    """For returns of about size 1."""

    mean: float = 0.0
    floor: float = 0.03
    rise: float = 0.03  # the weight of yesterday's squared shock, if it was a rise
    fall: float = 0.13
    memory: float = 0.89
    tail: float = 0.125  # one over the degrees of freedom
    skew: float = 0.0

    @property
    def shock(self) -> SkewT:
        """With mean 0 and variance 1."""
        return SkewT(0.0, 1.0, 1 / self.tail, self.skew).standardised()

    def variances(self, returns: Array) -> Array:
        """Of each return given those before it, and of one more."""
        errors = returns - self.mean
        news = self.floor + np.where(errors < 0, self.fall, self.rise) * errors**2
        return self._remembered(np.append(np.mean(returns[:_OPENING] ** 2) + self.floor, news))

    def log_densities(self, returns: Array) -> Array:
        """Of each return given those before it."""
        deviations = np.sqrt(self.variances(returns)[:-1])
        return np.asarray(
            self.shock.log_density((returns - self.mean) / deviations) - np.log(deviations)
        )

    def scores(self, returns: Array) -> Array:
        """The slopes of `log_densities`, (parameters, days)."""
        errors, variances, shock = returns - self.mean, self.variances(returns)[:-1], self.shock
        fell, z = errors < 0, errors / np.sqrt(variances)
        width = shock.scale * (1 + shock.skew * np.sign(z - shock.mode))
        slope = (
            -(shock.degrees + 1)
            * (z - shock.mode)
            / (shock.degrees * width**2 + (z - shock.mode) ** 2)
        )
        weights = np.where(fell, self.fall, self.rise)
        pushes = np.array(
            [-2 * weights * errors, 1 + 0 * z, errors**2 * ~fell, errors**2 * fell, variances]
        )
        pushes = np.column_stack([[0, 1, 0, 0, 0], pushes[:, :-1]])
        dynamic = self._remembered(pushes) * (-1 - z * slope) / (2 * variances)
        dynamic[0] -= slope / np.sqrt(variances)
        nudged = self._replace(tail=self.tail + 1e-6), self._replace(skew=self.skew + 1e-6)
        densities = np.array([one.shock.log_density(z) for one in nudged])
        return np.vstack([dynamic, 1e6 * (densities - shock.log_density(z))])

    def _remembered(self, news: Array) -> Array:
        from scipy.signal import lfilter  # slow to load

        return np.asarray(lfilter([1.0], [1.0, -self.memory], news))


_LEAST = np.array(Gjr(-1, 1e-6, 0, 0, 0, 0.005, -0.8))
_MOST = np.array(Gjr(1, 10, 1, 1, 0.999, 0.4, 0.8))


def fit(returns: Array, start: Gjr) -> Gjr:
    """Maximum likelihood by the steps of Berndt, Hall, Hall and Hausman (1974), within bounds."""
    found, height = start, start.log_densities(returns).sum()
    for _ in range(_MOST_STEPS):
        place, scores = np.array(found), found.scores(returns)
        slope, step = scores.sum(axis=1), np.zeros(len(place))
        information, free = scores @ scores.T + 1e-3 * np.eye(len(place)), np.ones(len(place), bool)
        for direction in slope, step, step:  # hold each parameter that would leave by its bound
            free &= ~np.where(direction < 0, place <= _LEAST, (direction > 0) & (place >= _MOST))
            step[:] = 0
            step[free] = np.linalg.solve(information[np.ix_(free, free)], slope[free])
        if slope @ step < 2 * _SETTLED:
            break
        for halvings in range(_MOST_HALVINGS):
            tried = Gjr(*np.clip(place + step / 2**halvings, _LEAST, _MOST).tolist())
            if (higher := tried.log_densities(returns).sum()) > height:
                found, height = tried, higher
                break
        else:
            break
    return found
