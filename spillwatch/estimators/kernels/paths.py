"""Gaussian paths with a tridiagonal precision, eight at a time.

The prior is x_0 ~ N(start) and x_t = persistence·x_{t-1} + N(0, variance). The data add
-½x'Ax + b'x to the log density, and arrive as ``system``, of shape ``(3, days, 8)``: A's
diagonal, A's entry between t-1 and t, and b. The prior's far larger terms are cancelled by hand
in the recursions, so single precision does not round the data away beside them.
"""

from spillwatch.estimators.kernels.functions import log_product, multiply, new_product
from spillwatch.estimators.kernels.jit import routine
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
_SPREAD, _GAIN, _CENTRE = range(3)

PINNED = 1e-20  # a start variance that holds the first value where it is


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
    stiffness, pull = single(1 / variance), single(persistence / variance)
    restraint = single(persistence * persistence / variance)
    # The precision and linear term of x_t, given the data up to t.
    precision = single(1 / start[1]) + load(system[DIAGONAL], 0)
    linear = single(start[0] / start[1]) + load(system[LINEAR], 0)
    for day in range(days - 1):
        coupling = load(system[COUPLING], day + 1)
        spread, tie = 1 / (precision + restraint), pull - coupling
        centre = linear * spread
        store(factors[_SPREAD], day, spread)
        store(factors[_GAIN], day, tie * spread)
        store(factors[_CENTRE], day, centre)
        carried = stiffness * precision + coupling * (pull + tie)
        precision = load(system[DIAGONAL], day + 1) + carried * spread
        linear = load(system[LINEAR], day + 1) + tie * centre
    store(factors[_SPREAD], days - 1, 1 / precision)
    store(factors[_GAIN], days - 1, 0.0)
    store(factors[_CENTRE], days - 1, linear / precision)


@routine
def log_evidence(
    observed: Array, precision: Array, persistence: Lanes, variance: Lanes, start_variance: Lanes
) -> Lanes:
    """The log density of x_t + N(0, 1/precision), less terms free of the prior; x_0 has mean 0.

    This is Kalman's filter. The three parameters may be four candidates, packed.
    """
    decay, step = single(persistence * persistence), single(variance)
    persistence, spread = single(persistence), single(start_variance)
    mean = 0 * spread
    misfit, widening = double(mean), new_product(spread)
    for start in range(0, len(observed), TILE):
        part = 0 * spread
        for day in range(start, min(start + TILE, len(observed))):
            weight = load(precision, day)
            ratio = 1 + spread * weight
            shrink, error = 1 / ratio, load(observed, day) - mean
            pull = (error * weight) * shrink
            part += error * pull
            mean = persistence * (mean + spread * pull)
            spread = (decay * spread) * shrink + step
            widening = multiply(widening, ratio)
        misfit += part
    return -0.5 * (misfit + log_product(widening, len(observed)))


@routine
def draw_path(factors: Array, stream: Array, level: Lanes, path: Array) -> None:
    """Draw x from the factorised posterior and write ``level`` + x to ``path``."""
    fill_normal(stream, path)
    level, value = single(level), single(0.0)
    for day in range(len(path) - 1, -1, -1):
        shock = load(factors[_CENTRE], day) + sqrt(load(factors[_SPREAD], day)) * load(path, day)
        value = shock + load(factors[_GAIN], day) * value
        store(path, day, level + value)


@routine
def solve(factors: Array, vector: Array) -> None:
    """Multiply ``vector`` (days, 8), in place, by the posterior covariance."""
    value = gain = single(0.0)
    for day in range(len(vector)):
        value = load(vector, day) + gain * value
        gain = load(factors[_GAIN], day)
        store(vector, day, value * load(factors[_SPREAD], day))
    value = single(0.0)
    for day in range(len(vector) - 1, -1, -1):
        value = load(vector, day) + load(factors[_GAIN], day) * value
        store(vector, day, value)
