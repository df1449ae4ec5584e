"""The residuals' shocks, their GARCH variances, and those variances' parameters.

The recursion starts from the unconditional variance, and a missing shock's square counts as its
expectation.
"""

import math
from typing import TypeAlias

import numpy as np

from spillwatch.estimators.kernels.functions import exp, log_product, multiply, new_product
from spillwatch.estimators.kernels.jit import inline, roomy, routine
from spillwatch.estimators.kernels.lanes import (
    TILE,
    Array,
    Lanes,
    any_lane,
    double,
    exact_log,
    load,
    single,
    store,
    where,
)
from spillwatch.estimators.kernels.metropolis import choose, offsets, pick
from spillwatch.estimators.kernels.random import uniform
from spillwatch.estimators.regional.model import (
    AR,
    INTERCEPT,
    REGION,
    REGION_LAGGED,
    WORLD,
    WORLD_LAGGED,
    Data,
    Priors,
    State,
)

Garch: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]
Memory: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]  # the last two squares, and variances
# What a move scales together: ω, α₁, α₂, β₂, and the gap to a unit root. β₁ makes up the rest.
_DIRECTIONS = np.array(
    [
        [1, 0, 0, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 0, 0, 1],
        [1, 0, 0, 0, 1],
        [1, 1, 1, 0, 1],
        [1, 0, 0, 0, 1],
        [1, 1, 1, 0, 1],
        [0, 0, 1, 0, 0],
        [0, 0, 0, 1, 0],
    ],
    float,
)
_FIRST_ORDER_MOVES = 7


@inline
def read(rows: Array) -> Garch:
    """One block's parameters, in single precision."""
    first = single(load(rows, 0)), single(load(rows, 1)), single(load(rows, 2))
    return first[0], first[1], first[2], single(load(rows, 3)), single(load(rows, 4))


@inline
def first_memory(garch: Garch) -> Memory:
    """Before the first period."""
    level = garch[0] / (1 - garch[1] - garch[2] - garch[3] - garch[4])
    return level, level, level, level


@inline
def foreseen(garch: Garch, memory: Memory) -> Lanes:
    """The next variance."""
    older = garch[0] + garch[2] * memory[1] + garch[4] * memory[3]
    return older + garch[1] * memory[0] + garch[3] * memory[2]


@inline
def remember(memory: Memory, shock: Lanes, seen: Lanes, variance: Lanes) -> Memory:
    """One period on."""
    return where(seen > 0, shock * shock, variance), memory[0], variance, memory[2]


@inline
def regional_factor(member: Array, factors: Array, t: int) -> Lanes:
    """Each lane's; 0 for a market with no region."""
    value = single(0.0)
    for factor in range(1, len(factors)):
        value += load(member, factor) * factors[factor, t]
    return value


@routine
def fill_shocks(data: Data, slopes: Array, factors: Array, block: int, shocks: Array) -> None:
    """One block's, under its ``slopes``; 0 where missing."""
    returns, weight, link = data.returns[block], data.weight[block], data.link[block]
    intercept, ar, member = (
        single(load(slopes, INTERCEPT)),
        single(load(slopes, AR)),
        data.member[block],
    )
    on_world = single(load(slopes, WORLD)), single(load(slopes, WORLD_LAGGED))
    on_region = single(load(slopes, REGION)), single(load(slopes, REGION_LAGGED))
    carried = last = single(0.0)
    for t in range(len(shocks)):
        world, region = single(factors[0, t]), regional_factor(member, factors, t)
        common = intercept + carried + on_world[0] * world + on_region[0] * region
        residual = load(weight, t) * (load(returns, t) - common)
        store(shocks, t, residual - ar * load(link, t) * last)
        carried, last = on_world[1] * world + on_region[1] * region, residual


@routine
def fill_variances(shocks: Array, weight: Array, garch: Garch, variances: Array) -> None:
    """Each period's, given the shocks before it."""
    memory = first_memory(garch)
    for t in range(len(shocks)):
        variance = foreseen(garch, memory)
        store(variances, t, variance)
        memory = remember(memory, load(shocks, t), load(weight, t), variance)


@routine
def log_likelihood(shocks: Array, weight: Array, garch: Garch) -> Lanes:
    """Less the term in 2π. ``garch`` may be four candidates, packed."""
    memory, misfit, product = first_memory(garch), double(0 * garch[0]), new_product(garch[0])
    for start in range(0, len(shocks), TILE):
        part = 0 * garch[0]
        for t in range(start, min(start + TILE, len(shocks))):
            shock, seen, variance = load(shocks, t), load(weight, t), foreseen(garch, memory)
            part += shock * shock / variance
            product = multiply(product, where(seen > 0, variance, 1.0))
            memory = remember(memory, shock, seen, variance)
        misfit += part
    return -0.5 * (misfit + log_product(product, len(shocks)))


@roomy
def residuals(data: Data, state: State) -> tuple[Array, Array]:
    """All shocks and their variances, (blocks, periods, 8)."""
    shocks, variances = np.empty_like(data.returns), np.empty_like(data.returns)
    for block in range(len(shocks)):
        fill_shocks(data, state.slopes[block], state.factors, block, shocks[block])
        fill_variances(
            shocks[block], data.weight[block], read(state.garch[block]), variances[block]
        )
    return shocks, variances


@roomy
def draw_garch(data: Data, state: State, priors: Priors, stream: Array) -> None:
    """Metropolis moves along the ridges of the likelihood, with steps of many sizes."""
    shocks = np.empty_like(data.returns[0])
    for block in range(len(state.garch)):
        fill_shocks(data, state.slopes[block], state.factors, block, shocks)
        rows = state.garch[block]
        longer = any_lane(load(rows, 2) + load(rows, 4) > 0)
        for move in range(len(_DIRECTIONS) if longer else _FIRST_ORDER_MOVES):
            change = exp(3 * uniform(stream) - 2.2) * offsets(stream)
            growth, along = double(exp(change)) - 1, _DIRECTIONS[move]
            gap = 1 - load(rows, 1) - load(rows, 2) - load(rows, 3) - load(rows, 4)
            omega = load(rows, 0) * (1 + along[0] * growth)
            alpha_1 = load(rows, 1) * (1 + along[1] * growth)
            alpha_2 = load(rows, 2) * (1 + along[2] * growth)
            beta_2, gap = load(rows, 4) * (1 + along[3] * growth), gap * (1 + along[4] * growth)
            beta_1 = 1 - alpha_1 - alpha_2 - beta_2 - gap
            new = omega, alpha_1, alpha_2, beta_1, beta_2
            garch = single(omega), single(alpha_1), single(alpha_2), single(beta_1), single(beta_2)
            optional = where(alpha_2 > 0, alpha_2, 1.0) * where(beta_2 > 0, beta_2, 1.0)
            density = log_likelihood(shocks, data.weight[block], garch)
            density += exact_log(alpha_1 * optional)  # the moves are in logs
            density += priors.powers[0] * exact_log(omega) + priors.powers[1] * exact_log(gap)
            for value in new:
                density -= value * value * (0.5 / priors.garch)
            allowed = (beta_1 > 0) & (gap > 1e-5) & (omega > 1e-10)
            chosen = choose(where(allowed, density, -math.inf), stream)
            for row in range(5):
                store(rows, row, pick(new[row], chosen))
