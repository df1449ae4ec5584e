"""Bursts: spells in which a series' log variance is higher by one of three `SIZES`.

The paper's transitory part moves in small steps, so a sudden crisis is split between it and the
trend. A burst takes that jump. It lasts from 1 to ``longest`` periods with equal chance, and half
that many calm ones follow. So bursts cannot stand in for a lasting change.
"""

import math

import numpy as np

from spillwatch.estimators.integration.model import Data, State
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, double, load, store, where
from spillwatch.estimators.kernels.random import fill_uniform

SIZES = (1.0, 2.0, 3.0)  # the volatility is 1.6, 2.7 or 4.5 times as large
CHANCE = 0.01  # that one begins, in a period in which it may
# Of a standardised shock. One that large is in a burst anyway, and 26 of them do not overflow.
_MOST_SQUARE = 50.0


@routine
def _weigh(ratios: Array, chance: float, longest: int, periods: int, shrink: Array) -> None:
    """``shrink[t]`` is B(t + 1) / B(t), where B is the likelihood from a free period on."""
    rest = longest // 2
    for t in range(periods - 1, -1, -1):
        small = double(1.0)
        for later in range(t + 1, t + 1 + rest):
            small *= load(shrink, later)
        middle, large, summed = small, small, double(0.0)
        for end in range(t, t + longest):
            small, middle = small * load(ratios[0], end), middle * load(ratios[1], end)
            large, after = large * load(ratios[2], end), load(shrink, end + 1 + rest)
            summed += small + middle + large
            small, middle, large = small * after, middle * after, large * after
        store(shrink, t, 1 / (1 - chance + chance / (3 * longest) * summed))


@routine
def _draw_lane(
    ratios: Array, chance: float, longest: int, shrink: Array, draws: Array, out: Array
) -> None:
    t, rest = 0, longest // 2
    out[:] = 0.0
    while t < len(out):
        left = draws[t] / shrink[t] - (1 - chance)
        if left <= 0:
            t += 1
            continue
        first, size, length = chance / (3 * longest), 0, 0
        for later in range(t + 1, t + 1 + rest):
            first *= shrink[later]
        for kind in range(3):
            weight = first
            for end in range(t, t + longest):
                weight *= ratios[kind, end]
                if left > 0:
                    left, size, length = left - weight, kind, end + 1 - t
                weight *= shrink[end + 1 + rest]
        out[t : t + length] = SIZES[size]
        t += length + rest


@roomy
def draw_bursts(
    data: Data, state: State, squares: Array, chance: float, longest: int, stream: Array
) -> None:
    """Each series' whole path. The shocks' ``squares`` are left without the bursts."""
    periods = len(state.factor)
    ratios, shrink = np.ones((3, periods + longest, LANES)), np.ones((periods + 2 * longest, LANES))
    draws = np.empty((periods, LANES), np.float32)
    for block in range(len(squares)):
        own, weight, burst = squares[block], data.weight[block], state.burst[block]
        trend, transitory = state.trend[block], state.transitory[block]
        for t in range(periods):
            square = load(own, t) * exp(0 - load(trend, t) - load(transitory, t))
            square = where(square < _MOST_SQUARE, square, _MOST_SQUARE)
            for kind in range(3):
                gain = square * (0.5 - 0.5 * math.exp(-SIZES[kind])) - 0.5 * SIZES[kind]
                store(ratios[kind], t, exp(load(weight, t) * gain))
        _weigh(ratios, chance, longest, periods, shrink)
        fill_uniform(stream, draws)
        for at in range(LANES):
            _draw_lane(ratios[:, :, at], chance, longest, shrink[:, at], draws[:, at], burst[:, at])
        for t in range(periods):
            store(own, t, load(own, t) * exp(0 - load(burst, t)))


def next_burst(paths: Array, chance: float, longest: int, generator: np.random.Generator) -> Array:
    """The period after ``paths``, (blocks, periods, 8), by the prior."""
    last = paths[:, -1]
    if not longest:
        return np.zeros_like(last)
    draws, sizes = generator.random(last.shape), generator.choice(SIZES, last.shape)
    age = np.logical_and.accumulate(paths[:, : -longest - 1 : -1] > 0, axis=1).sum(axis=1)
    begins = ~paths[:, -(longest // 2) :].any(axis=1) & (draws < chance)
    return np.where(begins, sizes, last * (draws > 1 / (longest - age + 1)))
