"""How much of each log variance is the slow scatter's, and how much the series' own.

The shocks fix only the sum. These moves hold it, so they need nothing but the AR(1) priors.
"""

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.model import (
    FAST,
    MU,
    PHI,
    PHI_SLOW,
    SD_SLOW,
    SIGMA2,
    SLOW,
    SLOW_RANGE,
    TIE_SLOW,
    Priors,
    State,
    scatter_ties,
)
from spillwatch.estimators.contagion.proposals import SLOW_STEPS
from spillwatch.estimators.contagion.scatter import scatter_parameters
from spillwatch.estimators.contagion.scatter_tie import move_tie
from spillwatch.estimators.kernels.banded import draw_banded
from spillwatch.estimators.kernels.days import STRIDE, strides
from spillwatch.estimators.kernels.jit import inline, kernel, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    day_before,
    double,
    exact_exp,
    exact_log,
    lane,
    load,
    load_shared,
    single,
    sqrt,
    store,
    total,
    unpack,
    wide,
)
from spillwatch.estimators.kernels.metropolis import choose_lane, spread_lanes, step_in_range
from spillwatch.estimators.kernels.random import normal
from spillwatch.estimators.kernels.team import claim, wait

_FOLD = 32  # days whose pivots are multiplied before one log is taken


@inline
def _stiffness(own: Array) -> float:
    return float(1 / (own[SD_SLOW] ** 2 * (1 - own[PHI_SLOW] ** 2)))


@routine
def _set_likelihood(data: Data, state: State, scratch: Scratch) -> tuple[float, float, float]:
    """What the own log variances' priors say of the slow part, as a tridiagonal Gaussian.

    Its linear term goes to ``scratch.linear``. Returns its diagonal at the ends, what the days
    between have more, and minus its off-diagonal.
    """
    days, pulls, own = len(state.factor), scratch.square, scratch.system[0]
    ends = inner = coupling = 0.0
    for day in strides(0, days):
        store(pulls, day, 0.0)
    for block in range(len(data.returns)):
        parameters, path = state.parameters[block], state.log_variance[block]
        tie, phi = load(parameters, TIE_SLOW), load(parameters, PHI)
        weight = tie / load(parameters, SIGMA2)
        ends += total(weight * tie)
        inner += total(weight * tie * phi * phi)
        coupling += total(weight * tie * phi)
        mu, fast_tie = single(load(parameters, MU)), scatter_ties(state, block)[1]
        weight, keep = single(weight), single(phi)
        for day in strides(0, days):
            store(own, day, load(path, day) - fast_tie * load_shared(state.common[FAST], day) - mu)
        last = wide(load(own, 0) * single(1 - phi * phi))
        for day in strides(0, days - 1):
            onward = load(own, day + 1) - keep * load(own, day)
            store(
                pulls, day, load(pulls, day) + weight * (day_before(last, onward) - keep * onward)
            )
            last = onward
        store(pulls, days - 1, load(pulls, days - 1) + weight * unpack(last)[days % STRIDE])
    for day in range(days):
        scratch.linear[day] = total(load(pulls, day))
    return ends, inner, coupling


@routine
def _draw_dynamics(
    own: Array,
    scratch: Scratch,
    band: tuple[float, float, float],
    level: tuple[float, float],
    mean_sd: float,
    steps: Array,
) -> float:
    """Move φ and the sd, and return a constant to add to the slow part and take off each μ.

    The path and the constant are summed out. A wide panel's μ pull hard on it, and the sd with it.
    """
    days, stream = len(scratch.linear), scratch.member.stream
    spread_lanes(steps, 2, stream, scratch.tile)
    phi, density = step_in_range(own[PHI_SLOW], SLOW_RANGE, load(scratch.tile, 0))
    sd = own[SD_SLOW] * exact_exp(load(scratch.tile, 1))
    stiffness = 1 / (sd * sd * (1 - phi * phi))
    density += 0.5 * exact_log(sd * sd * (1 - phi * phi)) - sd * (1 / mean_sd)
    ends, inner = band[0] + stiffness, band[1] + stiffness * phi * phi
    coupling, restoring = band[2] + stiffness * phi, stiffness * (1 - phi)
    spread = pull = lift = double(0.0)
    determinant, precision, linear = double(1.0), double(level[0]), double(level[1])
    for day in range(days):
        inside = 1.0 if 0 < day < days - 1 else 0.0
        pivot, row = (
            ends + inner * inside - coupling * coupling * spread,
            restoring * (1 - phi * inside),
        )
        pull, lift = scratch.linear[day] + coupling * spread * pull, row + coupling * spread * lift
        spread = 1 / pivot
        density += 0.5 * pull * pull * spread
        precision, linear = precision + (row - lift * lift * spread), linear - lift * pull * spread
        determinant *= stiffness * spread
        if day % _FOLD == _FOLD - 1 or day == days - 1:
            density, determinant = density + 0.5 * exact_log(determinant), double(1.0)
    best = choose_lane(density + 0.5 * (linear * linear / precision - exact_log(precision)), stream)
    own[PHI_SLOW], own[SD_SLOW] = lane(phi, best), lane(sd, best)
    return float(lane(linear / precision + normal(stream) / sqrt(precision), best))


@routine
def _draw_path(
    data: Data, state: State, scratch: Scratch, band: tuple[float, float, float], change: float
) -> None:
    """Once that constant ``change`` is taken off each μ."""
    own, slow = scatter_parameters(data, state), state.common[SLOW]
    days, phi, stiffness = len(slow), own[PHI_SLOW], _stiffness(own)
    for block in range(len(data.returns)):
        parameters = state.parameters[block]
        store(parameters, MU, load(parameters, MU) - load(parameters, TIE_SLOW) * change)
    for day in range(days):
        inside = 0 < day < days - 1
        scratch.band[day, 0] = band[0] + stiffness + (band[1] + stiffness * phi * phi) * inside
        scratch.band[day, 1] = -(band[2] + stiffness * phi)
        scratch.linear[day] += change * (band[0] - band[2] + (band[1] - band[2]) * inside)
    draw_banded(scratch.band, scratch.pair_reach[1], scratch.linear, scratch.member.stream, slow)


@routine
def _level_prior(data: Data, state: State, prior: tuple[float, float]) -> tuple[float, float]:
    """What all μ's priors say of a constant that is taken off them: its precision and its pull."""
    precision = linear = 0.0
    for block in range(len(data.returns)):
        parameters = state.parameters[block]
        tie = load(parameters, TIE_SLOW)
        precision += total(tie * tie) / prior[1]
        linear += total(tie * (load(parameters, MU) - prior[0])) / prior[1]
    return precision, linear


@kernel
def draw_scatter_share(
    data: Data, state: State, scratch: Scratch, priors: Priors, steps: Array, stream: Array
) -> None:
    """Draw the slow part's parameters, path and level, and the factor's tie to it."""
    member = scratch.member
    wait(member)
    if claim(member, 0, stream):
        own, band = scatter_parameters(data, state), _set_likelihood(data, state, scratch)
        cholesky = steps[data.markets // LANES, SLOW_STEPS:, data.markets % LANES]
        level = _level_prior(data, state, priors.mu)
        change = _draw_dynamics(own, scratch, band, level, priors.scatter_sd, cholesky)
        _draw_path(data, state, scratch, band, change)
        move_tie(data, state, scratch, priors.tie_slow)
    wait(member)
