"""The fast scatter u and its parameters, given the t weights but not the mixture components.

Given the components they would crawl. Without them a day's own shocks are e^u times a χ², so a
few sums a day hold the exact likelihood.
"""

import math

from spillwatch.estimators.contagion.model import FAST_RANGE, PHI_FAST, SD_FAST, TIE_FAST, Priors
from spillwatch.estimators.kernels.functions import exp, log, normal_log_kernel
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    double,
    exact_exp,
    exact_log,
    lane,
    load,
    single,
    sqrt,
    store,
)
from spillwatch.estimators.kernels.metropolis import choose_lane, spread_lanes, step_in_range
from spillwatch.estimators.kernels.paths import steady_pivot
from spillwatch.estimators.kernels.random import log_uniform, normal

# Rows of ``sums``, (3, days), at u = 0: the number of own shocks, their standardised squares' sum,
# and the factor's square.
COUNT, SQUARES, FACTORS_SQUARE = range(3)


@inline
def _pull(count: float, squares: float) -> Lanes:
    """The linear term of a Gaussian stand-in for a day's likelihood, whose precision is count/2."""
    return 0.5 * (count * log(single(squares + 0.1) / (count + 0.1)) + min(count, 1.0))


@inline
def _log_likelihood(sums: Array, day: int, u: Lanes, tie: Lanes) -> Lanes:
    spread = sums[SQUARES, day] * exp(0 - u) + sums[FACTORS_SQUARE, day] * exp(0 - tie * u)
    return -0.5 * (spread + (sums[COUNT, day] + tie) * u)


@routine
def draw_days(
    own: Array, sums: Array, path: Array, space: Array, stream: Array, first: int
) -> None:
    """A Metropolis step for each day from ``first`` on, given its neighbours.

    Eight days that are not neighbours go at once. ``space`` has six rows of eight.
    """
    days, phi, tie = len(path), own[PHI_FAST], single(own[TIE_FAST])
    stiffness = 1 / (own[SD_FAST] ** 2 * (1 - phi * phi))
    for turn in range(2 * -((first - days) // (2 * LANES))):
        start = first + turn // 2 * 2 * LANES + turn % 2
        for slot in range(LANES):
            day = min(start + 2 * slot, days - 1)
            around = (path[day - 1] if day else 0.0) + (path[day + 1] if day < days - 1 else 0.0)
            space[0, slot], space[1, slot] = path[day], stiffness * phi * around
            space[2, slot] = stiffness * (1 + phi * phi * (0 < day < days - 1))
            for row in range(3):
                space[3 + row, slot] = sums[row, day]
        old, linear, prior = load(space, 0), load(space, 1), load(space, 2)
        count, squares, factors = load(space, 3), load(space, 4), load(space, 5)
        # The proposal is a little wider than the conditional, about one Newton step from a guess.
        precision = prior + 0.5 * count
        centre = (linear + 0.5 * count * log((squares + 0.1) / (count + 0.1))) / precision
        curve = 0.5 * squares * exp(0 - centre)
        centre += (linear - prior * centre + curve - 0.5 * count) / (prior + curve)
        width, z = 1.15 / sqrt(prior + curve), normal(stream)
        new, back = centre + width * z, (old - centre) / width
        ratio = (new - old) * (linear - 0.5 * (prior * (new + old) + count + tie))
        ratio += 0.5 * squares * (exp(0 - old) - exp(0 - new)) + 0.5 * (z * z - back * back)
        ratio += 0.5 * factors * (exp(0 - tie * old) - exp(0 - tie * new))
        margin = ratio - log_uniform(stream)
        for slot in range(min(LANES, (days - start + 1) // 2)):
            if lane(margin, slot) > 0:
                path[start + 2 * slot] = lane(new, slot)


@routine
def draw_parameters(
    own: Array, sums: Array, path: Array, space: Array, priors: Priors, steps: Array, stream: Array
) -> None:
    """Move φ and the sd, and the whole path with them.

    Under a Gaussian stand-in for the likelihood, u_t = a·u_{t-1} + g_t + c·z_t with standard normal
    z. The move holds z, which is nearly independent of the parameters. ``space`` is (3, days, 8).
    """
    days, pulls, paths, moves = len(path), space[0], space[1], space[2]
    spread_lanes(steps, 2, stream, moves)
    phi, density = step_in_range(own[PHI_FAST], FAST_RANGE, load(moves, 0))
    sd = own[SD_FAST] * exact_exp(load(moves, 1))
    density += exact_log(sd) - sd * (1 / priors.scatter_sd)

    stiffness, information = 1 / (sd * sd * (1 - phi * phi)), 0.0
    for day in range(days):
        information += sums[COUNT, day] * (0.5 / days)
    pivot = steady_pivot(phi, 1 / stiffness, information)
    keep, spread = single(phi * stiffness / pivot), single(1 / pivot)
    density += (0.5 * days) * exact_log(stiffness / pivot) + 0.5 * exact_log(1 - phi * phi)
    pull = single(0.0)
    for day in range(days - 1, -1, -1):
        pull = _pull(sums[COUNT, day], sums[SQUARES, day]) + keep * pull
        store(pulls, day, pull * spread)

    stretch, u, before = single(sqrt(lane(pivot, 0) / pivot)), single(0.0), 0.0
    carried, tied, stiff = single(phi), single(own[TIE_FAST]), single(0.5 * stiffness)
    for day in range(days):
        rest = path[day] - lane(keep, 0) * before - pulls[day, 0]
        new = keep * u + load(pulls, day) + stretch * rest
        shock = new - carried * u
        prior = stiff * shock * shock * (1 - carried * carried * (0.0 if day else 1.0))
        density += _log_likelihood(sums, day, new, tied) - prior
        store(paths, day, new)
        u, before = new, path[day]

    best = choose_lane(density, stream)
    own[PHI_FAST], own[SD_FAST] = lane(phi, best), lane(sd, best)
    for day in range(days):
        path[day] = paths[day, best]


@routine
def draw_tie(
    own: Array, sums: Array, path: Array, prior: tuple[float, float], stream: Array
) -> None:
    """Move the factor's tie to the path, with seven proposals."""
    information, summed = 1 / prior[1], 0.0
    for day in range(len(path)):
        information, summed = information + 0.5 * path[day] * path[day], summed + path[day]
    about = normal(stream)
    tie = own[TIE_FAST] + double(about - lane(about, 0)) * (2 / math.sqrt(information))
    density, falling = normal_log_kernel(tie, prior) - 0.5 * summed * tie, single(0 - tie)
    for day in range(len(path)):
        density -= (0.5 * sums[FACTORS_SQUARE, day]) * exp(falling * path[day])
    own[TIE_FAST] = lane(tie, choose_lane(density, stream))
