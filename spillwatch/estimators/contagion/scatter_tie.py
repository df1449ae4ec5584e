"""The factor's tie to the slow scatter, given the t weights.

Given the factor's log variance, the scatter's day-to-day changes would pin the tie; given its own
part h, the scatter's long swings would. So as the tie moves, h takes up the long swings, and the
log variance gets the rest.
"""

import math

from spillwatch.estimators.contagion.data import Data, Scratch
from spillwatch.estimators.contagion.model import (
    AR,
    FAST,
    MU,
    PHI,
    SIGMA2,
    SLOW,
    TIE_FAST,
    TIE_SLOW,
    State,
)
from spillwatch.estimators.contagion.scatter import scatter_parameters
from spillwatch.estimators.kernels.functions import exp, normal_log_kernel
from spillwatch.estimators.kernels.jit import inline, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, double, lane, single
from spillwatch.estimators.kernels.metropolis import choose_lane
from spillwatch.estimators.kernels.paths import steady_pivot
from spillwatch.estimators.kernels.random import normal

_INFORMATION = 0.5  # of a shock on its log variance


@inline
def _restoring(path: Array, day: int, phi: float) -> float:
    """Row ``day`` of an AR(1)'s precision matrix times ``path``, for a shock variance of 1."""
    before = path[day - 1] if day > 0 else phi * path[day]
    after = path[day + 1] if day < len(path) - 1 else phi * path[day]
    return float((1 + phi * phi) * path[day] - phi * (before + after))


@routine
def _smooth(path: Array, phi: float, sigma2: float, out: Array) -> None:
    """As much of ``path`` as the shocks would ascribe to an AR(1)."""
    pivot = lane(steady_pivot(double(phi), sigma2, _INFORMATION), 0)
    keep, gain = phi / (sigma2 * pivot), _INFORMATION / pivot
    value = gain * path[-1] / (1 - keep)
    for day in range(len(path) - 1, -1, -1):
        out[day] = value = gain * path[day] + keep * value
    value /= 1 - keep
    for day in range(len(path)):
        out[day] = value = out[day] + keep * value


@routine
def move_tie(data: Data, state: State, scratch: Scratch, prior: tuple[float, float]) -> None:
    """A Metropolis move with seven proposals. The factor's precision follows."""
    home, slot, stream = data.markets // LANES, data.markets % LANES, scratch.member.stream
    own, slow, fast = scatter_parameters(data, state), state.common[SLOW], state.common[FAST]
    path, precision = state.log_variance[home, :, slot], scratch.precision[home, :, slot]
    swings, information, stiffness, pull, drift = scratch.linear, 0.0, 0.0, 0.0, 0.0
    _smooth(slow, own[PHI], own[SIGMA2], swings)
    for day in range(len(slow)):
        weighted, rest = _restoring(swings, day, own[PHI]) / own[SIGMA2], slow[day] - swings[day]
        h = path[day] - own[MU] - own[TIE_SLOW] * slow[day] - own[TIE_FAST] * fast[day]
        stiffness, pull = stiffness + weighted * swings[day], pull + weighted * h
        information, drift = information + _INFORMATION * rest * rest, drift + rest
    about = normal(stream)
    step = (about - lane(about, 0)) * (2 / math.sqrt(information + stiffness + 1 / prior[1]))
    density = normal_log_kernel(own[TIE_SLOW] + double(step), prior)
    density += double(step) * (pull - 0.5 * drift - 0.5 * stiffness * double(step))
    for day in range(len(slow)):
        shock = state.factor[day] - (own[AR] * state.factor[day - 1] if day else 0.0)
        density -= (0.5 * precision[day] * shock * shock) * exp(step * (swings[day] - slow[day]))
    change = lane(step, choose_lane(density, stream))
    own[TIE_SLOW] += change
    for day in range(len(slow)):
        rise = change * (slow[day] - swings[day])
        path[day] += rise
        precision[day] *= lane(exp(single(-rise)), 0)
