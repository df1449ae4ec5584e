"""Further sweeps for the markets whose chains mix slowest.

Given what they share, markets are all but independent, and a few of them take a hundred times as
many sweeps as the rest. So each sweep of all is followed by some of only those, which are first
gathered in the leading blocks. A `Focus` is fixed during a run, like the proposals.
"""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.chains import Run
from spillwatch.estimators.contagion.model import BY_BLOCK, State
from spillwatch.estimators.kernels.lanes import LANES, Array, zeros

_QUICK = 20.0  # sweeps a draw that need no help; a market held to the shared paths gets no quicker
_MOST_EXTRA = 1.0  # the further sweeps' cost, in sweeps of all
_MOST_REPEATS = 60


class Focus(NamedTuple):
    """Which markets get how many further sweeps."""

    order: Array  # the markets, slowest first
    repeats: Array  # the further sweeps of each leading block in that order, for each sweep of all

    @classmethod
    def none(cls, markets: int) -> Self:
        """No further sweeps."""
        return cls(np.arange(markets), np.zeros(0, int))

    @classmethod
    def of(cls, inefficiency: Array, shared: float) -> Self:
        """For markets that take so many own sweeps a draw, while the factors take ``shared``."""
        order = np.argsort(-inefficiency, kind="stable")
        blocks = len(order) // LANES
        slowest = inefficiency[order[: blocks * LANES : LANES]]
        aim = min(max(shared, _QUICK), 2 * _QUICK)
        while True:
            repeats = np.clip(np.round(slowest / aim) - 1, 0, _MOST_REPEATS).astype(int)
            if repeats.sum() <= _MOST_EXTRA * (blocks + 1):
                return cls(order, repeats[repeats > 0])
            aim *= 1.1

    @property
    def stages(self) -> list[tuple[int, int]]:
        """The same as numbers of leading blocks, each with its number of sweeps."""
        counts = -np.diff(self.repeats, append=0)
        return [(blocks, int(count)) for blocks, count in enumerate(counts, 1) if count]

    @property
    def sweeps(self) -> Array:
        """Each market's for one of all."""
        further = np.zeros(len(self.order))
        further[self.order[: LANES * len(self.repeats)]] = self.repeats.repeat(LANES)
        return 1 + further

    def undone(self, run: Run, states: State) -> tuple[Run, State]:
        """What chains in this order have seen, and where they stand, in the markets' own order."""
        if not self.stages:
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
