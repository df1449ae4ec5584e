"""Carry one draw forward onto a new day, and say how well it foresaw that day.

The volatilities, the loadings and the slow scatter are drawn from their own laws. What is left is
an integral over the day's common shocks (see `new_day`), done by importance sampling with the
factor on a randomly shifted grid. The estimate is unbiased, and the point picked from the sample is
properly weighted.

The log weight comes in *parts*, each for some blocks: the density of their returns given all the
others'. The last part, which has the factor, takes what those leave of the whole.
"""

import math

from spillwatch.estimators.contagion.common_shocks import locate, propose
from spillwatch.estimators.contagion.data import Data, Scratch, is_market
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.forecast import next_loading, next_log_variance
from spillwatch.estimators.contagion.groups import set_net
from spillwatch.estimators.contagion.model import (
    FAST,
    FIRST_GROUP,
    NU,
    PHI_FAST,
    PHI_SLOW,
    SD_FAST,
    SD_SLOW,
    SLOW,
    State,
    member,
    scatter_ties,
    scattered,
)
from spillwatch.estimators.contagion.new_day import PRECISION, Shocks, given_shocks, set_terms
from spillwatch.estimators.contagion.scatter import scatter_parameters
from spillwatch.estimators.kernels.functions import log
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    lane,
    load,
    single,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.random import log_uniform, one_normal, uniform
from spillwatch.estimators.kernels.volatility import student_log_constant

_GRID = 64
_PEAKS, _TERMS, _WITHOUT = range(3)  # rows of scratch.by_series, of which a part uses one number


@inline
def _log_sum(left: float, right: float) -> float:
    return max(left, right) + math.log1p(math.exp(-abs(left - right)))


@inline
def _part(data: Data, block: int, parts: int) -> int:
    return min(block * parts // (data.markets // LANES + 1), parts - 1)


@routine
def _foresee(data: Data, state: State, scratch: Scratch, stream: Array) -> float:
    """Draw the new day with common shocks of 0. Returns the deviation of the scatter's surprise."""
    day, own, common = len(state.factor) - 1, scatter_parameters(data, state), state.common
    slow_sd = own[SD_SLOW] * math.sqrt(1 - own[PHI_SLOW] ** 2)
    common[SLOW, day] = own[PHI_SLOW] * common[SLOW, day - 1] + slow_sd * one_normal(stream)
    common[FAST, day] = own[PHI_FAST] * common[FAST, day - 1]
    state.factor[day] = 0.0
    for group in range(data.groups):
        common[FIRST_GROUP + group, day] = 0.0
    set_exposure(data, state, scratch)
    set_net(data, state, scratch)
    for block in range(len(data.returns)):
        shared = scattered(state, day, scatter_ties(state, block))
        log_variance = next_log_variance(state, block, day - 1, stream) + shared
        store(state.log_variance[block], day, log_variance)
        loading, fixed = (
            next_loading(state, block, day - 1, stream),
            load(data.fixed_loading, block),
        )
        store(state.loading[block], day, where(is_market(data, block), loading, fixed))
        set_terms(data, state, scratch, block, own[SD_FAST] > 0)
    return float(own[SD_FAST] * math.sqrt(1 - own[PHI_FAST] ** 2))


@routine
def _adopt(data: Data, state: State, scratch: Scratch, stream: Array, shocks: Shocks) -> None:
    """Take these common shocks, and draw the regimes given them."""
    day, (factor, surprise, groups) = len(state.factor) - 1, shocks
    state.factor[day] = factor
    state.common[FAST, day] += surprise
    for group in range(data.groups):
        state.common[FIRST_GROUP + group, day] = lane(groups, group)
    for block in range(len(data.returns)):
        _, chance, low_alone, low_too = given_shocks(data, scratch.terms[block], block, shocks)
        path, high = state.log_variance[block], uniform(stream) < chance
        store(state.regime[block], day, single(high))
        store(state.low[block], day, single(uniform(stream) < where(high, low_too, low_alone)))
        store(path, day, load(path, day) + scatter_ties(state, block)[1] * surprise)


@routine
def _advance(data: Data, state: State, scratch: Scratch, stream: Array, weights: Array) -> None:
    blocks, parts = len(data.returns), len(weights)
    peaks, terms = scratch.by_series[_PEAKS, :, 0], scratch.by_series[_TERMS, :, 0]
    without = scratch.by_series[_WITHOUT, :, 0]  # the log mass, had the part no returns
    for part in range(parts):
        peaks[part], without[part] = 0.0, -math.inf
    fast_sd = _foresee(data, state, scratch, stream)
    for block in range(blocks):
        precision = load(scratch.terms[block], PRECISION)
        peak = student_log_constant(load(state.parameters[block], NU)) + 0.5 * log(precision)
        peaks[_part(data, block, parts)] += total(where(precision > 0, peak, 0.0))

    about, offset, log_mass = locate(data, scratch, fast_sd), lane(uniform(stream), 0), -math.inf
    kept = about.factor, about.surprise, about.groups  # one point is kept as it goes by
    for point in range(_GRID):
        shocks, log_weight = propose(about, (point + offset) / _GRID, fast_sd, stream)
        log_weight -= math.log(_GRID)
        for part in range(parts):
            terms[part] = 0.0
        for block in range(blocks):
            term = total(given_shocks(data, scratch.terms[block], block, shocks)[0])
            terms[_part(data, block, parts)] += term
            log_weight += term
        for part in range(parts - 1):
            without[part] = _log_sum(without[part], log_weight - terms[part])
        log_mass = _log_sum(log_mass, log_weight)
        if lane(log_uniform(stream), 0) <= log_weight - log_mass:
            kept = shocks

    _adopt(data, state, scratch, stream, kept)
    weights[-1] = peaks[parts - 1] + log_mass
    for part in range(parts - 1):
        weights[part] = peaks[part] + log_mass - without[part]
        weights[-1] -= log_mass - without[part]


@kernel
def advance(data: Data, states: State, scratch: Scratch, streams: Array, weights: Array) -> None:
    """Draw each member's last day.

    ``weights`` is (members, parts). Each row's sum is the log density of that day's returns. The
    blocks up to the factor's are dealt evenly into the parts, and later ones go to the last.
    """
    for index in range(len(weights)):
        _advance(data, member(states, index), scratch, streams[index], weights[index])
