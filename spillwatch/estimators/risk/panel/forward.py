"""The regression, run forward: a path's returns move its sizes and trends, and so its next scale.

So a fall early in a path makes the rest of it wilder, in all markets, and a lead carries one
market's move into another's next day. What does not come from closes, such as ranges and the
posterior's say, is an offset to tomorrow's scale that fades.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk.panel import features as f
from spillwatch.estimators.risk.panel.estimation import Coefficients
from spillwatch.estimators.risk.skew_t import SkewT

_FADING = 10  # days: the offset's half-life
# The most that a day's scale can be: over the usual size, or if that is more, over tomorrow's. The
# regression has seen nothing wilder, and without it a few paths would fall ever faster.
_WILDEST, _MOST_GROWTH = 8.0, 1.5
_MEMORY = 4000  # days that the state is taken from
_BLOCK = 40_000  # markets times paths, which the processor's cache holds
_SIZES, _TRENDS = len(f.SIZE_LIVES), len(f.TREND_LIVES)
_ROWS = _SIZES + _TRENDS + 1
_LIVES = np.array([*f.SIZE_LIVES, f.RECENT_LIFE, *f.TREND_LIVES, *f.SPREAD_LIVES])
_GAINS = (1 - 0.5 ** (1 / _LIVES)).astype(np.float32)[:, None, None]


class Dynamics(NamedTuple):
    """The state at a close. Returns count in usual sizes; the last series is the panel's mean."""

    means: Array  # (sizes, the recent size and trends; series): the weighted means
    spreads: Array  # of the markets around their mean, over the usual spread
    usual: Array  # (series,): the size
    usual_spread: Array
    typical: Array
    levels: Array
    own: Array  # the coefficients of the rows on closes
    shared: Array
    leads: Array
    shock: Array  # its mean and deviation

    @classmethod
    def of(cls, features: f.Features, coefficients: Coefficients) -> Self:
        """At the last day."""
        features = features.on(slice(-_MEMORY, None))
        usual = np.exp(features.log_usual)
        relative = np.where(features.typical, np.clip(features.daily / usual, -15, 15), np.nan)
        common = f.across(relative)
        spread = f.across(np.abs(relative - common[:, None])) + 0.02
        size = (f.recent_mean(np.abs(common) ** f.POWER, f.USUAL_LIFE)[-1] + 1e-12) ** (1 / f.POWER)
        last = np.column_stack([features.daily / usual[-1], common / size])[-1000:]
        powers = np.abs(last) ** f.POWER
        means = [f.recent_mean(powers, life)[-1] for life in _LIVES[: _SIZES + 1]]
        means += [f.recent_mean(last, life)[-1] for life in f.TREND_LIVES]
        usual_spread = f.recent_mean(spread, f.USUAL_LIFE)[-1] + 1e-12
        own, shared = np.split(coefficients.scale, [len(features.own)])
        shock = SkewT(*coefficients.shock.tolist())
        return cls(
            np.array(means),
            np.array([f.recent_mean(spread, life)[-1] for life in f.SPREAD_LIVES]) / usual_spread,
            np.append(usual[-1], size),
            np.asarray(usual_spread),
            features.typical[-1],
            coefficients.levels,
            own[:_ROWS],
            shared[: 1 + _ROWS + len(f.SPREAD_LIVES)],
            coefficients.leads,
            np.array([shock.mean, shock.deviation]),
        )


def later_shocks(shocks: Array, day: int, paths: Array) -> Array:
    """Those of a day after tomorrow, out of a set that is in random order.

    Each day starts at its own place. With even steps, a path would be another's, a day later.
    """
    return shocks.take(paths + 3 * day**3, 1, mode="wrap")


def simulate(
    dynamics: Dynamics,
    first: Array,
    spans: Array,
    ahead: Array,
    shocks: Array,
    deviations: Array,
    horizons: Collection[int],
) -> dict[int, Array]:
    """Log returns in percent up to each horizon, (markets, paths).

    ``first`` has the paths' next returns, which cover ``spans`` days, ``ahead`` of them to come.
    ``shocks`` are an ordinary day's, standardised and shuffled, and ``deviations`` its sizes.
    """
    single = Dynamics(*(np.asarray(one, np.float32) for one in dynamics))
    start = np.log(deviations / dynamics.shock[1] / dynamics.usual[:-1])[:, None]
    most = np.maximum(np.log(_WILDEST), start + np.log(_MOST_GROWTH))
    limits = np.array([start - _Paths(single, 1).log_scale(), most], np.float32)
    markets, paths = first.shape
    found = {horizon: np.empty((markets, paths), np.float32) for horizon in horizons}
    width = max(_BLOCK // markets, 125)
    for at in range(0, paths, width):
        own = np.array(first[:, at : at + width], np.float32)
        columns = at + np.arange(own.shape[1])
        draws = (later_shocks(shocks, day, columns) for day in range(2, max(horizons) + 1))
        walk = _walk(_Paths(single, own.shape[1]), own, spans, ahead, limits, draws)
        for day, total in zip(range(1, max(horizons) + 1), walk, strict=True):
            if day in found:
                found[day][:, at : at + width] = total
    return found


def _walk(
    paths: "_Paths", first: Array, spans: Array, ahead: Array, limits: Array, draws: Iterator[Array]
) -> Iterator[Array]:
    own, total, (offset, most) = paths.dynamics, first.copy(), limits
    usual, (mean, deviation) = own.usual[:-1, None], own.shock
    last = first / (usual * np.sqrt(spans, dtype=np.float32)[:, None])
    yield total
    for day, shocks in enumerate(draws, 2):
        moves = paths.take(last)
        # A market that the regression does not suit, such as a peg, keeps its offset.
        kept = np.where(own.typical, 0.5 ** ((day - 1) / _FADING), 1)[:, None]
        last = paths.log_scale() + (kept * offset).astype(np.float32)
        last = np.exp(np.minimum(last, most, out=last), out=last)
        last *= own.leads.T @ moves + mean + deviation * shocks
        total += last * (usual * (day > ahead)[:, None])
        yield total


class _Paths:
    """`features.build`, a day at a time, for many paths at once."""

    def __init__(self, dynamics: Dynamics, count: int) -> None:
        self.dynamics = dynamics
        self._means = np.repeat(dynamics.means[..., None], count, axis=2)
        self._spreads = np.repeat(dynamics.spreads[:, None, None], count, axis=2)
        self._weights = dynamics.typical / max(dynamics.typical.sum(), 1)
        self._recent = self._recent_size()

    def take(self, returns: Array) -> Array:
        """Add a day. Returns its `Features.moves`."""
        own, means, common = self.dynamics, self._means, self._weights @ returns
        spread = (self._weights @ np.abs(returns - common) + 0.02) / own.usual_spread
        if own.typical.any():
            self._spreads += _GAINS[-len(f.SPREAD_LIVES) :] * (spread - self._spreads)
        both = np.clip(np.vstack([returns, common / own.usual[-1]]), -50, 50)
        size = np.abs(both)
        size *= np.sqrt(size)  # to the power of `features.POWER`
        for rows, news in (slice(_SIZES + 1), size), (slice(_SIZES + 1, len(means)), both):
            means[rows] += _GAINS[rows] * (news - means[rows])
        self._recent = self._recent_size()
        moves = np.clip(returns / self._recent[:-1], -f.LEADS_CLIP, f.LEADS_CLIP)
        return np.asarray(moves * own.typical[:, None])

    def log_scale(self) -> Array:
        """Of the next day's return, over the usual size."""
        own, rows = self.dynamics, np.empty((_ROWS, *self._recent.shape), np.float32)
        np.log((self._means[:_SIZES] + f.FLOOR) / (1 + f.FLOOR), out=rows[:_SIZES])
        rows[:_SIZES] /= f.POWER
        np.divide(self._means[_SIZES + 1 :], self._recent, out=rows[_SIZES:-1])
        rows[_SIZES:-1] *= np.sqrt(f.TREND_LIVES, dtype=np.float32)[:, None, None]
        np.clip(rows[_SIZES:-1], -4, 4, out=rows[_SIZES:-1])
        np.minimum(rows[_SIZES + 1], 0, out=rows[-1])
        spreads = np.log(self._spreads[:, 0] + 1e-12) * own.typical.any()
        shared = np.vstack([self._weights @ rows[:_SIZES, :-1], rows[_SIZES:, -1], spreads])
        found = np.tensordot(own.own, rows, 1)[:-1] + own.levels[:, None]
        found += own.shared[0] + own.shared[1:] @ shared
        most = rows[:_SIZES, :-1].max(axis=0) + np.float32(np.log(5))  # as `Features.bounds`
        return np.asarray(np.minimum(found, most))

    def _recent_size(self) -> Array:
        return np.asarray(np.exp(np.log(self._means[_SIZES] + f.FLOOR) / f.POWER))
