"""Gaussian paths with a tridiagonal precision, eight at a time.

The prior is x_0 ~ N(start) and x_t = persistence·x_{t-1} + N(0, variance). The data add
-½x'Ax + b'x to the log density, and arrive as ``system``, of shape ``(3, days, 8)``: A's
diagonal, A's entry between t-1 and t, and b. The prior's far larger terms are cancelled by hand
in the recursions, so single precision does not round the data away beside them.
"""

from typing import TypeAlias

from spillwatch.estimators.kernels.functions import (
    log_modest,
    multiply_modest,
    new_product,
)
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    double,
    load,
    single,
    sqrt,
    store,
)
from spillwatch.estimators.kernels.random import fill_normal

DIAGONAL, COUPLING, LINEAR = range(3)
# What `factorise` leaves: x_t given x_{t+1} is N(CENTRE + GAIN·x_{t+1}, SPREAD).
SPREAD, GAIN, CENTRE = range(3)

Known: TypeAlias = tuple[Lanes, Lanes]  # x_t's precision and linear term, given the data up to t
Walk: TypeAlias = tuple[Lanes, Lanes, Lanes]  # 1, the persistence and its square, over the variance

PINNED = 1e-20  # a start variance that holds the first value where it is


@inline
def walk_of(persistence: Lanes, variance: Lanes) -> Walk:
    """The prior, for `eliminate`."""
    pull = persistence / variance
    return single(1 / variance), single(pull), single(persistence * pull)


@inline
def steady_pivot(persistence: Lanes, variance: Lanes, information: Lanes) -> Lanes:
    """What the pivots of an AR(1) settle at, if each day adds that ``information``."""
    half = 0.5 * ((1 + persistence * persistence) / variance + information)
    return half + sqrt(half * half - persistence * persistence / (variance * variance))


@inline
def eliminate(
    known: Known,
    walk: Walk,
    onward: Known,
    row: tuple[Lanes, Lanes, Lanes],
    factors: Array,
    day: int,
) -> Known:
    """Write ``day`` of ``factors``, and go on to the next day, which has that ``row`` of a system.

    ``onward`` is what remains to be added to this day's diagonal and linear term.
    """
    (stiffness, pull, restraint), (diagonal, coupling, linear) = walk, row
    spread, tie = 1 / (known[0] + (onward[0] + restraint)), pull - coupling
    centre = (known[1] + onward[1]) * spread
    store(factors[SPREAD], day, spread)
    store(factors[GAIN], day, tie * spread)
    store(factors[CENTRE], day, centre)
    carried = (stiffness * onward[0] + coupling * (pull + tie)) + stiffness * known[0]
    return diagonal + carried * spread, linear + tie * centre


@inline
def end_factors(known: Known, factors: Array, day: int) -> None:
    """Write the last ``day``."""
    store(factors[SPREAD], day, 1 / known[0])
    store(factors[GAIN], day, 0.0)
    store(factors[CENTRE], day, known[1] / known[0])


@routine
def factorise(
    system: Array,
    factors: Array,
    days: int,
    persistence: Lanes,
    variance: Lanes,
    start: tuple[Lanes, Lanes],
) -> None:
    """Fill the first ``days`` of ``factors`` (3, days, 8). ``start`` is x_0's mean and variance."""
    walk, nothing = walk_of(persistence, variance), (single(-0.0), single(-0.0))
    precision = single(1 / start[1]) + load(system[DIAGONAL], 0)
    known = precision, single(start[0] / start[1]) + load(system[LINEAR], 0)
    for day in range(1, days):
        row = load(system[DIAGONAL], day), load(system[COUPLING], day), load(system[LINEAR], day)
        known = eliminate(known, walk, nothing, row, factors, day - 1)
    end_factors(known, factors, days - 1)


@routine
def factorise_readings(
    observed: Array,
    precision: Array,
    factors: Array,
    persistence: Lanes,
    variance: Lanes,
    start: tuple[Lanes, Lanes],
) -> None:
    """`factorise`, when the data are x_t + N(0, 1/precision).

    Most days go in pairs, for which the precision waits for one division and not two.
    """
    walk, zero, days = walk_of(persistence, variance), single(-0.0), len(observed)
    linear = single(start[0] / start[1]) + load(precision, 0) * load(observed, 0)
    known, paired = (single(1 / start[1]) + load(precision, 0), linear), min(2 + days % 2, days)
    for day in range(1, paired):  # alone, so that a pinned start cannot overflow
        row = load(precision, day), single(0.0), load(precision, day) * load(observed, day)
        known = eliminate(known, walk, (zero, zero), row, factors, day - 1)
    (stiffness, pull, restraint), (certainty, linear) = walk, known
    for day in range(paired, days, 2):
        first, second = load(precision, day), load(precision, day + 1)
        rise, level, pivot = first + stiffness, first * restraint, certainty + restraint
        inverse = 1 / ((rise + restraint) * certainty + (level + restraint * restraint))
        certainty = second + (stiffness * (rise * certainty + level)) * inverse
        for later, spread in (day, 1 / pivot), (day + 1, pivot * inverse):
            store(factors[SPREAD], later - 1, spread)
            store(factors[GAIN], later - 1, pull * spread)
            store(factors[CENTRE], later - 1, linear * spread)
            linear = load(precision, later) * load(observed, later) + (pull * spread) * linear
    end_factors((certainty, linear), factors, days - 1)


@routine
def log_evidence(
    observed: Array, precision: Array, persistence: Lanes, variance: Lanes, start_variance: Lanes
) -> Lanes:
    """The log density of x_t + N(0, 1/precision), less terms free of the prior; x_0 has mean 0.

    This is Kalman's filter. The three parameters may be four candidates, packed.
    """
    decay, step = single(persistence * persistence), single(variance)
    persistence, spread = single(persistence), single(start_variance)
    mean, kept, shrink = 0 * spread, spread - step, 1 + 0 * spread  # spread = kept·shrink + step
    misfit, widening = double(mean), new_product(spread)
    for start in range(0, len(observed), TILE):
        part = 0 * spread
        for day in range(start, min(start + TILE, len(observed))):
            weight = load(precision, day)
            spread, ratio = kept * shrink + step, (1 + step * weight) + (kept * weight) * shrink
            shrink, error = 1 / ratio, load(observed, day) - mean
            pull = error * (weight * shrink)
            part += error * pull
            mean, kept = persistence * mean + (persistence * spread) * pull, decay * spread
            widening = multiply_modest(widening, ratio, day)
        misfit += part
    return -0.5 * (misfit + log_modest(widening, len(observed)))


@routine
def draw_path(factors: Array, stream: Array, level: Lanes, path: Array) -> None:
    """Draw x from the factorised posterior and write ``level`` + x to ``path``."""
    fill_normal(stream, path)
    level, value = single(level), single(0.0)
    for day in range(len(path) - 1, -1, -1):
        shock = load(factors[CENTRE], day) + sqrt(load(factors[SPREAD], day)) * load(path, day)
        value = shock + load(factors[GAIN], day) * value
        store(path, day, level + value)


@routine
def solve(factors: Array, vector: Array) -> None:
    """Multiply ``vector`` (days, 8), in place, by the posterior covariance."""
    value = gain = single(0.0)
    for day in range(len(vector)):
        value = load(vector, day) + gain * value
        gain = load(factors[GAIN], day)
        store(vector, day, value * load(factors[SPREAD], day))
    value = single(0.0)
    for day in range(len(vector) - 1, -1, -1):
        value = load(vector, day) + load(factors[GAIN], day) * value
        store(vector, day, value)
