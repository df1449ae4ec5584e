"""Equally likely joint shocks, from Sobol points that are the same each day.

A skewed common shock and multivariate t residuals decide only the ranks. Each market then takes the
slices of its own distribution in that order, so its own VaR and ES have no Monte Carlo error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from spillwatch.estimators.kernels.jit import kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk import sobol
from spillwatch.estimators.risk.skew_t import SkewT

SCENARIOS = 32_000  # each tail holds a whole number of them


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

    def residual_covariance(self, loadings: Array, residual: Array) -> Array:
        """Of the returns over their deviations, once the common shock of the `shared` days is out.

        ``loadings`` are a day's correlations with the common shock, and ``residual`` is what that
        leaves of the markets' correlations. Two returns are correlated only by the days that both
        cover, so against a leg of k days, one of a single day has ρ/√k.
        """
        coming = np.outer(self.fresh, self.fresh) * _overlap(self.ahead)
        # The common shock of a missed day is known, so what is left of that day is all residual.
        past = np.sqrt(np.maximum(1 - self.fresh**2, 0) / np.maximum(1 - loadings**2, 1e-6))
        common = loadings * self.shared
        covariance = residual * (coming + np.outer(past, past) * _overlap(self.missed))
        covariance += np.outer(loadings, loadings) * coming - np.outer(common, common)
        np.fill_diagonal(covariance, np.maximum(1 - common**2, 1e-6))
        return np.asarray(covariance)


def _overlap(days: Array) -> Array:
    days = np.maximum(days, 1)
    return np.asarray(np.minimum.outer(days, days) / np.sqrt(np.outer(days, days)))


def draw(root: Array, common: SkewT, degrees: float, seed: int) -> tuple[Array, Array]:
    """The common shock, and a residual for each row of ``root``, of their covariance's root."""
    order, mixing, normals = _points(root.shape[1], seed)
    return slices(common)[order], _spreads(degrees)[mixing] * (root.astype(np.float32) @ normals)


def turns(market: int, markets: int, seed: int) -> Array:
    """The scenarios in an order of the market's own, of which any first few are evenly spread."""
    return np.asarray(_turns(markets, seed)[market])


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
    _deal(np.argsort(latent), first, second, chosen, placed)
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
def _turns(markets: int, seed: int) -> Array:
    """Each run of 25 neighbouring common shocks gives one scenario before any gives a second."""
    generator, by_rank = np.random.default_rng([seed, 1]), np.argsort(_points(markets, seed)[0])
    runs = by_rank.astype(np.int16).reshape(-1, 25)
    return np.array(
        [
            generator.permuted(generator.permuted(runs, axis=1).T, axis=1).ravel()
            for _ in range(markets)
        ]
    )
