"""Which markets close at other hours, and which move as a group.

A cold fit settles both before it samples, from the returns' correlations. The sampler then
estimates how much each matters. Were they sampled too, chains would stick in different groupings.
"""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.kernels.lanes import LANES, Array

MOST_GROUPS = LANES
_CLIP = 3.0  # standard deviations: a few wild days must make no group
_NEARBY = 21  # days over which the panel's volatility is taken out
_STEADY = 251  # days over which a loading is taken to stand still
_LEAST_LAG, _LAG_ERRORS = 0.06, 3.5  # a lag must reach both, the second in standard errors
_LEAST_CORRELATION = 0.25  # between a group's members, once the factor is taken out
_LEAST_IN_A_PAIR = 0.4  # two markets pull less on the factor, and may well be hit together
_TRIED = 6  # candidates for the next group, of those that look best
_FITTING_ROUNDS = 150


class Structure(NamedTuple):
    """Each array has one value a market."""

    group: Array  # its number from 0, or -1 for none
    loading: Array  # on its group's factor; they average 1 in each group
    lag: Array  # a first guess at the share of the news that comes a day late; 0 is held there

    @classmethod
    def plain(cls, markets: int) -> Self:
        """The paper's: no group and no lag."""
        return cls(np.full(markets, -1), np.zeros(markets), np.zeros(markets))

    @property
    def markets(self) -> int:
        """How many."""
        return len(self.group)

    @property
    def groups(self) -> int:
        """How many."""
        return int(self.group.max()) + 1

    @property
    def series(self) -> int:
        """The markets, the factor and the groups' factors."""
        return self.markets + 1 + self.groups


def find(returns: Array, spans: Array) -> Structure:
    """From the one-day ``returns``, (days, markets), which are NaN where missing."""
    seen = np.isfinite(returns) & (spans == 1)
    scores = _standardised(np.where(seen, returns, 0.0), seen)
    lag, scores = _lags(scores, seen)
    group, loading = _groups(_without_drift(scores, seen), seen)
    loading *= np.sum(np.abs(returns), axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    for members in group == np.arange(group.max() + 1)[:, None]:
        loading[members] /= loading[members].mean()
    return Structure(group, loading, lag)


def _moving_sum(values: Array, days: int) -> Array:
    """Over an odd number of ``days`` around each day, or as many of them as there are."""
    margins = [(days // 2 + 1, days // 2)] + [(0, 0)] * (values.ndim - 1)
    totals = np.pad(values, margins).cumsum(axis=0)
    return np.asarray(totals[days:] - totals[:-days])


def _others(scores: Array, seen: Array) -> Array:
    """For each market, the mean of the rest on that day."""
    counts = np.maximum(seen.sum(axis=1, keepdims=True) - seen, 1)
    return np.asarray((scores.sum(axis=1, keepdims=True) - scores) / counts)


def _standardised(returns: Array, seen: Array) -> Array:
    """Centred, of size 1 in each market and in each month, clipped, and 0 where missing."""
    counts = np.maximum(seen.sum(axis=0), 1)
    scores = (returns - returns.sum(axis=0) / counts) * seen
    scores /= np.abs(scores).sum(axis=0) / counts + 1e-12
    sizes, numbers = (_moving_sum(one.sum(axis=1), _NEARBY) for one in (np.abs(scores), seen))
    scores *= (0.8 * (numbers + 1) / (sizes + 1))[:, None]  # 0.8 is a standard normal's mean size
    return np.asarray(np.clip(scores, -_CLIP, _CLIP))


def _lags(scores: Array, seen: Array) -> tuple[Array, Array]:
    """Each market's lag, and the scores without it.

    Each is regressed on the others' mean of today and of yesterday. Only differences in timing can
    be seen, so the market at the lower quartile of the lags is taken to have none.
    """
    others = _others(scores, seen)
    design = np.stack([others, np.vstack([0 * others[:1], others[:-1]])], axis=-1) * seen[..., None]
    inverse = np.linalg.inv(np.einsum("dmi,dmj->mij", design, design) + 1e-6 * np.eye(2))
    slopes = np.einsum("mij,dmj,dm->mi", inverse, design, scores, optimize=True)
    errors = scores - np.einsum("dmi,mi->dm", design, slopes)
    noise = np.sum(errors**2, axis=0) / np.maximum(seen.sum(axis=0) - 2, 1) * inverse[:, 1, 1]
    summed = np.where(np.abs(slopes.sum(axis=1)) > 1e-6, slopes.sum(axis=1), 1e-6)
    share = slopes[:, 1] / summed
    lag = share - np.quantile(share, 0.25, method="lower")
    clear = np.abs(lag) > np.maximum(_LAG_ERRORS * np.sqrt(2 * noise) / np.abs(summed), _LEAST_LAG)
    return np.where(clear, np.clip(lag, -0.5, 0.8), 0.0), scores - slopes[:, 1] * design[..., 1]


def _without_drift(scores: Array, seen: Array) -> Array:
    """The scores as if each market had always had its average loading.

    Loadings that happen to wander the same way for years would otherwise pass for a group.
    """
    others = _others(scores, seen) * seen
    cross, square = scores * others, others * others
    errors = cross - square * cross.sum(axis=0) / (square.sum(axis=0) + 1e-6)
    drift = _moving_sum(errors, _STEADY) / (_moving_sum(square, _STEADY) + 1)
    return np.asarray(scores - drift * others)


def _groups(scores: Array, seen: Array) -> tuple[Array, Array]:
    """Each market's group and its loading on that, for a market of size 1.

    Add the group that improves a Gaussian factor model most, for as long as one clearly does.
    """
    markets, days = scores.shape[1], np.median(seen.sum(axis=0))
    pairs = seen.T.astype(float) @ seen
    # Pairs with few days in common are shrunk, and the nearest valid matrix is taken.
    sizes, directions = np.linalg.eigh(scores.T @ scores / (pairs + 10))
    covariance = (directions * np.maximum(sizes, 0)) @ directions.T + 1e-3 * np.eye(markets)
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    pattern = np.ones((markets, 1), bool)
    loadings, misfit = _fit(correlation, pattern)
    while pattern.shape[1] <= min(MOST_GROUPS, markets // 2 - 1):
        best = None
        for members in _candidates(correlation, loadings, pattern.sum(axis=1) == 1):
            trial = np.column_stack([pattern, np.isin(np.arange(markets), members)])
            own, own_misfit = _fit(correlation, trial)
            # BIC, with a further charge for each member that the search was free to pick.
            gain = days * (misfit - own_misfit) - len(members) * np.log(days * markets**2)
            ties = own[members, -1] / np.sqrt(np.maximum(1 - own[members, 0] ** 2, 1e-6))
            least = _LEAST_CORRELATION if len(members) > 2 else _LEAST_IN_A_PAIR
            material = ties.min() > 0 and ties.mean() ** 2 >= least
            if material and gain > (best[0] if best else 0):
                best = gain, trial, own, own_misfit
        if not best:
            break
        _, pattern, loadings, misfit = best
    group = pattern @ np.arange(pattern.shape[1]) - 1
    # Left alone, one member can take over the group's factor and leave itself no own shock.
    room = np.sqrt(np.maximum(1 - loadings[:, 0] ** 2, 1e-6))
    ties = loadings[:, 1:].sum(axis=1) / room
    typical = pattern[:, 1:] @ (ties @ pattern[:, 1:] / pattern[:, 1:].sum(axis=0))
    return group, room * (ties + typical) / 2


def _candidates(correlation: Array, loadings: Array, free: Array) -> list[Array]:
    """Clusters of the ``free`` markets by what the model leaves of their correlations.

    None is a majority, whose shock would be the common one, and the factor only the others'.
    """
    from scipy.cluster import hierarchy

    if len(numbers := np.flatnonzero(free)) < 2:
        return []
    left = (correlation - loadings @ loadings.T)[np.ix_(numbers, numbers)]
    own = np.sqrt(np.maximum(np.diag(left), 1e-3))
    left = left / np.outer(own, own) * (1 - np.eye(len(own)))
    distances = np.maximum(1 - left[np.triu_indices(len(own), 1)], 0)
    clusters = [[place] for place in range(len(own))]
    for first, second in hierarchy.linkage(distances, "average")[:, :2].astype(int):
        clusters.append(clusters[first] + clusters[second])
    small = [one for one in clusters if 2 <= len(one) <= min(len(free) - 3, len(free) // 2)]
    small.sort(key=lambda one: -left[np.ix_(one, one)].sum() / len(one))
    return [numbers[one] for one in small[:_TRIED]]


def _fit(correlation: Array, pattern: Array) -> tuple[Array, float]:
    """Loadings by EM, zero outside ``pattern``; and minus twice the log likelihood of a day."""
    markets, factors = pattern.shape
    group = (pattern[:, 1:] @ np.arange(1, factors)).astype(int)
    signs = np.where(correlation.sum(axis=1) < 1, -1.0, 1.0)
    loadings = pattern * np.column_stack([0.6 * signs, np.full((markets, factors - 1), 0.3)])
    own, rows = np.full(markets, 0.5), np.arange(markets)
    for _ in range(_FITTING_ROUNDS):
        spread = np.linalg.inv(np.eye(factors) + loadings.T / own @ loadings)
        weights = loadings / own[:, None] @ spread
        cross = correlation @ weights
        moments = spread + weights.T @ cross
        # Each market's regression is on the factor and at most one group.
        slope = moments[0, group] / moments[0, 0]
        rest = np.where(group > 0, moments[group, group] - slope * moments[0, group], np.inf)
        on_group = (cross[rows, group] - slope * cross[:, 0]) / rest
        loadings[rows, group] = on_group
        loadings[:, 0] = cross[:, 0] / moments[0, 0] - slope * on_group
        own = np.maximum(1 - np.sum(loadings * cross, axis=1), 0.01)
    implied = loadings @ loadings.T + np.diag(own)
    misfit = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, correlation))
    return loadings, float(misfit)
