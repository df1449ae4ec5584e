"""Gaussian paths with a tridiagonal precision, eight at a time.

The prior is x_0 ~ N(start) and x_t = persistence·x_{t-1} + N(0, variance). The data add
-½x'Ax + b'x to the log density, and arrive as ``system``, of shape ``(3, days, 8)``: A's
diagonal, A's entry between t-1 and t, and b. The prior's far larger terms are added here in
double precision, so that the data are not rounded away beside them.
"""

from spillwatch.estimators.kernels.functions import log
from spillwatch.estimators.kernels.jit import routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    exact_log,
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
    system: Array, factors: Array, persistence: Lanes, variance: Lanes, start: tuple[Lanes, Lanes]
) -> Lanes:
    """Fill ``factors`` (3, days, 8), and return the evidence's quadratic form.

    ``start`` is the mean and variance of x_0.
    """
    days = system.shape[1]
    start_mean, start_variance = start
    precision = 1 / variance
    pull = persistence * precision
    pivot = 1 / start_variance + load(system[DIAGONAL], 0)
    linear = start_mean / start_variance + load(system[LINEAR], 0)
    explained = 0 - start_mean * start_mean / start_variance
    for day in range(days - 1):
        coupling = pull - load(system[COUPLING], day + 1)
        spread = 1 / (pivot + persistence * pull)
        centre = linear * spread
        store(factors[_SPREAD], day, spread)
        store(factors[_GAIN], day, coupling * spread)
        store(factors[_CENTRE], day, centre)
        explained += linear * centre
        pivot = (precision + load(system[DIAGONAL], day + 1)) - coupling * coupling * spread
        linear = load(system[LINEAR], day + 1) + coupling * centre
    store(factors[_SPREAD], days - 1, 1 / pivot)
    store(factors[_GAIN], days - 1, 0.0)
    store(factors[_CENTRE], days - 1, linear / pivot)
    return explained + linear * linear / pivot


@routine
def log_evidence(
    system: Array, factors: Array, persistence: Lanes, variance: Lanes, start: tuple[Lanes, Lanes]
) -> Lanes:
    """`factorise`, and return log E[exp(-½x'Ax + b'x)] under the prior."""
    evidence = factorise(system, factors, persistence, variance, start)
    precision = single(1 / variance)
    for day in range(system.shape[1]):
        evidence += log(load(factors[_SPREAD], day) * precision)
    # The last two terms mend the first day's variance, and the rounding of `precision`.
    rounding = system.shape[1] * exact_log(precision * variance)
    return 0.5 * (evidence + exact_log(variance / start[1]) - rounding)


@routine
def draw_path(factors: Array, stream: Array, level: Lanes, path: Array) -> None:
    """Draw x from the factorised posterior and write ``level`` + x to ``path``."""
    fill_normal(stream, path)
    value = double(0.0)
    for day in range(len(path) - 1, -1, -1):
        shock = load(factors[_CENTRE], day) + sqrt(load(factors[_SPREAD], day)) * load(path, day)
        value = shock + load(factors[_GAIN], day) * value
        store(path, day, level + value)


@routine
def solve(factors: Array, vector: Array) -> None:
    """Multiply ``vector`` (days, 8), in place, by the posterior covariance."""
    value, gain = double(0.0), single(0.0)
    for day in range(len(vector)):
        value = load(vector, day) + gain * value
        gain = load(factors[_GAIN], day)
        store(vector, day, value * load(factors[_SPREAD], day))
    value = double(0.0)
    for day in range(len(vector) - 1, -1, -1):
        value = load(vector, day) + load(factors[_GAIN], day) * value
        store(vector, day, value)
