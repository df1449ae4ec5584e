"""q and p given the regimes (eq. 9), with the loadings left where they are.

The move in `regimes` shifts β̃ as if the high regime held for its long-run share of the days. With
q and p both near 1 the actual share can be far from that, and then no such move is accepted. This
step leads out again.
"""

import math

from spillwatch.estimators.contagion.data import (
    Data,
    Scratch,
    active_market_blocks,
    active_markets,
)
from spillwatch.estimators.contagion.model import Priors, State
from spillwatch.estimators.contagion.scale import average_full_loading, walks_log_prior, walks_pull
from spillwatch.estimators.contagion.switches import Switch, switch_of
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    double,
    exact_log,
    fold,
    load,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.random import beta, log_uniform
from spillwatch.estimators.kernels.regimes import stationary_share
from spillwatch.estimators.kernels.team import claim, owns, wait

_STAY_LOW, _STAY_HIGH, _EXCESS, _MARGIN = range(4)  # rows of a block's first candidate


@routine
def _propose(parameters: Array, states: Array, switch: Switch, stream: Array, out: Array) -> None:
    """From the beta laws that leave out the first day, and the unit of σ_ω's prior."""
    high = staying = wide(0.0)
    for day in strides(0, len(states) - 1):
        high += load(states, day)
        staying += load(states, day) * load(states, day + 1)
    highs, stays, first = fold(high), fold(staying), load(states, 0)
    entries = highs - first + load(states, len(states) - 1) - stays
    absences = len(states) - 1 - highs - entries
    q = beta(stream, switch.q_prior[0] + absences, switch.q_prior[1] + entries)
    p = beta(stream, switch.p_prior[0] + stays, switch.p_prior[1] + (highs - stays))
    old = stationary_share(load(parameters, switch.q), load(parameters, switch.p))
    new = stationary_share(q, p)
    margin = exact_log(where(first > 0, new / old, (1 - new) / (1 - old))) - log_uniform(stream)
    margin = where((q * (1 - q) * p * (1 - p) > 0) & (new < switch.most), margin, double(-math.inf))
    rows = q, p, switch.sign * load(parameters, switch.size) * (new - old), margin
    for row in range(len(rows)):
        store(out, row, rows[row])


@routine
def _choose(
    data: Data, state: State, table: Array, switch: Switch, prior: tuple[float, float]
) -> None:
    """Accept or reject each market's proposal in turn."""
    unit, pull = average_full_loading(data, state), walks_pull(data, state)
    for market in range(*active_markets(data)):
        block, slot = market // LANES, market % LANES
        own = table[block, 0, :, slot]
        moved = unit + own[_EXCESS] * data.counts[block, slot] / data.cells
        ratio = walks_log_prior(data, moved, pull, prior) - walks_log_prior(data, unit, pull, prior)
        if own[_MARGIN] + ratio > 0:
            state.parameters[block, switch.q, slot], unit = own[_STAY_LOW], moved
            state.parameters[block, switch.p, slot] = own[_STAY_HIGH]


@kernel
def draw_persistence(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array, low: bool
) -> None:
    """A Metropolis step for each market's (q, p), of the high regime or the ``low``."""
    member, switch = scratch.member, switch_of(state, priors, low)
    for block in range(*active_market_blocks(data)):
        if claim(member, block, stream):
            out = scratch.candidates[block, 0]
            _propose(state.parameters[block], switch.days[block], switch, member.stream, out)
    wait(member)
    if owns(member, 0):
        _choose(data, state, scratch.candidates, switch, priors.sigma2_loading)
    wait(member)
