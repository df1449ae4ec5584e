"""A two-state Markov switch in a slope, under AR(1) Student-t errors, eight series at a time.

With the slope raised by ``jump`` on days when S_t = 1, the error is u_t = r_t - jump·S_t·x_t and
the shock is u_t - a_t·u_{t-1}. That depends on two days' states, so the filter runs on pairs.
"""

import math

from spillwatch.estimators.kernels.functions import log, minimum, relative_weight
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import Array, Lanes, double, load, single, store, where
from spillwatch.estimators.kernels.random import uniform

# Rows of ``inputs``, (3, days, 8): r_t, a_t, and 1/(ν·scale²), which is 0 on a missing day.
ERROR, LAG, TIGHTNESS = range(3)


@inline
def stationary_share(stay_low: Lanes, stay_high: Lanes) -> Lanes:
    """The long-run share of days in the high state."""
    return (1 - stay_low) / (2 - stay_low - stay_high)


@routine
def filter_switch(
    inputs: Array,
    regressor: Array,
    slope: tuple[Lanes, Lanes],
    stay: tuple[Lanes, Lanes],
    first_high: Lanes,
    nu: Lanes,
    backward: Array,
) -> tuple[Lanes, Lanes]:
    """Return the log likelihood, less terms free of the switch, and Pr(last S = 1 | all data).

    ``slope`` is a shift on all days and the jump; ``stay`` is Pr(0→0) and Pr(1→1); ``first_high``
    is Pr(S_0 = 1). ``backward`` is ``(4, days, 8)``; its first two rows receive
    Pr(S_{t-1} = 1 | S_t = k, data to t) for k = 0 and 1.
    """
    shift, jump = single(slope[0]), single(slope[1])
    power = single(0.5 * nu + 0.5)
    days = len(regressor)
    # Logs and powers have loops of their own, where no recursion holds them up.
    surprises, previous_low, previous_high = double(0.0), single(0.0), single(0.0)
    for day in range(days):
        x, lag = load(regressor, day), load(inputs[LAG], day)
        tightness = load(inputs[TIGHTNESS], day)
        low = load(inputs[ERROR], day) - shift * x
        high = low - jump * x
        e00, e01 = low - lag * previous_low, high - lag * previous_low
        e10, e11 = low - lag * previous_high, high - lag * previous_high
        previous_low, previous_high = low, high
        s00, s01 = log(1 + tightness * e00 * e00), log(1 + tightness * e01 * e01)
        s10, s11 = log(1 + tightness * e10 * e10), log(1 + tightness * e11 * e11)
        least = minimum(minimum(s00, s01), minimum(s10, s11))
        surprises += least
        store(backward[0], day, s00 - least)
        store(backward[1], day, s01 - least)
        store(backward[2], day, s10 - least)
        store(backward[3], day, s11 - least)
    decay = power * (-1 / math.log(2))
    for pair in range(4):
        for day in range(days):
            store(backward[pair], day, relative_weight(decay * load(backward[pair], day)))

    p00, p01 = single(1 - first_high), single(first_high)
    p10, p11 = p00, p01
    in_low, in_high = single(1.0), single(0.0)
    likelihood = 0 - power * surprises
    for day in range(days):
        low_to_low = in_low * (p00 * load(backward[0], day))
        low_to_high = in_low * (p01 * load(backward[1], day))
        high_to_low = in_high * (p10 * load(backward[2], day))
        high_to_high = in_high * (p11 * load(backward[3], day))
        to_low, to_high = low_to_low + high_to_low, low_to_high + high_to_high
        store(backward[0], day, high_to_low / to_low)
        store(backward[1], day, high_to_high / to_high)
        mass = to_low + to_high
        in_low, in_high = to_low / mass, to_high / mass
        store(backward[2], day, mass)
        if day == 0:
            p00, p01 = single(stay[0]), single(1 - stay[0])
            p10, p11 = single(1 - stay[1]), single(stay[1])
    for day in range(days):
        likelihood += log(load(backward[2], day))
    return likelihood, in_high


@routine
def adopt(backward: Array, other: Array, chosen: Lanes) -> None:
    """Take the results of ``other``, a second run of the filter, where ``chosen`` is 1."""
    for state in range(2):
        for day in range(backward.shape[1]):
            kept = where(chosen > 0, load(other[state], day), load(backward[state], day))
            store(backward[state], day, kept)


@routine
def draw_switch(backward: Array, last_high: Lanes, stream: Array, states: Array) -> None:
    """Draw all the states at once from the filter's results."""
    probability = single(last_high)
    for day in range(len(states) - 1, -1, -1):
        high = uniform(stream) < probability
        store(states, day, single(high))
        probability = where(high, load(backward[1], day), load(backward[0], day))
