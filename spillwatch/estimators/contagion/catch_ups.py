"""The signals of a return over several days, worked out with a regime and a variance a day.

The sampler gives such a return one regime. Read as the last day's, that would charge to the
catch-up whatever excess belongs to a crash on which the market had no close.
"""

import math

from spillwatch.estimators.contagion.data import Data, Scratch, net_returns
from spillwatch.estimators.contagion.factor import one_days_exposure
from spillwatch.estimators.contagion.model import (
    DROP,
    FAST,
    FIRST_GROUP,
    GAMMA,
    GROUP_LOADING,
    GROWTH,
    LAG,
    NU,
    SLOW,
    P,
    Q,
    State,
)
from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import LANES, Array

_MOST_SEPARATE = 6  # days with a regime each; earlier ones share the first's


@routine
def _weigh_days(
    state: State, catch_up: Array, pattern: int, error: float, variance: float
) -> tuple[float, float]:
    """The unnormalised chance, and the effect, if bit k is S of k days before the catch-up."""
    day, block, slot, span = catch_up[0], catch_up[1] // LANES, catch_up[1] % LANES, catch_up[2]
    own, regime = state.parameters[block, :, slot], state.regime[block]
    stay, enter = own[P], 1 - own[Q]
    high = enter / (1 + enter - stay)
    if day >= span:
        high = stay if regime[day - span, slot] else enter
    chance, effect = 1.0, 0.0
    for back in range(span - 1, -1, -1):
        is_high = (pattern >> min(back, _MOST_SEPARATE - 1)) & 1
        if back == span - 1 or back < _MOST_SEPARATE - 1:
            chance *= high if is_high else 1 - high
            high = stay if is_high else enter
        effect += is_high * own[GAMMA] * one_days_exposure(state, day - back, own[LAG])
    if day + 1 < len(state.factor):
        chance *= high if regime[day + 1, slot] else 1 - high
    surprise = 1 + (error - effect) ** 2 / (own[NU] * variance)
    return chance * surprise ** (-0.5 * (own[NU] + 1)), effect


@routine
def _variances(data: Data, state: State, catch_up: Array) -> tuple[float, float]:
    """The own shocks' squared scale over all its days; and what the missed days may have added.

    That is their scatter as it was, their group's move, and one day in the high regime.
    """
    day, block, slot, span = catch_up[0], catch_up[1] // LANES, catch_up[1] % LANES, catch_up[2]
    own, common, group = (
        state.parameters[block, :, slot],
        state.common,
        int(data.group[block, slot]),
    )
    level = state.log_variance[block, day, slot] - common[SLOW, day] - common[FAST, day]
    scale = missed = moved = largest = 0.0
    for past in range(day - span + 1, day + 1):
        x = one_days_exposure(state, past, own[LAG])
        missed = scale
        scale += math.exp(level + common[SLOW, past] + common[FAST, past]) * (
            1 + (own[GROWTH] * x) ** 2
        )
        if past < day:
            moved += own[GROUP_LOADING] * common[FIRST_GROUP + group, past] if group >= 0 else 0.0
            largest = max(largest, abs(own[GAMMA] * x))
    return scale, missed * own[NU] / (own[NU] - 2) + moved * moved + largest * largest


@routine
def add_catch_ups(data: Data, state: State, scratch: Scratch, usual: Array, totals: Array) -> None:
    """Replace what `add_signals` has added for ``p_high``, ``effect`` and ``own_risk``."""
    first = len(state.factor) - totals.shape[2]
    for row in range(len(data.catch_ups)):
        catch_up = data.catch_ups[row]
        day, block, slot, span = catch_up[0], catch_up[1] // LANES, catch_up[1] % LANES, catch_up[2]
        if day < first:
            continue
        own, x = state.parameters[block, :, slot], scratch.exposure[block, day, slot]
        drawn, low = state.regime[block, day, slot], state.low[block, day, slot]
        loading = state.loading[block, day, slot] - low * own[DROP]
        error = net_returns(data, scratch)[block, day, slot] - loading * x
        variance, unseen = _variances(data, state, catch_up)
        mass = high = effect = 0.0
        for pattern in range(1 << min(span, _MOST_SEPARATE)):
            weight, excess = _weigh_days(state, catch_up, pattern, error, variance)
            mass += weight
            high += weight * (pattern & 1)
            effect += weight * excess
        sums, before = totals[:, block, day - first, slot], usual[block, day - 1, slot]
        if mass > 0 and not low:
            sums[0] += high / mass - drawn
            sums[1] += effect / mass - drawn * own[GAMMA] * x
        sums[2] += math.sqrt(max(before + unseen, span * before)) - math.sqrt(span * before)
