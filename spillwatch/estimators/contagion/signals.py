"""What a draw says about each market and day."""

import math

import numpy as np

from spillwatch.estimators.contagion.catch_ups import add_catch_ups
from spillwatch.estimators.contagion.data import Data, Scratch, market_blocks
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.groups import in_group, set_net
from spillwatch.estimators.contagion.model import (
    AR,
    FAST,
    GROUP_LOADING,
    LAG,
    MU,
    NU,
    SD_FAST,
    State,
    growth_rate,
    member,
    regime_sizes,
    scatter_ties,
    scattered,
)
from spillwatch.estimators.contagion.scatter import scatter_parameters
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import exp
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    any_lane,
    day_before,
    lane,
    load,
    load_shared,
    single,
    sqrt,
    store,
    where,
    wide,
)

SIGNALS = (
    *("p_high", "effect", "own_risk", "scatter", "loading", "integration"),
    *("integration_with_contagion", "normal_exposure", "loading_squared", "integration_squared"),
)


def new_totals(data: Data, days: int | None = None) -> Array:
    """Running sums for `add_signals`, (signals, blocks, days, 8), of all or so many last days."""
    blocks, length, _ = data.returns.shape
    return np.zeros((len(SIGNALS), blocks, min(days or length, length), LANES), np.float32)


@inline
def _variance_factor(parameters: Array) -> Lanes:
    """A series' variance over e^h: the t's variance, and the AR term's."""
    nu, ar = load(parameters, NU), load(parameters, AR)
    return nu / ((nu - 2) * (1 - ar * ar))


@inline
def _exposure_variance(state: State, block: int) -> Lanes:
    """x's over f's."""
    lag = single(load(state.parameters[block], LAG))
    return (1 - lag) * (1 - lag) + lag * lag


@routine
def _set_usual_variances(data: Data, state: State, out: Array, by_day: Array, first: int) -> None:
    """Each series' variance with the fast scatter and the factor averaged out, and its group's.

    The factor's goes to the first row of ``by_day`` too.
    """
    factors, groups = by_day[0], by_day[1]
    home, slot, fast = data.markets // LANES, data.markets % LANES, state.common[FAST]
    sd, days = scatter_parameters(data, state)[SD_FAST], len(state.factor)
    for block in range(len(data.returns)):
        tie = scatter_ties(state, block)[1]
        factor = single(_variance_factor(state.parameters[block])) * exp(0.5 * tie * tie * sd * sd)
        for day in strides(first, days):
            steady = load(state.log_variance[block], day) - tie * load_shared(fast, day)
            store(out[block], day, factor * exp(steady))
    for day in range(first, days):
        factors[day] = out[home, day, slot]
    for block in range(len(data.returns)):
        rate = growth_rate(state, block) * _exposure_variance(state, block)
        for day in strides(first, days):
            store(out[block], day, load(out[block], day) * (1 + rate * load_shared(factors, day)))
    for group in range(data.groups):
        series = data.markets + 1 + group
        for day in range(first, days):
            groups[day] = out[series // LANES, day, series % LANES]
        for block in range(market_blocks(data)):
            inside = in_group(data, block, group) & (load(data.is_market, block) > 0)
            loading = where(inside, single(load(state.parameters[block], GROUP_LOADING)), 0.0)
            for day in strides(first, days if any_lane(inside) else 0):
                part = loading * loading * load_shared(groups, day)
                store(out[block], day, load(out[block], day) + part)


@kernel
def add_signals(data: Data, state: State, scratch: Scratch, totals: Array) -> None:
    """Add this draw's `SIGNALS`. On a day without a return, x counts as 0.

    - ``p_high`` and ``effect``: 1 and γ·x if the market is in the high regime and not in the low.
    - ``own_risk``: the deviation of the return less β̃·x, at the day before's usual variance.
    - ``scatter``: the deviation of own shocks over its long-run level, by the shared causes alone.
    - ``loading`` and ``normal_exposure``: β̃ and β̃·x. The integrations: eq. 10 with β̃, and with γ.
    """
    set_exposure(data, state, scratch)
    set_net(data, state, scratch)
    home, slot, usual = data.markets // LANES, data.markets % LANES, scratch.gap
    first, own = len(state.factor) - totals.shape[2], scatter_parameters(data, state)
    _set_usual_variances(data, state, usual, scratch.by_day, max(first - 1, 0))
    long_run = math.exp(own[MU]) * lane(_variance_factor(state.parameters[home]), slot)
    for block in range(market_blocks(data)):
        jump, rate = regime_sizes(state, block)[0], growth_rate(state, block)
        exposed, calm = _exposure_variance(state, block), 1 / (1 + rate * long_run)
        last = wide(load(usual[block], max(first - 1, 0)))
        for row in strides(0, len(state.factor) - first):
            day = row + first
            variance = load(usual[block], day)
            high = load(state.regime[block], day) * (1 - load(state.low[block], day))
            loading, weight = load(state.loading[block], day), load(data.weight[block], day)
            x = where(weight > 0, load(scratch.exposure[block], day), 0.0)
            full = loading + high * jump
            rest = variance / (exposed * load_shared(scratch.by_day[0], day))
            normal, shared = loading * loading, full * full
            fmi, wider = normal / (normal + rest), shared / (shared + rest)
            risk = sqrt(day_before(last, variance) / where(weight > 0, weight, 1.0))
            widening = where(weight > 0, (1 + rate * weight * x * x) * calm, 1.0)
            scatter = sqrt(widening * exp(scattered(state, day, (single(1.0), single(1.0)))))
            effect, expected, last = high * jump * x, loading * x, variance
            values = high, effect, risk, scatter, loading, fmi, wider, expected, normal, fmi * fmi
            for index in range(len(values)):
                running = totals[index, block]
                store(running, row, load(running, row) + values[index])
    add_catch_ups(data, state, scratch, usual, totals)


@kernel
def add_all_signals(data: Data, states: State, scratch: Scratch, totals: Array) -> None:
    """`add_signals` for each of some chains or particles."""
    for index in range(len(states.factor)):
        add_signals(data, member(states, index), scratch, totals)
