"""Further sweeps for the series whose chains mix slowest.

Given what they share, markets are all but independent, and a few of them take a hundred times as
many sweeps as the rest. So they are put in order, the slowest first, and each sweep of all is
preceded by sweeps of single blocks, as many as each needs. Those also cost less on a wide panel, as
a block stays in the cache. A `Focus` is fixed during a run, like the proposals.
"""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.chains import Run
from spillwatch.estimators.contagion.model import BY_BLOCK, State
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import LANES, Array, to_blocks, zeros

_QUICK, _SLOW = 10.0, 25.0  # the least and the most sweeps of all that a draw is meant to take
_MOST_REPEATS = 12
WIDE = 6  # blocks, from which each has a further sweep at least
_BLOCKS_A_SWEEP, _MOST_EXTRA = 12, 3.0  # the further sweeps may cost 1 sweep of all, and up to 3


class Focus(NamedTuple):
    """Which series get how many further sweeps."""

    order: Array  # the markets, slowest first
    repeats: Array  # the further sweeps of each block in that order, for each sweep of all

    @classmethod
    def first(cls, structure: Structure, wanted: bool) -> Self:
        """While nothing is known of the markets, or if no further sweeps are ``wanted``."""
        blocks = -(-structure.series // LANES)
        return cls(np.arange(structure.markets), np.full(blocks, int(wanted and blocks >= WIDE)))

    @classmethod
    def of(cls, inefficiency: Array, structure: Structure, shared: float) -> Self:
        """For series that take so many own sweeps a draw, while the scatter takes ``shared``.

        In a narrow panel a market is held back by the factor too, so less is spent on it alone.
        """
        markets = structure.markets
        order = np.argsort(-inefficiency[:markets], kind="stable")
        ordered = np.append(inefficiency[order], inefficiency[markets:])
        slowest = to_blocks(ordered[None]).max(axis=(1, 2))
        blocks = len(slowest)
        most = min(max(blocks - 2, 1), _MOST_REPEATS) * (blocks > 1)
        budget = blocks * min(1 + blocks / _BLOCKS_A_SWEEP, _MOST_EXTRA)
        aim = min(max(shared, _QUICK), _SLOW)
        least = blocks >= WIDE  # among so many, any market may fall into a rare mode
        while (
            repeats := np.clip(np.round(slowest / aim - 1 + least / 2), least, most)
        ).sum() > budget:
            aim *= 1.1
        # Among equals, groups and lags are kept together, as their sums skip the other blocks.
        keys = structure.lag[order] != 0, structure.group[order], -repeats.repeat(LANES)[:markets]
        return cls(order[np.lexsort(keys)], repeats.astype(int))

    def sweeps(self, series: int) -> Array:
        """Each series' for one of all."""
        places = np.append(np.argsort(self.order), np.arange(len(self.order), series))
        of_all = 0.5 if self.repeats.all() else 1.0  # it is then brief
        return np.asarray(of_all + self.repeats[places // LANES])

    def undone(self, run: Run, states: State) -> tuple[Run, State]:
        """What chains in this order have seen, and where they stand, in the markets' own order."""
        if not self.repeats.any():
            return run, states
        back = np.argsort(self.order)
        draws = run.draws[..., np.append(back, np.arange(len(back), run.draws.shape[-1]))]
        signals = None if run.signals is None else run.signals[..., back]
        particles = reordered_states(run.particles, back)
        return Run(draws, particles, signals), reordered_states(states, back)


def reordered(blocks: Array, order: Array) -> Array:
    """``blocks`` (..., blocks, rows, 8) with the markets in that order; other series stay."""
    out = zeros(blocks.shape, blocks.dtype)
    out[...] = blocks
    for place, market in enumerate(order):
        out[..., place // LANES, :, place % LANES] = blocks[..., market // LANES, :, market % LANES]
    return out


def reordered_states(states: State, order: Array) -> State:
    """`reordered`, for chains or particles."""
    return State._make([*(reordered(one, order) for one in states[:BY_BLOCK]), *states[BY_BLOCK:]])
