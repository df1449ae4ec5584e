"""The φ and sd of either part of the scatter, with both paths summed out by Kalman's filter."""

from spillwatch.estimators.contagion.model import (
    FAST_RANGE,
    PHI_FAST,
    PHI_SLOW,
    SD_FAST,
    SD_SLOW,
    SLOW_RANGE,
    TIE_FAST,
    TIE_SLOW,
)
from spillwatch.estimators.kernels.functions import log_product, multiply, new_product
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    lane,
    load,
    single,
)
from spillwatch.estimators.kernels.metropolis import choose_lane, spread_lanes, step_in_range
from spillwatch.estimators.kernels.random import uniform

# Rows of ``readings``, (4, days): the other series' reading of slow + fast, the factor's reading of
# its own tied sum, and their precisions.
OTHERS, FACTORS, OTHERS_CERTAINTY, FACTORS_CERTAINTY = range(4)


@inline
def _observe(
    law: tuple[Lanes, ...], ties: tuple[Lanes, Lanes], reading: float, certainty: float
) -> tuple[tuple[Lanes, ...], Lanes, Lanes]:
    """The update of two means and three covariances; the misfit; and the widening."""
    slow, fast, slows, cross, fasts = law
    first, second = slows * ties[0] + cross * ties[1], cross * ties[0] + fasts * ties[1]
    widening = 1 + certainty * (first * ties[0] + second * ties[1])
    gain, error = certainty / widening, reading - (slow * ties[0] + fast * ties[1])
    pull = gain * error
    slows, cross = slows - first * first * gain, cross - first * second * gain
    after = slow + first * pull, fast + second * pull, slows, cross, fasts - second * second * gain
    return after, error * pull, widening


@routine
def _log_evidence(readings: Array, own: Array, point: tuple[Lanes, ...]) -> Lanes:
    """At eight values of the slow part's φ and sd and the fast part's."""
    keep, hold = single(point[0]), single(point[2])
    slows, fasts = single(point[1] * point[1]), single(point[3] * point[3])
    steps = slows * single(1 - point[0] * point[0]), fasts * single(1 - point[2] * point[2])
    ones, ties = (single(1.0), single(1.0)), (single(own[TIE_SLOW]), single(own[TIE_FAST]))
    law = single(0.0), single(0.0), slows, single(0.0), fasts
    misfit, widenings = double(0.0), new_product(keep)
    for day in range(readings.shape[1]):
        law, one, wider = _observe(
            law, ones, readings[OTHERS, day], readings[OTHERS_CERTAINTY, day]
        )
        law, two, widest = _observe(
            law, ties, readings[FACTORS, day], readings[FACTORS_CERTAINTY, day]
        )
        misfit, widenings = misfit + (one + two), multiply(widenings, wider * widest)
        slows, fasts = keep * keep * law[2] + steps[0], hold * hold * law[4] + steps[1]
        law = keep * law[0], hold * law[1], slows, keep * hold * law[3], fasts
    return -0.5 * (misfit + log_product(widenings, readings.shape[1]))


@routine
def draw_dynamics(
    own: Array,
    readings: Array,
    mean_sd: float,
    steps: tuple[Array, Array],
    moves: Array,
    stream: Array,
) -> None:
    """One move of all four. ``steps`` has each part's, and ``moves`` is four rows of space."""
    spread_lanes(steps[0], 2, stream, moves)
    spread_lanes(steps[1], 2, stream, moves[2:])
    # The readings fix the fast part more tightly than the returns do.
    shrink = 0.7 * lane(uniform(stream), 0) ** 2
    keep, slow_prior = step_in_range(own[PHI_SLOW], SLOW_RANGE, load(moves, 0))
    hold, fast_prior = step_in_range(own[PHI_FAST], FAST_RANGE, shrink * load(moves, 2))
    slow = own[SD_SLOW] * exact_exp(load(moves, 1))
    fast = own[SD_FAST] * exact_exp(shrink * load(moves, 3))
    density = _log_evidence(readings, own, (keep, slow, hold, fast))
    density += slow_prior + fast_prior + exact_log(slow * fast) - (slow + fast) * (1 / mean_sd)
    best = choose_lane(density, stream)
    own[PHI_SLOW], own[SD_SLOW] = lane(keep, best), lane(slow, best)
    own[PHI_FAST], own[SD_FAST] = lane(hold, best), lane(fast, best)
