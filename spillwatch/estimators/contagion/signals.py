"""What a draw says about each market and day."""

import math

import numpy as np

from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.model import AR, GAMMA, NU, P, Q, State
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    lane,
    load,
    single,
    store,
    where,
)

SIGNALS = (
    *("p_high", "effect", "loading", "integration", "integration_with_contagion"),
    *("normal_exposure", "loading_squared", "integration_squared"),
)
_MOST_SEPARATE = 6  # days of a catch-up with a regime each; earlier ones share the first's


def new_totals(data: Data) -> Array:
    """Running sums for `add_signals`, (signals, blocks, days, 8)."""
    return np.zeros((len(SIGNALS), *data.returns.shape))


@inline
def _variance_factor(parameters: Array) -> Lanes:
    """A series' variance over e^h: the t's variance, and the AR term's."""
    nu, ar = load(parameters, NU), load(parameters, AR)
    return nu / ((nu - 2) * (1 - ar * ar))


@routine
def _weigh_days(data: Data, state: State, row: int, pattern: int) -> tuple[float, float]:
    """A catch-up's unnormalised chance, and its effect, if bit k is S of k days before it."""
    day, market, span = data.catch_ups[row, 0], data.catch_ups[row, 1], data.catch_ups[row, 2]
    block, slot = market // LANES, market % LANES
    parameters, regime = state.parameters[block], state.regime[block]
    stay, enter = parameters[P, slot], 1 - parameters[Q, slot]
    high = enter / (1 + enter - stay)
    if day >= span:
        high = stay if regime[day - span, slot] else enter
    chance, effect, exposure = 1.0, 0.0, 0.0
    for back in range(span - 1, -1, -1):
        is_high = (pattern >> min(back, _MOST_SEPARATE - 1)) & 1
        if back == span - 1 or back < _MOST_SEPARATE - 1:
            chance *= high if is_high else 1 - high
            high = stay if is_high else enter
        exposure += state.factor[day - back]
        effect += is_high * parameters[GAMMA, slot] * state.factor[day - back]
    if day + 1 < len(state.factor):
        chance *= high if regime[day + 1, slot] else 1 - high
    error = data.returns[block, day, slot] - state.loading[block, day, slot] * exposure - effect
    nu, variance = parameters[NU, slot], span * math.exp(state.log_variance[block, day, slot])
    return chance * (1 + error * error / (nu * variance)) ** (-0.5 * (nu + 1)), effect


@routine
def _part_catch_ups(data: Data, state: State, totals: Array) -> None:
    """Replace S and the effect of each return over several days by their means, a regime a day.

    The sampler gives such a return one regime. Read as the last day's, that would charge to the
    catch-up whatever excess belongs to a crash on which the market had no close.
    """
    for row in range(len(data.catch_ups)):
        day, market, span = data.catch_ups[row, 0], data.catch_ups[row, 1], data.catch_ups[row, 2]
        block, slot = market // LANES, market % LANES
        mass = high = effect = exposure = 0.0
        for pattern in range(1 << min(span, _MOST_SEPARATE)):
            weight, own = _weigh_days(data, state, row, pattern)
            mass += weight
            high += weight * (pattern & 1)
            effect += weight * own
        for back in range(span):
            exposure += state.factor[day - back]
        drawn = state.regime[block, day, slot]
        if mass > 0:
            totals[0, block, day, slot] += high / mass - drawn
            totals[1, block, day, slot] += (
                effect / mass - drawn * state.parameters[block, GAMMA, slot] * exposure
            )


@kernel
def add_signals(data: Data, state: State, scratch: Scratch, totals: Array) -> None:
    """Add S, S·γ·f, β̃, eq. 10's FMI with β̃ and with β, β̃·f, and two squares.

    On a day without a return, f counts as 0.
    """
    set_exposure(data, state, scratch)
    home, slot = data.markets // LANES, data.markets % LANES
    common = lane(_variance_factor(state.parameters[home]), slot)
    for block in range(market_blocks(data)):
        jump = single(load(state.parameters[block], GAMMA))
        relative = single(_variance_factor(state.parameters[block]) / common)
        for day in range(len(state.factor)):
            high, loading = load(state.regime[block], day), load(state.loading[block], day)
            x = where(load(data.weight[block], day) > 0, load(scratch.exposure[block], day), 0.0)
            gap = load(state.log_variance[block], day) - state.log_variance[home, day, slot]
            full, own = loading + high * jump, relative * exp(gap)
            normal, shared = loading * loading, full * full
            fmi, wider = normal / (normal + own), shared / (shared + own)
            values = high, high * jump * x, loading, fmi, wider, loading * x, normal, fmi * fmi
            for index in range(len(values)):
                running = totals[index, block]
                store(running, day, load(running, day) + values[index])
    _part_catch_ups(data, state, totals)
