"""Each log variance, as a random-walk trend plus an AR(1).

Given the mixture indicators, the model is linear and Gaussian in both paths. Their parameters move
with the paths summed out by Kalman's filter, and the paths follow by Durbin and Koopman's (2002)
simulation smoother. That takes the first trend value for normal, whereas the paper's prior is on
σ, the mean of the trend volatility; a Metropolis step corrects for the difference.
"""

import numpy as np

from spillwatch.estimators.integration.model import (
    PERSISTENCE,
    SIGMA2,
    TRANSITORY,
    TREND,
    Data,
    State,
)
from spillwatch.estimators.kernels.functions import (
    exp,
    inverse_gamma_log_kernel,
    log_product,
    multiply,
    new_product,
    normal_log_kernel,
    step_odds,
)
from spillwatch.estimators.kernels.jit import inline, roomy, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    TILE,
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    load,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.metropolis import choose, offsets, pick
from spillwatch.estimators.kernels.random import fill_normal, log_uniform, step_size
from spillwatch.estimators.kernels.volatility import draw_indicators

FIRST_TREND = (2.0, 25.0)  # the mean and variance that the proposal gives it
_MOVES = 3
# The variance of the trend's steps, and the transitory part's persistence and shock variance.
Dynamics = tuple[Lanes, Lanes, Lanes]
Prior = tuple[float, float]


@inline
def _first_spread(dynamics: Dynamics) -> Dynamics:
    """The trend's variance, the covariance, and the transitory part's variance."""
    _, persistence, shock = dynamics
    return 0 * shock + FIRST_TREND[1], 0 * shock, shock / (1 - persistence * persistence)


@inline
def _filter_step(
    spread: Dynamics, weight: Lanes, dynamics: Dynamics
) -> tuple[Dynamics, Lanes, Lanes, Lanes]:
    """The next period's spread, both gains, and by what factor the state widens the error."""
    to_trend, to_transitory = spread[0] + spread[1], spread[1] + spread[2]
    widening = 1 + weight * (to_trend + to_transitory)
    precision, (step, persistence, shock) = weight / widening, dynamics
    trend_gain, transitory_gain = to_trend * precision, to_transitory * precision
    later = (
        spread[0] - trend_gain * to_trend + step,
        persistence * (spread[1] - trend_gain * to_transitory),
        persistence * persistence * (spread[2] - transitory_gain * to_transitory) + shock,
    )
    return later, trend_gain, transitory_gain, widening


@routine
def log_evidence(observed: Array, precision: Array, dynamics: Dynamics) -> Lanes:
    """Of the observations of both paths' sum, less terms free of ``dynamics``, which are packed."""
    dynamics = single(dynamics[0]), single(dynamics[1]), single(dynamics[2])
    spread = _first_spread(dynamics)
    trend, transitory = spread[1] + FIRST_TREND[0], spread[1]
    misfit, product = double(transitory), new_product(transitory)
    for t in range(len(observed)):
        weight, error = load(precision, t), load(observed, t) - trend - transitory
        spread, trend_gain, transitory_gain, widening = _filter_step(spread, weight, dynamics)
        trend += trend_gain * error
        transitory = dynamics[1] * (transitory + transitory_gain * error)
        misfit += error * error * weight / widening
        product = multiply(product, widening)
    return -0.5 * (misfit + log_product(product, len(observed)))


@routine
def draw_paths(
    observed: Array, precision: Array, dynamics: Dynamics, stream: Array, work: Array, out: Array
) -> None:
    """Draw the trend and the transitory part into the first two of ``out``, (3, periods, 8).

    ``work`` has the same shape, in double precision.
    """
    for row in range(3):
        fill_normal(stream, out[row])
    step, persistence, shock = dynamics
    first = spread = _first_spread(dynamics)
    # Paths from the prior, and the filter on what their own observations leave of the real ones.
    trend, transitory, scales = (
        double(FIRST_TREND[0]),
        double(0.0),
        (sqrt(first[0]), sqrt(first[2])),
    )
    seen_trend, seen_transitory, later = double(0.0), double(0.0), (sqrt(step), sqrt(shock))
    for t in range(len(observed)):
        trend += scales[0] * load(out[0], t)
        transitory = persistence * transitory + scales[1] * load(out[1], t)
        store(out[0], t, trend)
        store(out[1], t, transitory)
        weight, scales = load(precision, t), later
        noise = where(weight > 0, load(out[2], t) / sqrt(weight), 0.0)
        error = load(observed, t) - (trend + transitory + noise) - (seen_trend + seen_transitory)
        spread, trend_gain, transitory_gain, widening = _filter_step(spread, weight, dynamics)
        seen_trend += trend_gain * error
        seen_transitory = persistence * (seen_transitory + transitory_gain * error)
        store(work[0], t, trend_gain)
        store(work[1], t, transitory_gain)
        store(work[2], t, error * weight / widening)
    trend = transitory = double(0.0)
    for t in range(len(observed) - 1, -1, -1):
        transitory *= persistence
        news = load(work[2], t) - load(work[0], t) * trend - load(work[1], t) * transitory
        trend, transitory = trend + news, transitory + news
        store(work[0], t, trend)
        store(work[1], t, transitory)
    trend, transitory, scales = double(0.0), double(0.0), (first[0], first[2])
    for t in range(len(observed)):
        trend += scales[0] * load(work[0], t)
        transitory = persistence * transitory + scales[1] * load(work[1], t)
        store(out[0], t, load(out[0], t) + trend)
        store(out[1], t, load(out[1], t) + transitory)
        scales = step, shock


@routine
def _weigh_level(trend: Array, weight: Array, prior: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """σ², and the log of its prior over the density that the proposal gives the first value."""
    summed = count = double(0.0)
    for t in range(len(trend)):
        summed += load(weight, t) * exp(0.5 * load(trend, t))
        count += load(weight, t)
    level = summed * summed / (count * count)
    stand_in = normal_log_kernel(load(trend, 0), FIRST_TREND)
    return level, inverse_gamma_log_kernel(level, prior) - stand_in


@routine
def _move_dynamics(
    observed: Array,
    precision: Array,
    current: Dynamics,
    priors: tuple[Prior, Prior, Prior],
    stream: Array,
) -> Dynamics:
    """``current`` is in the paper's unit. The priors are strong, and so set the steps."""
    size = step_size(stream)
    step = current[0] * exact_exp(size * offsets(stream) * (1.5 / (priors[0][0] + 1) ** 0.5))
    reach = min(12 * (priors[1][1] * priors[2][1] / priors[2][0]) ** 0.5, 1.5)
    persistence = 2 * step_odds(0.5 + 0.5 * current[1], reach * size * offsets(stream)) - 1
    shock = current[2] * exact_exp(size * offsets(stream) * (1.5 / (priors[2][0] + 1) ** 0.5))
    density = (
        log_evidence(observed, precision, (4 * step, persistence, 4 * shock))
        + inverse_gamma_log_kernel(step, priors[0])
        + normal_log_kernel(persistence, priors[1]) / shock
        + exact_log((1 - persistence * persistence) / sqrt(shock))
        + inverse_gamma_log_kernel(shock, priors[2])
    )
    chosen = choose(density, stream)
    return pick(step, chosen), pick(persistence, chosen), pick(shock, chosen)


@roomy
def draw_volatility(
    data: Data,
    state: State,
    squares: Array,
    priors: tuple[Prior, Prior, Prior],
    level_priors: Array,
    stream: Array,
) -> None:
    """``level_priors`` has each σ²'s shape and scale, (blocks, 2, 8). ``squares`` is used up."""
    shape = (3, len(state.factor), LANES)
    drawn, work = np.empty(shape, np.float32), np.empty(shape)
    precision = np.empty(shape[1:], np.float32)
    tile, ones = np.empty((11 * TILE, LANES), np.float32), np.ones(shape[1:], np.float32)
    for block in range(len(squares)):
        observed, weight, own = squares[block], data.weight[block], state.parameters[block]
        trend, transitory, whole = state.trend[block], state.transitory[block], drawn[2]
        for t in range(len(trend)):
            store(whole, t, load(trend, t) + load(transitory, t))
        levels = double(0.0), double(0.0)
        draw_indicators(observed, weight, ones, whole, levels, stream, tile, precision)
        old = new = load(own, TREND), load(own, PERSISTENCE), load(own, TRANSITORY)
        for _ in range(_MOVES):
            new = _move_dynamics(observed, precision, new, priors, stream)
        draw_paths(observed, precision, (4 * new[0], new[1], 4 * new[2]), stream, work, drawn)

        prior = load(level_priors[block], 0), load(level_priors[block], 1)
        was, old_weight = _weigh_level(trend, weight, prior)
        level, new_weight = _weigh_level(drawn[0], weight, prior)
        taken = log_uniform(stream) < new_weight - old_weight
        store(own, SIGMA2, where(taken, level, was))
        store(own, TREND, where(taken, new[0], old[0]))
        store(own, PERSISTENCE, where(taken, new[1], old[1]))
        store(own, TRANSITORY, where(taken, new[2], old[2]))
        new_trend, new_transitory = drawn[0], drawn[1]
        for t in range(len(trend)):
            store(trend, t, where(taken, load(new_trend, t), load(trend, t)))
            store(transitory, t, where(taken, load(new_transitory, t), load(transitory, t)))
