"""A two-state Markov switch in a slope, under AR(1) Student-t errors, eight series at a time.

With the slope raised by ``jump`` on days when S_t = 1, the error is u_t = r_t - jump·S_t·x_t and
the shock is u_t - a_t·u_{t-1}. That depends on two days' states, so the filter runs on pairs.
"""

import math

from spillwatch.estimators.kernels.functions import (
    OCTAVE,
    log_product,
    maximum,
    minimum,
    multiply,
    new_product,
    quick_log2,
    relative_weight,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    exact_log,
    from_bits,
    load,
    pack,
    single,
    store,
    to_bits,
    unpack,
    where,
)

# Rows of ``inputs``, (3, days, 8): r_t - a_t·r_{t-1}, x_t and a_t·x_{t-1}. Each is divided by the
# shock's scale times √ν, and is 0 on a missing day.
ERROR, TODAY, YESTERDAY = range(3)
_TOP = 0x80000000
_NEVER, _SURE = 1e-12, 1e30  # a chance and odds that stand for 0 and infinity


@inline
def stationary_share(stay_low: Lanes, stay_high: Lanes) -> Lanes:
    """The long-run share of days in the high state."""
    return (1 - stay_low) / (2 - stay_low - stay_high)


@inline
def _weigh_pairs(
    inputs: Array, start: int, days: int, slope: tuple[Lanes, Lanes], power: Lanes, tile: Array
) -> Lanes:
    """Write each day's four densities, over the greatest, to ``tile``; return Σ log of that one."""
    shift, jump = slope
    # Three loops, as short ones overlap better in the processor than one long one.
    for row in range(days):
        today, yesterday = load(inputs[TODAY], start + row), load(inputs[YESTERDAY], start + row)
        e00 = load(inputs[ERROR], start + row) - shift * (today - yesterday)
        e01 = e00 - jump * today
        errors = pack(e00, e01, e00 + jump * yesterday, e01 + jump * yesterday)
        surprises = unpack(quick_log2(1 + errors * errors))
        for pair in range(4):
            store(tile, 4 * row + pair, surprises[pair])
    decay, common = power * OCTAVE, double(0.0)
    for row in range(0, 4 * days, 4):
        surprises = load(tile, row), load(tile, row + 1), load(tile, row + 2), load(tile, row + 3)
        least = minimum(minimum(surprises[0], surprises[1]), minimum(surprises[2], surprises[3]))
        common += least
        for pair in range(4):
            store(tile, row + pair, decay * (least - surprises[pair]))
    for row in range(4 * days):
        store(tile, row, relative_weight(load(tile, row)))
    return common * -math.log(2) * power


@routine
def draw_switch(
    inputs: Array,
    slope: tuple[Lanes, Lanes],
    stay: tuple[Lanes, Lanes],
    first_high: Lanes,
    nu: Lanes,
    uniforms: Array,
    space: tuple[Array, Array],
    states: Array,
) -> Lanes:
    """Draw all ``states`` at once, and return the log likelihood less terms free of the switch.

    ``slope`` is a shift on all days and the jump; ``stay`` is Pr(0→0) and Pr(1→1); ``first_high``
    is Pr(S_0 = 1). ``uniforms`` has a row a day. ``space`` is ``(4·TILE, 8)`` and ``(days, 8)``.
    """
    days, power, (tile, origins) = len(states), single(0.5 * nu + 0.5), space
    slope = single(slope[0]), single(slope[1])
    # Before the first day stands one that is surely low. The filter carries the odds of high.
    p00, p01 = single(maximum(1 - first_high, _NEVER)), single(maximum(first_high, _NEVER))
    p10, p11 = single(1 - stay[1]), single(stay[1])
    odds, likelihood, mass = single(0.0), double(0.0), new_product(power)
    for start in range(0, days, TILE):
        length = min(TILE, days - start)
        likelihood += _weigh_pairs(inputs, start, length, slope, power, tile)
        for row in range(length):
            low_to_low, low_to_high = p00 * load(tile, 4 * row), p01 * load(tile, 4 * row + 1)
            to_low = low_to_low + odds * (p10 * load(tile, 4 * row + 2))
            to_high = low_to_high + odds * (p11 * load(tile, 4 * row + 3))
            odds, mass = to_high / to_low, multiply(mass, to_low)
            # Yesterday's state is drawn now for both of today's: the top bit, and the bottom one.
            chance = load(uniforms, start + row)
            if_low, if_high = low_to_low - chance * to_low, low_to_high - chance * to_high
            store(origins, start + row, from_bits(to_bits(if_low) & _TOP | to_bits(if_high) >> 31))
            if start + row == 0:
                odds = where(first_high > 0, where(first_high < 1, odds, _SURE), 0.0)
                p00, p01 = single(stay[0]), single(1 - stay[0])
    high = to_bits(load(uniforms, 0) * (1 + odds) - odds) >> 31  # no other draw used that row
    for day in range(days - 1, -1, -1):
        store(states, day, single(high))
        origin = to_bits(load(origins, day))
        high = origin >> 31 ^ (origin ^ origin >> 31) & high
    return likelihood + log_product(mass, days) + exact_log(1 + odds)


@inline
def copy_where(mask: Lanes, source: Array, states: Array) -> None:
    """Take the lanes of ``mask`` from another draw of the states."""
    for day in range(len(states)):
        store(states, day, where(mask, load(source, day), load(states, day)))
