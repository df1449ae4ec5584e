"""Equally likely joint shocks, from Sobol points that are the same each day.

A skewed common shock and multivariate t residuals decide only the ranks. Each market then takes the
slices of its own distribution in that order, so its own VaR and ES have no Monte Carlo error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from spillwatch.estimators import roots
from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.ranking import ranking
from spillwatch.estimators.risk import sobol
from spillwatch.estimators.risk.skew_t import SkewT

SCENARIOS = 32_000  # each tail holds a whole number of them
_RUN = 25  # scenarios


class Horizon(NamedTuple):
    """The days that each market's next return covers."""

    ahead: Array  # still to come
    missed: Array  # past, since its last close
    fresh: Array  # the part of its deviation that is for the days to come

    def of(self, markets: Array) -> "Horizon":
        """For some markets."""
        return Horizon(*(one[markets] for one in self))

    @property
    def shared(self) -> Array:
        """The part of its deviation that is for the days that all the markets have to come."""
        return np.asarray(self.fresh * np.sqrt(self.ahead.min() / self.ahead))

    def residual_root(self, loadings: Array, residual: Array) -> Array:
        """Of the returns over their deviations, once the common shock of the `shared` days is out.

        ``loadings`` are a day's correlations with the common shock, and ``residual`` is the root of
        what that leaves of the markets' correlations. Two returns are correlated only by the days
        that both cover, so against a leg of k days, one of a single day has ρ/√k.
        """
        # The common shock of a missed day is known, so what is left of that day is all residual.
        past = np.sqrt(np.maximum(1 - self.fresh**2, 0) / np.maximum(1 - loadings**2, 1e-6))
        first, *later = _stretches(self.ahead) * self.fresh
        whole = np.column_stack([residual, loadings])
        parts = [
            first[:, None] * residual,
            *(_scaled(whole, sizes) for sizes in later),
            *(_scaled(residual, sizes) for sizes in _stretches(self.missed) * past),
        ]
        least = np.maximum(1 - (loadings * self.shared) ** 2, 1e-6)
        return roots.triangular(roots.raised(np.hstack(parts), least))


def _stretches(days: Array) -> Array:
    """For each run of days that the same returns cover, the part of their deviations it makes."""
    ends = np.unique(days[days > 0])[:, None]
    lengths = np.diff(ends, axis=0, prepend=0)
    return np.asarray(np.sqrt(lengths / np.maximum(days, 1)) * (days >= ends))


def _scaled(root: Array, sizes: Array) -> Array:
    """Each row times its size, in no more columns than there are sizes above 0."""
    few = roots.triangular(sizes[sizes > 0, None] * root[sizes > 0])
    found = np.zeros((len(root), few.shape[1]))
    found[sizes > 0] = few
    return found


def draw(
    root: Array, common: SkewT, degrees: float, seed: int, rows: slice = slice(None)
) -> tuple[Array, Array]:
    """The common shock, and a residual for each of these ``rows`` of a triangular ``root``."""
    order, mixing, normals = _points(len(root), seed)
    part = root[rows, : rows.stop].astype(np.float32)
    return slices(common)[order], _spreads(degrees)[mixing] * (part @ normals[: part.shape[1]])


def prepare(markets: int, common: SkewT, shock: SkewT, seed: int) -> None:
    """Work out ahead of time what `draw`, `turns` and `mixture` keep between calls."""
    _ = _runs(markets, seed), slices(common), _sums(shock), _spreads(shock.degrees)


def turns(market: int, markets: int, seed: int, count: int) -> Array:
    """The first scenarios in an order of the market's own, of which any few are evenly spread.

    Each run of neighbouring common shocks gives one scenario before any gives a second.
    """
    runs, generator = _runs(markets, seed), np.random.default_rng([seed, 1, market])
    order, steps = generator.permutation(len(runs)), generator.permutation(_RUN)
    places = generator.integers(_RUN, size=len(runs)) + steps[: -(-count // len(runs)), None]
    return np.asarray(runs[order, places % _RUN].ravel()[:count])


@lru_cache(maxsize=4)
def slices(distribution: SkewT) -> Array:
    """`SkewT.slices`, one for each scenario."""
    return distribution.slices(SCENARIOS)


def mixture(shock: SkewT, scales: Array, count: int) -> tuple[Array, Array]:
    """The centred shock's slices at the first scale, and ``count`` at the second; ascending."""
    parts = np.empty(SCENARIOS - count), np.empty(count)
    for part, scale in zip(parts, scales, strict=True):
        _regroup(_sums(shock), scale, part)
    return parts


def in_order(latent: Array, first: Array, second: Array, chosen: Array) -> Array:
    """Two ascending sets of values, each placed by the ranks of ``latent`` in its own scenarios.

    The ``chosen`` scenarios are the ``second``'s.
    """
    placed = np.empty(len(latent))
    _deal(ranking(latent.astype(np.float32)), first, second, chosen, placed)
    return placed


@kernel
def _deal(order: Array, first: Array, second: Array, chosen: Array, placed: Array) -> None:
    taken = 0
    for rank in range(len(order)):
        if chosen[order[rank]]:
            placed[order[rank]] = second[taken]
            taken += 1
        else:
            placed[order[rank]] = first[rank - taken]


@kernel
def _regroup(sums: Array, scale: float, out: Array) -> None:
    """Fewer, wider slices, from the running ``sums`` of all."""
    width, below = (len(sums) - 1) / max(len(out), 1), 0.0
    for index in range(len(out)):
        edge = (index + 1) * width
        whole = min(int(edge), len(sums) - 2)
        total = sums[whole] + (edge - whole) * (sums[whole + 1] - sums[whole])
        out[index], below = (total - below) * (scale / width), total


@lru_cache(maxsize=2)
def _sums(shock: SkewT) -> Array:
    return np.append(0, np.cumsum(slices(shock) - shock.mean))


@lru_cache(maxsize=2)
def _spreads(degrees: float) -> Array:
    """What turns a normal into a t of variance 1, at evenly spaced probabilities."""
    halved = gammaincinv(degrees / 2, (np.arange(SCENARIOS) + 0.5) / SCENARIOS)
    return np.asarray(np.sqrt((degrees / 2 - 1) / halved))


@lru_cache(maxsize=4)
def _points(markets: int, seed: int) -> tuple[Array, Array, Array]:
    """Two rankings and the normals."""
    points, normals = sobol.rows(markets + 2, SCENARIOS, seed), np.empty((markets, SCENARIOS), "f4")
    order, mixing = (next(points).argsort().argsort() for _ in range(2))
    for row, own in zip(normals, points, strict=True):
        row[:] = ndtri(np.clip(own, 1e-9, 1 - 1e-9))
    return order, mixing, normals


@lru_cache(maxsize=1)
def _runs(markets: int, seed: int) -> Array:
    return np.argsort(_points(markets, seed)[0]).reshape(-1, _RUN)
