"""Where each of the two regimes is found, so that one piece of code can draw both."""

import math
from typing import NamedTuple

from spillwatch.estimators.contagion.model import (
    DROP,
    GAMMA,
    P_LOW,
    Q_LOW,
    P,
    Priors,
    Q,
    State,
    regime_sizes,
)
from spillwatch.estimators.contagion.proposals import HIGH_STEPS, LOW_STEPS
from spillwatch.estimators.contagion.scale import prior_moments
from spillwatch.estimators.kernels.functions import quick_exp
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import Array, Lanes, exact_log, sqrt, where
from spillwatch.estimators.kernels.regimes import stationary_share


class Switch(NamedTuple):
    """The high regime or the low."""

    days: Array  # S or L
    sign: float  # of its effect on the loading
    size: int  # the rows of its parameters
    q: int
    p: int
    steps: int  # the first row of its proposals
    size_prior: tuple[float, float]
    q_prior: tuple[float, float]
    p_prior: tuple[float, float]
    most: float  # its greatest long-run share of the days


@inline
def switch_of(state: State, priors: Priors, low: bool) -> Switch:
    """The ``low`` regime, or else the high."""
    if low:
        size, q, p, most = priors.drop, priors.q_low, priors.p_low, priors.most_low
        return Switch(state.low, -1.0, DROP, Q_LOW, P_LOW, LOW_STEPS, size, q, p, most)
    most = priors.most_high if priors.scatter else 1.0
    return Switch(
        state.regime, 1.0, GAMMA, Q, P, HIGH_STEPS, priors.gamma, priors.q, priors.p, most
    )


@routine
def switch_log_prior(switch: Switch, size: Lanes, q: Lanes, p: Lanes) -> Lanes:
    """Of (log size, logit q, logit p), without the size's normal prior, which feels the scale."""
    density = (
        exact_log(size) + switch.q_prior[0] * exact_log(q) + switch.q_prior[1] * exact_log(1 - q)
    )
    density += switch.p_prior[0] * exact_log(p) + switch.p_prior[1] * exact_log(1 - p)
    return where(stationary_share(q, p) > switch.most, -math.inf, density)


@inline
def own_moments(size: float, first: float, switch: Switch, priors: Priors) -> tuple[float, float]:
    """`prior_moments` of a market's size of this regime and of its first loading, together."""
    sizes, levels = (
        prior_moments(size, switch.size_prior),
        prior_moments(first, priors.first_loading),
    )
    return sizes[0] + levels[0], sizes[1] + levels[1]


@inline
def other_size(state: State, block: int, low: bool) -> tuple[Lanes, Lanes]:
    """`regime_sizes`, with 0 for the regime that is being drawn."""
    jump, drop = regime_sizes(state, block)
    return (jump, 0 * drop) if low else (0 * jump, drop)


@inline
def shock_unit(
    weight: Lanes, x: Lanes, log_variance: Lanes, rate: Lanes, inverse_nu: Lanes
) -> Lanes:
    """One over the shock's scale times √ν, at that exposure and `growth_rate`; 0 where missing."""
    return sqrt(weight * inverse_nu / (1 + rate * weight * x * x)) * quick_exp(log_variance, -0.5)
