"""A slope that is a random walk plus a two-state switch: a joint proposal for both paths.

A scaled observation is Y_t = (b_t + jump·S_t)·X_t + e_t, with density (1 + e²)^-(ν+1)/2. The filter
keeps one Gaussian for b in each state, merged after each day, and updates it by the score and the
curvature of the t. That is approximate, but the density of the paths that are drawn backwards from
it is known exactly, so a Metropolis step can correct it.

Every vector is a `pair`: the current parameters, under which the current paths are weighed, and
the proposed ones, under which new paths are drawn.
"""

from typing import NamedTuple

from spillwatch.estimators.kernels.functions import (
    NAT,
    OCTAVE,
    log,
    log_octaves,
    log_product,
    maximum,
    minimum,
    multiply,
    new_product,
    relative_weight,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    exact_log,
    load,
    load_packed,
    pair,
    single,
    sqrt,
    store,
    store_packed,
    unpack,
    where,
)
from spillwatch.estimators.kernels.random import fill_normal, uniform

# Rows of ``inputs``, (3, days, 8): Y; x; and the AR term's part of yesterday's x. X is the
# difference of those two. All are 0 on a missing day.
TARGET, TODAY, YESTERDAY = range(3)
# A day's pairs in ``filtered``: the odds of the high state, and b's mean and variance in each.
_ODDS, _MEANS, _SPREADS, _KEPT = 0, 1, 3, 5
_SUREST = 1e12  # odds


class Walk(NamedTuple):
    """The parameters, in single precision."""

    jump: Lanes
    leave_low: Lanes  # 1 - q
    leave_high: Lanes  # 1 - p
    variance: Lanes
    nu: Lanes


@inline
def _merge(
    own: tuple[Lanes, Lanes], other: tuple[Lanes, Lanes], share: Lanes
) -> tuple[Lanes, Lanes]:
    """The mean and variance of a mixture of two Gaussians."""
    gap = other[0] - own[0]
    return own[0] + share * gap, own[1] + share * (other[1] - own[1] + (1 - share) * gap * gap)


@inline
def _observe(law: tuple[Lanes, Lanes], target: Lanes, x: Lanes, nu: Lanes) -> tuple[Lanes, ...]:
    """b's new mean and variance; the predictive t's squared scale; and that plus the error's."""
    reach, error = law[1] * x, target - law[0] * x
    scale = 1 + reach * x * (nu + 1)
    spread = scale + error * error
    shrink = 1 / spread
    gain = reach * (nu + 1) * shrink
    return law[0] + gain * error, law[1] - gain * reach * (2 * scale * shrink - 1), scale, spread


@routine
def filter_walk(inputs: Array, walk: Walk, start: tuple[float, float], filtered: Array) -> None:
    """Fill ``filtered``, (10·days, 8). ``start`` is the first b's mean and variance."""
    zero, leave_low, leave_high = 0 * walk.jump, walk.leave_low, walk.leave_high
    odds, low = leave_low / leave_high, (zero + start[0], zero + start[1])
    high = low
    for day in range(inputs.shape[1]):
        to_low, to_high = (1 - leave_low) + odds * leave_high, leave_low + odds * (1 - leave_high)
        from_high, from_low = odds * leave_high / to_low, leave_low / to_high
        low, high = _merge(low, high, from_high), _merge(high, low, from_low)
        target = load(inputs[TARGET], day)
        x = load(inputs[TODAY], day) - load(inputs[YESTERDAY], day)
        a = _observe((low[0], low[1] + walk.variance), target, x, walk.nu)
        b = _observe((high[0], high[1] + walk.variance), target - walk.jump * x, x, walk.nu)
        gain = (walk.nu + 1) * log_octaves(a[3] / b[3]) + walk.nu * log_octaves(b[2] / a[2])
        odds = to_high / to_low * relative_weight(minimum(0.5 * gain, 60 * OCTAVE))
        odds, low, high = minimum(maximum(odds, 1 / _SUREST), _SUREST), (a[0], a[1]), (b[0], b[1])
        kept = odds, low[0], high[0], low[1], high[1]
        for row in range(_KEPT):
            store_packed(filtered, _KEPT * day + row, kept[row])


@inline
def _by_state(filtered: Array, first: int, like: Lanes) -> tuple[Lanes, Lanes]:
    return load_packed(filtered, first, like), load_packed(filtered, first + 1, like)


@routine
def trace_walk(
    inputs: Array,
    walk: Walk,
    filtered: Array,
    current: tuple[Array, Array],
    stream: Array,
    proposed: tuple[Array, Array],
) -> Lanes:
    """Draw the ``proposed`` b and S. Return the log of each side's density over its proposal's.

    That density leaves out the prior of the first b, and what both sides share.
    """
    days, variance, one = inputs.shape[1], walk.variance, 1 + 0 * walk.jump
    fill_normal(stream, proposed[0])
    is_new = pair(single(0.0), single(1.0)) > 0
    ratios, surprises, misfit = new_product(one), new_product(one), double(0 * one)
    # After the last day comes one that says nothing.
    later, into_low, into_high, width, tied = 0 * one, one, one, 1e8 * one, 0 * one
    pending = pending_slope = 0 * one
    for day in range(days - 1, -1, -1):
        first = _KEPT * day
        means = _by_state(filtered, first + _MEANS, one)
        spreads = _by_state(filtered, first + _SPREADS, one)
        tight = 1 / (spreads[0] + width), 1 / (spreads[1] + width)
        gaps = later - means[0], later - means[1]
        if_low = into_low * sqrt(tight[0])
        if_high = into_high * sqrt(tight[1]) * load_packed(filtered, first + _ODDS, one)
        favour = (0.5 * NAT) * (gaps[0] * gaps[0] * tight[0] - gaps[1] * gaps[1] * tight[1])
        if_high *= relative_weight(minimum(favour, 30 * OCTAVE))
        if_high = minimum(maximum(if_high, if_low * 1e-6), if_low * 1e6)
        drawn = single(uniform(stream) * (if_low + if_high) < if_high)
        state = where(is_new, drawn, load(current[1], day))
        high = state > 0
        spread, gap = where(high, spreads[1], spreads[0]), where(high, gaps[1], gaps[0])
        weight = width * where(high, tight[1], tight[0])
        centre = where(tied > 0, later - weight * gap, where(high, means[1], means[0]))
        deviation = sqrt(weight * spread)
        value = where(is_new, centre + deviation * load(proposed[0], day), load(current[0], day))
        score, step = (value - centre) / deviation, later - value
        misfit += score * score - tied * step * step
        ratio = where(high, into_high, into_low) * (if_low + if_high) / where(high, if_high, if_low)
        ratios = multiply(ratios, ratio * deviation)
        slope = value + walk.jump * state  # it completes the next day's shock, by the AR term
        error = pending + slope * pending_slope
        surprises = multiply(surprises, 1 + error * error)
        pending = load(inputs[TARGET], day) - slope * load(inputs[TODAY], day)
        pending_slope = 0 * one + load(inputs[YESTERDAY], day)
        store(proposed[0], day, unpack(value)[1])
        store(proposed[1], day, unpack(state)[1])
        into_low = where(high, walk.leave_low, 1 - walk.leave_low)
        into_high = where(high, 1 - walk.leave_high, walk.leave_high)
        later, width, tied = value, variance, 1 / variance
    start = where(state > 0, walk.leave_low, walk.leave_high) / (walk.leave_low + walk.leave_high)
    surprise = log_product(surprises, days) + log(1 + pending * pending)
    misfit -= (days - 1) * exact_log(double(variance)) + (walk.nu + 1) * surprise
    return log_product(ratios, days) + log(start) + 0.5 * misfit
