"""Own variance that grows with the day's factor: 1 + τ·x² times as large, τ being ``growth``².

That is the same as noise in the day's loading. Most blocks see it as variance. The factor and the
lags see it as drawn noise, as their conditionals are Gaussian only then.
"""

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.model import AR, GROWTH, MU, NU, Priors, State, growth_rate
from spillwatch.estimators.contagion.proposals import GROWTH_STEP
from spillwatch.estimators.kernels.days import strides
from spillwatch.estimators.kernels.functions import (
    log_modest,
    maximum,
    multiply_modest,
    new_product,
    normal_log_kernel,
)
from spillwatch.estimators.kernels.jit import kernel, routine
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    day_before,
    double,
    exact_exp,
    exact_log,
    fold,
    load,
    single,
    sqrt,
    store,
    where,
    wide,
)
from spillwatch.estimators.kernels.metropolis import choose, offsets, pick
from spillwatch.estimators.kernels.random import fill_normal, step_size
from spillwatch.estimators.kernels.team import claim


@routine
def draw_growth(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, block: int
) -> Lanes:
    """A Metropolis move with the t weights summed out, on the squares in ``scratch.system[0]``.

    More growth leaves less for the variance at x = 0, so μ and all of h are to rise by the shift
    that is returned. A growth of 0, as in the factor's lane, stays there.
    """
    parameters, stream, squares = state.parameters[block], scratch.member.stream, scratch.system[1]
    counts = sizes = wide(0.0)
    for day in strides(0, len(squares)):
        x, weight = load(scratch.exposure[block], day), load(data.weight[block], day)
        store(squares, day, weight * x * x)
        counts += single(weight > 0)
        sizes += sqrt(weight * x * x)
    count = fold(counts)
    typical = fold(sizes) / maximum(count, 1.0)
    old, nu = load(parameters, GROWTH), load(parameters, NU)
    step = load(steps[block], GROWTH_STEP) * step_size(stream) * offsets(stream)
    new = old * exact_exp(step)
    shift = exact_log((1 + old * old * typical * typical) / (1 + new * new * typical * typical))
    rate, scale = single(new * new), single(exact_exp(0 - shift) / nu)
    widenings = surprises = new_product(rate)
    for day in range(len(squares)):
        widening = 1 + rate * load(squares, day)
        widenings = multiply_modest(widenings, widening, day)
        surprises = multiply_modest(surprises, widening + scale * load(scratch.system[0], day), day)
    density = (
        0.5 * nu * log_modest(widenings, len(squares))
        - 0.5 * (nu + 1) * log_modest(surprises, len(squares))
        - 0.5 * double(count) * shift
        + normal_log_kernel(load(parameters, MU) + shift, priors.mu)
        + (step - new * (1 / priors.growth))
    )
    chosen = choose(density, stream)
    store(parameters, GROWTH, pick(new, chosen))
    return pick(shift, chosen)


@kernel
def draw_noise(data: Data, state: State, scratch: Scratch, stream: Array) -> None:
    """Fill ``scratch.noise`` given the residuals, and make the precision that of what is left."""
    for block in range(len(data.returns)):
        if not claim(scratch.member, block, stream):
            continue
        noise, precision = scratch.noise[block], scratch.precision[block]
        ar, rate = single(load(state.parameters[block], AR)), growth_rate(state, block)
        fill_normal(scratch.member.stream, noise)
        previous = wide(0.0)
        for day in strides(0, len(noise)):
            x, residual = load(scratch.exposure[block], day), load(scratch.residual[block], day)
            shock = residual - ar * load(data.link[block], day) * day_before(previous, residual)
            share, whole = rate * load(data.weight[block], day), load(precision, day)
            widening, spread = 1 + share * x * x, where(whole > 0, sqrt(share / whole), 0.0)
            store(noise, day, (share * x * shock + spread * load(noise, day)) / widening)
            store(precision, day, whole * widening)
            previous = residual


@routine
def sum_out_noise(data: Data, state: State, scratch: Scratch, days: tuple[int, int]) -> None:
    """Make the precision that of the whole shock again, on that range of ``days``."""
    for block in range(scratch.member.rank, len(data.returns), scratch.member.size):
        precision, rate = scratch.precision[block], growth_rate(state, block)
        for day in strides(days[0], days[1]):
            x = load(scratch.exposure[block], day)
            widening = 1 + rate * load(data.weight[block], day) * x * x
            store(precision, day, load(precision, day) / widening)
