"""A plain estimate of risk, and the last check of a forecast against it.

It shares no code with the forecaster. A return is its recent mean size times Student's t with four
degrees of freedom, whose own mean size is 1. Figures are (..., VaR and ES, levels), as losses.
"""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spillwatch.estimators.risk.levels import TAILS
from spillwatch.records import LARGEST_MOVE, LONGEST_SPAN

Array = NDArray[Any]

BAND = 4  # the factor by which the 99% figures may differ from the plain ones
DAYS = 500  # that it looks at
_LIVES, _SLOW_SHARE = (11, 100, 3), 0.2  # half-lives: two for the steady size, one for a shock
_SMALLEST = 1e-4  # percent: the size of a market that has not moved
_NOISE = 0.9  # a figure may lie this far under a shorter horizon's by Monte Carlo error
_SLICES = 8000
_CAUSES = (
    "was not finite",
    "was not positive",
    "was out of order by level",
    "was below that of a shorter horizon",
    f"was under 1/{BAND} of the plain estimate",
    f"was over {BAND} times the plain estimate",
)


class Band(NamedTuple):
    """Plain sizes, or their figures, by subject.

    The three differ where the plain estimate cannot tell: whether a shock will last, how much of a
    market's missed days is known from the others, and how far a book's positions offset each other.
    """

    least: Array
    plain: Array
    most: Array


class Markets(NamedTuple):
    """Mean sizes of log returns in percent, by market."""

    steady: Array  # of one day, as in `sizes`
    day: Array
    missed: Array  # of the days since its last close
    ahead: Array  # the days until its next one

    @classmethod
    def of(cls, returns: Array, spans: Array, ahead: Array) -> Self:
        """From the arrays of a `Panel`. A missed day is as wild as it was for the others."""
        covered = spans[:-1][-DAYS:].clip(1)
        moves = returns[-DAYS:].clip(-LARGEST_MOVE, LARGEST_MOVE) / np.sqrt(covered)
        steady, day = np.maximum(sizes(moves.T, np.minimum(covered, LONGEST_SPAN).T), _SMALLEST)
        relative, span = (
            np.abs(moves[::-1][:LONGEST_SPAN]) / steady,
            spans[-1].clip(1, LONGEST_SPAN),
        )
        wildness = np.nansum(relative, axis=1) / np.isfinite(relative).sum(axis=1).clip(1)
        unseen = np.append(0, np.cumsum(np.maximum(wildness, 1) ** 2))
        ahead = np.minimum(ahead, span)
        return cls(steady, day, day * np.sqrt(unseen.take(span - ahead, mode="clip")), ahead)

    def sizes(self, days: int) -> Band:
        """From each one's last close until so many days from now."""
        root = np.sqrt(np.maximum(self.ahead, days))
        return Band(self.steady * root, *[np.hypot(self.day * root, self.missed)] * 2)

    def figures(self, days: int) -> Band:
        """For those `sizes`."""
        unit = figures_of(shocks(_SLICES))
        return Band(*(one[:, None, None] * unit for one in self.sizes(days)))


def weights(days: int) -> Array:
    """Of so many last days, in each of the weighted means."""
    return np.array([0.5 ** (np.arange(days)[::-1] / life) for life in _LIVES])


def sizes(moves: Array, counts: Array | int = 1) -> Array:
    """Along the last axis: the steady mean size, and that or the last few days' if it is larger.

    A move may count for several days, and NaN counts for none.
    """
    counts, own = np.isfinite(moves) * counts, weights(moves.shape[-1]).T
    means = (np.abs(np.nan_to_num(moves)) * counts) @ own / (counts @ own + 1e-300)
    steady = means[..., :2] @ [1 - _SLOW_SHARE, _SLOW_SHARE]
    return np.array([steady, np.maximum(steady, means[..., 2])])


def quantiles(probabilities: Array) -> Array:
    """Of the shock, for which there is a closed form."""
    root = 2 * np.sqrt(probabilities * (1 - probabilities))
    squares = np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0)
    return np.asarray(2 * np.sign(probabilities - 0.5) * np.sqrt(squares))


@cache
def shocks(count: int) -> Array:
    """So many equally likely ones, ascending: the means of the distribution's slices."""
    edges = quantiles(np.arange(1, count) / count)
    below = -((1 + edges**2 / 4) ** -1.5) / 2  # E[T; T <= edge]
    return np.asarray(count * np.diff(below, prepend=0, append=0))


def figures_of(ranked: Array, count: int = _SLICES) -> Array:
    """From the worst of ``count`` equally likely profits, ascending along the last axis."""
    counts = np.rint(TAILS * count).astype(int)
    var = (ranked[..., counts - 1] + ranked[..., counts]) / 2
    return -np.stack([var, ranked.cumsum(axis=-1)[..., counts - 1] / counts], axis=-2)


def tail() -> Array:
    """The `shocks` that `figures_of` needs."""
    return shocks(_SLICES)[: round(TAILS.max() * _SLICES) + 1]


def in_place_of(scenarios: Array, ranked: Array) -> Array:
    """The ``ranked`` values in the order of the scenarios, which keeps their ties to all others."""
    placed = np.empty_like(scenarios)
    placed[np.argsort(scenarios, kind="stable")] = ranked
    return placed


def faults(figures: Array, band: Band, shorter: Array | None = None) -> list[str]:
    """For each subject, what is wrong with its figures; empty if nothing is.

    ``shorter`` are those that stand for the horizon before.
    """
    with np.errstate(invalid="ignore"):
        steps, last = np.diff(figures, axis=-1), np.s_[..., -1:]
        failed = np.array(
            [
                test.any(axis=(1, 2))
                for test in (
                    ~np.isfinite(figures),
                    figures <= 0,
                    np.concatenate([steps, np.diff(figures, axis=1).repeat(2, 1)], axis=-1) < 0,
                    figures < (0 if shorter is None else _NOISE * shorter),
                    figures[last] < band.least[last] / BAND,
                    figures[last] > band.most[last] * BAND,
                )
            ]
        )
    return [_CAUSES[own.argmax()] if own.any() else "" for own in failed.T]
