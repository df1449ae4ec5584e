"""What a draw says about each market and day."""

import numpy as np

from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.model import AR, GAMMA, NU, State
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import inline, kernel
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

SIGNALS = ("p_high", "effect", "loading", "integration")


def new_totals(data: Data) -> Array:
    """Running sums for `add_signals`, (signals, blocks, days, 8)."""
    return np.zeros((len(SIGNALS), *data.returns.shape))


@inline
def _variance_factor(parameters: Array) -> Lanes:
    """A series' variance over e^h: the t's variance, and the AR term's."""
    nu, ar = load(parameters, NU), load(parameters, AR)
    return nu / ((nu - 2) * (1 - ar * ar))


@kernel
def add_signals(data: Data, state: State, scratch: Scratch, totals: Array) -> None:
    """Add S, S·γ·f (0 on a day without a return), β̃ and the FMI of eq. 10 to ``totals``."""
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
            shared = loading * loading
            values = high, high * jump * x, loading, shared / (shared + relative * exp(gap))
            for index in range(len(values)):
                running = totals[index, block]
                store(running, day, load(running, day) + values[index])
