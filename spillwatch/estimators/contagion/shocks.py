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
from spillwatch.estimators.kernels.functions import quick_exp
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    double,
    load,
    single,
    sqrt,
    store,
    where,
)
from spillwatch.estimators.kernels.paths import DIAGONAL, PINNED, draw_path, factorise
from spillwatch.estimators.kernels.random import normal
from spillwatch.estimators.kernels.team import claim


@routine
def _take_out_shared(data: Data, state: State, scratch: Scratch, block: int, shift: Lanes) -> None:
    """Leave the shocks and the path as they would be with no scatter and no growth."""
    path, standardised = state.log_variance[block], scratch.system[0]
    ties, rate, shift = scatter_ties(state, block), growth_rate(state, block), single(shift)
    lowered = quick_exp(shift, -1.0)
    for day in range(len(path)):
        x, shared = load(scratch.exposure[block], day), scattered(state, day, ties)
        shrink = 1 / (1 + rate * load(data.weight[block], day) * x * x)
        store(scratch.noise[block], day, shrink)
        store(standardised, day, load(standardised, day) * shrink * lowered)
        store(scratch.square, day, load(scratch.square, day) * shrink * quick_exp(shared, -1.0))
        store(path, day, load(path, day) + (shift - shared))


@routine
def _put_back_shared(state: State, scratch: Scratch, block: int, mu: Lanes) -> None:
    """The reverse, which also leaves what each shock says of its log variance, for the scatter."""
    path, precision = state.log_variance[block], scratch.precision[block]
    ties, mu = scatter_ties(state, block), single(mu)
    for day in range(len(path)):
        store(scratch.gap[block], day, load(scratch.square, day) + (mu - load(path, day)))
        store(scratch.certainty[block], day, load(scratch.system[DIAGONAL], day))
        store(precision, day, load(precision, day) * load(scratch.noise[block], day))
        store(path, day, load(path, day) + scattered(state, day, ties))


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
    square, system, factors = scratch.square, scratch.system, scratch.factors
    parameters, path = state.parameters[block], state.log_variance[block]
    weight, precision, stream = data.weight[block], scratch.precision[block], scratch.member.stream
    mu, nu, shift = load(parameters, MU), load(parameters, NU), double(0.0)
    phi, sigma2 = load(parameters, PHI), load(parameters, SIGMA2)
    ar, previous = single(load(parameters, AR)), single(0.0)
    for day in range(len(path)):
        residual = load(scratch.residual[block], day)
        shock = residual - ar * load(data.link[block], day) * previous
        store(square, day, shock * shock * load(weight, day))
        previous = residual

    standardised, spare = system[0], system[1]
    volatility.standardise(square, path, standardised)
    if priors.scatter:
        lift = double(0.0) if anchored else draw_growth(data, state, scratch, priors, steps, block)
        _take_out_shared(data, state, scratch, block, lift)
        mu += lift
    if not anchored:
        step = load(steps[block], TAIL_STEP)
        nu, shift = volatility.draw_tail(
            standardised, weight, (nu, mu), step, priors.mu, priors.nu, stream
        )
        mu += shift
        store(parameters, NU, nu)
    volatility.draw_weights(standardised, shift, nu, stream, precision, spare)
    volatility.draw_indicators(
        square, weight, precision, path, (mu, shift), stream, scratch.tile, system
    )
    if anchored:
        start = load(path, 0) - mu, double(PINNED)
    else:
        cholesky = steps[block, DYNAMICS_STEPS:]
        phi, sigma2 = volatility.draw_dynamics(
            square, system[DIAGONAL], (phi, sigma2), cholesky, priors.phi, priors.sigma2, stream
        )
        store(parameters, PHI, phi)
        store(parameters, SIGMA2, sigma2)
        start = volatility.stationary_start(phi, sigma2)
    factorise(system, factors, len(path), phi, sigma2, start)
    draw_path(factors, stream, mu, path)
    if not anchored:
        store(parameters, MU, volatility.draw_level(path, phi, sigma2, priors.mu, stream))
    if priors.scatter:
        _put_back_shared(state, scratch, block, mu)

    for day in range(len(path)):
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
    for block in range(len(data.returns)):
        if claim(scratch.member, block, stream):
            _draw_block(data, state, scratch, priors, steps, block, anchored)


@kernel
def draw_autoregression(
    data: Data, state: State, scratch: Scratch, priors: Priors, stream: Array
) -> None:
    """Draw each θ, and ρ. A draw outside (-1, 1) is a rejected Metropolis proposal."""
    for block in range(len(data.returns)):
        if not claim(scratch.member, block, stream):
            continue
        residual = scratch.residual[block]
        precision, linear = double(1 / priors.ar[1]), double(priors.ar[0] / priors.ar[1])
        for day in range(1, len(residual)):
            previous = load(residual, day - 1)
            weighted = load(scratch.precision[block], day) * load(data.link[block], day) * previous
            precision += weighted * previous
            linear += weighted * load(residual, day)
        ar = linear / precision + normal(scratch.member.stream) / sqrt(precision)
        store(
            state.parameters[block], AR, where(ar * ar < 1, ar, load(state.parameters[block], AR))
        )
