"""A two-state Markov switch in a slope, under AR(1) Student-t errors, eight series at a time.

With the slope raised by ``jump`` on days when S_t = 1, the error is u_t = r_t - jump·S_t·x_t and
the shock is u_t - a_t·u_{t-1}. That depends on two days' states, so the filter runs on pairs.
"""

from typing import TypeAlias

from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import (
    NAT,
    OCTAVE,
    Product,
    log,
    log_origin,
    log_plus,
    log_product,
    maximum,
    minimum,
    multiply,
    new_product,
    small_weight,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    exact_log,
    fold,
    load,
    single,
    store,
    to_bits,
    whole,
    wide,
)
from spillwatch.estimators.kernels.random import close_stream, next_uniform, open_stream, uniform

# Rows of ``inputs``, (3, days, 8): r_t - a_t·r_{t-1}, x_t and a_t·x_{t-1}. Each is divided by the
# shock's scale times √ν, and is 0 on a missing day.
ERROR, TODAY, YESTERDAY = range(3)
# Rows of a candidate: a shift of the slope on all days; the jump; Pr(0→0) and Pr(1→1); the odds of
# the high state on the last day taken in; and the log likelihood less terms free of the switch.
SHIFT, JUMP, STAY_LOW, STAY_HIGH, ODDS, LIKELIHOOD = range(6)
CANDIDATES = 3  # at most
SURE, _NEVER = 1e30, 1e-12  # odds and a chance that stand for infinity and 0
_DAYS = TILE - 2  # in a tile, which has four rows a day for each candidate
BATCH = 2 * _DAYS  # days whose inputs are best made at once
_CHANCES = 4 * CANDIDATES * _DAYS  # the rows of its random numbers

_Filter: TypeAlias = tuple[Lanes, Product]  # the odds of the high state, and the mass of the low


@inline
def stationary_share(stay_low: Lanes, stay_high: Lanes) -> Lanes:
    """The long-run share of days in the high state."""
    return (1 - stay_low) / (2 - stay_low - stay_high)


@inline
def _origin(chance: Lanes, power: Lanes) -> Lanes:
    """With it, ``power`` times a `log_plus` takes in minus the log of the chance."""
    return log_origin(wide(log(maximum(chance, _NEVER)) * -NAT / power))


@routine
def _weigh_pairs(
    inputs: Array, start: int, days: int, candidate: Array, power: Lanes, tile: Array
) -> None:
    """Write each day's four chances times densities to ``tile``, over the greatest of them."""
    shift, jump = single(load(candidate, SHIFT)), single(load(candidate, JUMP))
    q, p = load(candidate, STAY_LOW), load(candidate, STAY_HIGH)
    origins = _origin(q, power), _origin(1 - q, power), _origin(1 - p, power), _origin(p, power)
    # Two loops, as short ones overlap better in the processor than one long one.
    for row in strides(0, days):
        today, yesterday = load(inputs[TODAY], row + start), load(inputs[YESTERDAY], row + start)
        e00 = load(inputs[ERROR], row + start) - shift * (today - yesterday)
        e01 = e00 - jump * today
        errors = e00, e01, e00 + jump * yesterday, e01 + jump * yesterday
        for index in range(4):
            surprise = log_plus(1 + errors[index] * errors[index], origins[index])
            store(tile, row + index * _DAYS, surprise)
    common = wide(0.0)
    for row in strides(0, days):
        a, b = load(tile, row), load(tile, row + _DAYS)
        surprises = a, b, load(tile, row + 2 * _DAYS), load(tile, row + 3 * _DAYS)
        least = minimum(minimum(a, b), minimum(surprises[2], surprises[3]))
        common, lead = common + least, least * power - OCTAVE
        for index in range(4):
            store(tile, row + index * _DAYS, small_weight(lead - power * surprises[index]))
    taken_out = double(fold(common)) * (1 / NAT) * power
    store(candidate, LIKELIHOOD, load(candidate, LIKELIHOOD) - taken_out)


@inline
def _resume(candidate: Array) -> _Filter:
    odds = single(load(candidate, ODDS))
    return odds, new_product(odds)


@inline
def _step(last: _Filter, tile: Array, row: int, chance: Lanes) -> tuple[_Filter, Lanes]:
    """Yesterday's state is drawn now for both of today's: bit 0 if that is low, and bit 1."""
    low_to_low, low_to_high = load(tile, row), load(tile, row + _DAYS)
    to_low = low_to_low + last[0] * load(tile, row + 2 * _DAYS)
    to_high = low_to_high + last[0] * load(tile, row + 3 * _DAYS)
    if_low, if_high = low_to_low - chance * to_low, low_to_high - chance * to_high
    origin = to_bits(if_low) >> 31 | to_bits(if_high) >> 31 << 1
    return (to_high / to_low, multiply(last[1], to_low)), origin


@inline
def start_filter(candidate: Array, jump: Lanes, stay: tuple[Lanes, Lanes], odds: Lanes) -> None:
    """With no shift. ``odds`` are those of the high state on the day before the first."""
    store(candidate, SHIFT, 0.0)
    store(candidate, JUMP, jump)
    store(candidate, STAY_LOW, stay[0])
    store(candidate, STAY_HIGH, stay[1])
    store(candidate, ODDS, odds)
    store(candidate, LIKELIHOOD, 0 - exact_log(1 + double(odds)))


@routine
def filter_days(
    inputs: Array, nu: Lanes, candidates: Array, stream: Array, tile: Array, origins: Array
) -> None:
    """Take the candidates' filters on by as many days as ``origins`` has rows, of eight bytes.

    One random number a day serves all candidates, as a lane keeps only one. ``tile`` is
    ``(13·TILE, 8)``. The filters run side by side, since each waits for a division; the last
    stands in for any that are missing.
    """
    days, power, count = len(origins), single(0.5 * nu + 0.5), len(candidates)
    second, third, words = min(1, count - 1), count - 1, open_stream(stream)
    a, b, c = _resume(candidates[0]), _resume(candidates[second]), _resume(candidates[third])
    for start in range(0, days, _DAYS):
        length = min(_DAYS, days - start)
        for index in range(count):
            _weigh_pairs(inputs, start, length, candidates[index], power, tile[4 * _DAYS * index :])
        for day in strides(0, length):
            chances, words = next_uniform(words)
            store(tile, day + _CHANCES, chances)
        for row in range(length):
            chance = load(tile, _CHANCES + row)
            a, one = _step(a, tile, row, chance)
            b, two = _step(b, tile, row + 4 * _DAYS * second, chance)
            c, three = _step(c, tile, row + 4 * _DAYS * third, chance)
            store(origins, start + row, one | two << 2 | three << 4)
    close_stream(stream, words)
    filters = a, b, c
    for index in range(count):
        own, (odds, mass) = candidates[index], filters[index]
        store(own, ODDS, odds)
        store(own, LIKELIHOOD, load(own, LIKELIHOOD) + log_product(mass, days))


@routine
def end_filters(candidates: Array, stream: Array, origins: Array) -> None:
    """Complete the likelihoods, and draw the last day's state.

    That goes to the first row of all the days' ``origins``, as no state before them is drawn.
    """
    chance, ends = uniform(stream), whole(0)
    for index in range(len(candidates)):
        own, odds = candidates[index], load(candidates[index], ODDS)
        ends = ends | to_bits(single(chance * (1 + odds) - odds)) >> 31 << 2 * index
        store(own, LIKELIHOOD, load(own, LIKELIHOOD) + exact_log(1 + odds))
    store(origins, 0, ends)


@routine
def trace_states(origins: Array, chosen: Lanes, kept: Lanes, states: Array) -> None:
    """Write the ``chosen`` candidate's draw of the ``states``, times ``kept``, which is 0 or 1."""
    place, mask = whole(2 * chosen), whole(kept)
    high = whole(load(origins, 0)) >> place & mask
    for day in range(len(states) - 1, -1, -1):
        store(states, day, high)
        high = whole(load(origins, day)) >> place >> high & mask
