"""Where a new day's common shocks are likely to lie, and draws from about there."""

import math
from typing import NamedTuple

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.groups import in_group
from spillwatch.estimators.contagion.new_day import (
    DEGREES,
    DROP,
    HIGH,
    JUMP,
    LOADING,
    LOW,
    ON_GROUP,
    PRECISION,
    PROMPT,
    TIE,
    Shocks,
    at_shocks,
)
from spillwatch.estimators.kernels.functions import log
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import (
    LANES,
    Array,
    Lanes,
    lane,
    load,
    single,
    sqrt,
    store,
    total,
    where,
)
from spillwatch.estimators.kernels.random import uniform

_ROUNDS = 10
_WIDTH = 0.7  # of a logistic proposal, in standard deviations; 0.55 would match the variance
_SCORE, _INFORMATION, _CROSS, _USED = range(4)  # rows of scratch.tile, with a lane a group


class Proposal(NamedTuple):
    """A Gaussian guess. The groups' factors are given the factor, and have a lane each."""

    factor: float
    factor_spread: float
    surprise: float
    surprise_spread: float
    groups: Lanes
    groups_slope: Lanes
    groups_spread: Lanes
    used: Lanes  # 1 in the lanes that have a group


@routine
def locate(data: Data, scratch: Scratch, fast_sd: float) -> Proposal:
    """By scoring that discounts outliers. ``fast_sd`` is the surprise's prior deviation, or 0."""
    sums, factor, surprise, groups = scratch.tile, 0.0, 0.0, single(0.0)
    information = certainty = 1.0
    for attempt in range(_ROUNDS):
        information = score = certainty = 0.0
        width_score = 0.5 * (1 + data.groups)  # each fitted factor hides one square
        for row in range(_USED + 1):
            store(sums, row, 1e-20 * (row == _INFORMATION))
        for block in range(len(data.returns)):
            terms = scratch.terms[block]
            target, x, narrowing = at_shocks(data, terms, block, (factor, surprise, groups))
            high, low, nu = load(terms, HIGH), load(terms, LOW), load(terms, DEGREES)
            jump, drop, tie = load(terms, JUMP), load(terms, DROP), load(terms, TIE)
            loading, precision = (
                load(terms, LOADING) + jump * high - drop * low,
                load(terms, PRECISION),
            )
            shock, slope = target - loading * x, loading * load(terms, PROMPT)
            switching = (high * (1 - high) * jump * jump + low * (1 - low) * drop * drop) * x * x
            precision = precision * narrowing / (1 + precision * narrowing * switching)
            if attempt > 0:
                precision = precision * (nu + 1) / (nu + precision * shock * shock)
                width_score += 0.5 * total(tie * (precision * shock * shock - 1))
            certainty += 0.5 * total(tie * tie * nu / (nu + 3))
            information += total(precision * slope * slope)
            score += total(precision * slope * shock)
            for group in range(data.groups):
                own = where(in_group(data, block, group), precision * load(terms, ON_GROUP), 0.0)
                sums[_SCORE, group] += total(own * shock)
                sums[_INFORMATION, group] += total(own * load(terms, ON_GROUP))
                sums[_CROSS, group] += total(own * slope)
                sums[_USED, group] = 1.0
        taken = load(sums, _CROSS) / load(sums, _INFORMATION)
        information = max(information - total(taken * load(sums, _CROSS)), 1e-4 * information)
        step = (score - total(taken * load(sums, _SCORE))) / information
        factor += step
        groups += load(sums, _SCORE) / load(sums, _INFORMATION) - taken * step
        if fast_sd > 0:
            certainty += 1 / (fast_sd * fast_sd)
            step = (width_score - surprise / (fast_sd * fast_sd)) / certainty
            surprise += min(max(step, -1.0), 1.0) if attempt > 0 else 0.0
    used, spread = load(sums, _USED), 1 / sqrt(load(sums, _INFORMATION))
    return Proposal(
        factor,
        1.5 / math.sqrt(information),
        surprise,
        1 / math.sqrt(certainty) if fast_sd > 0 else 0.0,
        groups,
        0 - load(sums, _CROSS) / load(sums, _INFORMATION),
        where(used > 0, spread, 1.0),
        used,
    )


@inline
def _logistic(stream: Array, spread: Lanes) -> tuple[Lanes, Lanes]:
    """Draws of about that spread, and minus their log density."""
    level, scale = uniform(stream), _WIDTH * spread
    return scale * log(level / (1 - level)), log(scale / (level * (1 - level)))


@routine
def propose(about: Proposal, level: float, fast_sd: float, stream: Array) -> tuple[Shocks, float]:
    """Common shocks, and the log of the surprise's prior density over their proposal's density.

    The factor is the quantile at ``level`` of a t with 2 degrees of freedom.
    """
    z = (2 * level - 1) / math.sqrt(2 * level * (1 - level))
    away, surprise = about.factor_spread * z, 0.0
    log_weight = math.log(about.factor_spread) + 1.5 * math.log(2 + z * z)
    steps, rarity = _logistic(stream, about.groups_spread)
    log_weight += total(about.used * rarity)
    groups = about.groups + about.groups_slope * away + steps
    if fast_sd > 0:
        steps, rarity = _logistic(stream, single(about.surprise_spread))
        surprise = about.surprise + lane(steps, LANES - 1)
        prior = -0.5 * (surprise / fast_sd) ** 2 - math.log(fast_sd * math.sqrt(2 * math.pi))
        log_weight += prior + lane(rarity, LANES - 1)
    return (about.factor + away, surprise, groups), log_weight
