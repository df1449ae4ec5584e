"""The residuals' and the factor's own dynamics: tails, volatility and AR terms (eqs. 2 to 5)."""

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.growth import draw_growth
from spillwatch.estimators.contagion.model import (
    AR,
    MU,
    NU,
    PHI,
    SIGMA2,
    Priors,
    State,
    growth_rate,
    scatter_ties,
    scattered,
)
from spillwatch.estimators.contagion.proposals import DYNAMICS_STEPS, TAIL_STEP
from spillwatch.estimators.kernels import volatility
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import quick_exp
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    day_before,
    double,
    fold,
    load,
    single,
    sqrt,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.paths import (
    PINNED,
    draw_path,
    factorise_readings,
)
from spillwatch.estimators.kernels.random import normal
from spillwatch.estimators.kernels.team import claim
from spillwatch.estimators.kernels.transport import move_with_path


@routine
def _take_out_shared(data: Data, state: State, scratch: Scratch, block: int, shift: Lanes) -> None:
    """Leave the shocks and the path as they would be with no scatter and no growth."""
    path, standardised = state.log_variance[block], scratch.system[0]
    ties, rate, shift = scatter_ties(state, block), growth_rate(state, block), single(shift)
    lowered = quick_exp(shift, -1.0)
    for day in strides(0, len(path)):
        x, shared = load(scratch.exposure[block], day), scattered(state, day, ties)
        shrink = 1 / (1 + rate * load(data.weight[block], day) * x * x)
        store(scratch.system[1], day, shrink)
        store(standardised, day, load(standardised, day) * shrink * lowered)
        store(scratch.square, day, load(scratch.square, day) * shrink * quick_exp(shared, -1.0))
        store(path, day, load(path, day) + (shift - shared))


@routine
def _put_back_shared(data: Data, state: State, scratch: Scratch, block: int, mu: Lanes) -> None:
    """The reverse, which also leaves what each shock says of its log variance, for the scatter."""
    path, precision = state.log_variance[block], scratch.precision[block]
    ties, mu = scatter_ties(state, block), single(mu)
    for day in strides(0, len(path)):
        store(scratch.gap[block], day, load(scratch.square, day) + (mu - load(path, day)))
        whole = load(path, day) + scattered(state, day, ties)
        scale = (
            load(scratch.system[1], day) * load(data.weight[block], day) * quick_exp(whole, -1.0)
        )
        store(precision, day, load(precision, day) * scale)
        store(path, day, whole)


@routine
def _draw_block(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    block: int,
    anchored: bool,
) -> None:
    square, standardised, factors = scratch.square, scratch.system[0], scratch.factors
    certainty = scratch.certainty[block] if priors.scatter else standardised
    parameters, path = state.parameters[block], state.log_variance[block]
    weight, precision, stream = data.weight[block], scratch.precision[block], scratch.member.stream
    mu, nu, shift = load(parameters, MU), load(parameters, NU), double(0.0)
    phi, sigma2 = load(parameters, PHI), load(parameters, SIGMA2)
    ar, previous = single(load(parameters, AR)), wide(0.0)
    for day in strides(0, len(path)):
        residual = load(scratch.residual[block], day)
        shock = residual - ar * load(data.link[block], day) * day_before(previous, residual)
        squared, previous = shock * shock * load(weight, day), residual
        store(square, day, squared)
        store(standardised, day, squared * quick_exp(load(path, day), -1.0))
    if priors.scatter:
        lift = double(0.0) if anchored else draw_growth(data, state, scratch, priors, steps, block)
        _take_out_shared(data, state, scratch, block, lift)
        mu += lift
    step, cholesky = load(steps[block], TAIL_STEP), steps[block, DYNAMICS_STEPS:]
    if priors.scatter and not anchored:
        own_priors, space = (
            (priors.mu, priors.phi, priors.sigma2, priors.nu),
            (standardised, scratch.paths),
        )
        mu, phi, sigma2, nu = move_with_path(
            square, weight, path, (mu, phi, sigma2, nu), (cholesky, step), own_priors, stream, space
        )
    elif not anchored:
        nu, shift = volatility.draw_tail(
            standardised, weight, (nu, mu), step, priors.mu, priors.nu, stream
        )
        mu += shift
    store(parameters, NU, nu)
    volatility.draw_weights(standardised, shift, nu, stream, precision)
    volatility.draw_indicators(
        square, weight, precision, path, (mu, shift), stream, scratch.tile, certainty
    )
    if anchored:
        start = load(path, 0) - mu, double(PINNED)
    else:
        phi, sigma2 = volatility.draw_dynamics(
            square, certainty, (phi, sigma2), cholesky, priors.phi, priors.sigma2, stream
        )
        store(parameters, PHI, phi)
        store(parameters, SIGMA2, sigma2)
        start = volatility.stationary_start(phi, sigma2)
    factorise_readings(square, certainty, factors, phi, sigma2, start)
    draw_path(factors, stream, mu, path)
    if not anchored:
        store(parameters, MU, volatility.draw_level(path, phi, sigma2, priors.mu, stream))
    if priors.scatter:
        _put_back_shared(data, state, scratch, block, mu)
        return
    for day in strides(0, len(path)):
        scale = load(weight, day) * quick_exp(load(path, day), -1.0)
        store(precision, day, load(precision, day) * scale)


@kernel
def draw_volatility(
    data: Data,
    state: State,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    anchored: bool,
) -> None:
    """Draw the growth, ν, the t weights, the mixture components, (φ, σ²), h and μ, in that order.

    The order matters: whatever one step sums out is drawn afresh before another conditions on it
    (Del Negro and Primiceri 2015). Leaves ``scratch.precision`` for the Gaussian blocks.
    ``anchored`` holds the parameters and the first day.
    """
    for block in range(*data.active):
        if claim(scratch.member, block, stream):
            _draw_block(data, state, scratch, priors, steps, block, anchored)


@kernel
def draw_autoregression(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array
) -> None:
    """Draw each θ, and ρ. A draw outside (-1, 1) is a rejected Metropolis proposal."""
    for block in range(*data.active):
        if not claim(scratch.member, block, stream):
            continue
        residual = scratch.residual[block]
        squares = products = double(wide(0.0))
        last = wide(0.0)
        for start in range(0, len(residual), TILE):
            more_squares = more_products = wide(0.0)
            for day in strides(start, min(start + TILE, len(residual))):
                previous, last = day_before(last, load(residual, day)), load(residual, day)
                weighted = (
                    load(scratch.precision[block], day) * load(data.link[block], day) * previous
                )
                more_squares += weighted * previous
                more_products += weighted * load(residual, day)
            squares, products = squares + more_squares, products + more_products
        precision = 1 / priors.ar[1] + fold(squares)
        linear = priors.ar[0] / priors.ar[1] + fold(products)
        ar = linear / precision + normal(scratch.member.stream) / sqrt(precision)
        store(
            state.parameters[block], AR, where(ar * ar < 1, ar, load(state.parameters[block], AR))
        )
