"""Moves along the ridges on which a factor and its loadings make up for each other.

Drawn in turn, each holds the other nearly still. Every move here is one of a group of maps, with a
symmetric step, so the Metropolis ratio is that of the densities times the Jacobian.
"""

import math

import numpy as np

from spillwatch.estimators.kernels.jit import roomy, routine
from spillwatch.estimators.kernels.lanes import LANES, Array, load, total
from spillwatch.estimators.kernels.random import accepts, one_normal, one_uniform
from spillwatch.estimators.regional.garch import fill_shocks, log_likelihood, read
from spillwatch.estimators.regional.model import (
    AR,
    REGION,
    REGION_LAGGED,
    WORLD,
    WORLD_LAGGED,
    Data,
    Priors,
    State,
)
from spillwatch.estimators.regional.switching import innovation, is_stationary

_STABLE = 0.95
_DELAY = 3.0  # that ridge is so many times longer than the others


@routine
def _log_density(data: Data, state: State, priors: Priors, shocks: Array) -> float:
    """Less terms that no move here changes. The factors' variances count in logs."""
    result = 0.0
    for block in range(len(state.slopes)):
        slopes = state.slopes[block]
        fill_shocks(data, slopes, state.factors, block, shocks)
        result += total(log_likelihood(shocks, data.weight[block], read(state.garch[block])))
        for row in range(AR):
            result -= total(load(slopes, row) * load(slopes, row)) * (0.5 / priors.slope)
    for factor, regimes in enumerate(data.regimes):
        if not is_stationary(state.dynamics[factor]):
            return -math.inf
        for slope in state.dynamics[factor]:
            result -= slope * slope * (0.5 / priors.ar)
        for regime in range(regimes):
            variance, misfit, count = state.variances[factor, regime], 0.0, 0
            for t in range(len(shocks)):
                if state.regimes[factor, t] == regime:
                    misfit, count = (
                        misfit + innovation(data, state, factor, t, regime) ** 2,
                        count + 1,
                    )
            result -= (priors.variance[0] + 0.5 * count) * math.log(variance)
            result -= (priors.variance[1] + 0.5 * misfit) / variance
            for mean in state.means[factor, regime]:
                result -= mean * mean * (0.5 / priors.slope)
    return result


@routine
def _rescale(data: Data, state: State, factor: int, step: float) -> float:
    """A larger factor, and smaller loadings but for the anchor's. Returns the log Jacobian."""
    scale, regimes, first = math.exp(step), data.regimes[factor], REGION if factor else WORLD
    grown = len(data.drivers) + regimes * data.drivers.shape[1]
    for t in range(len(data.drivers)):
        state.factors[factor, t] *= scale
    for regime in range(regimes):
        state.variances[factor, regime] *= scale * scale
        for driver in range(data.drivers.shape[1]):
            state.means[factor, regime, driver] *= scale
    for market in range(len(state.slopes) * LANES):
        block, slot = divmod(market, LANES)
        for row in first, first + 1:
            if data.free[block, row, slot] and (not factor or data.member[block, factor, slot]):
                state.slopes[block, row, slot] /= scale
                grown -= 1
    return float(grown * step)


@routine
def _refilter(values: Array, before: float, old: float, new: float) -> None:
    """Multiply a series by (1 + ``old``·L) / (1 + ``new``·L). ``before`` precedes its first."""
    was = now = before
    for t in range(len(values)):
        was, now = values[t], values[t] + old * was - new * now
        values[t] = now


@routine
def _delay(data: Data, state: State, factor: int, step: float) -> bool:
    """The loadings take over some of the factor's memory, if its filter stays stable.

    Where the loadings share a lag polynomial 1 + θL, that cancels against the factor's own.
    """
    first, cross, square = REGION if factor else WORLD, 0.0, 0.0
    for changing in False, True:
        if changing and not max(abs(cross), abs(cross + step * square)) < _STABLE * square:
            return False
        for market in range(len(state.slopes) * LANES):
            block, slot = divmod(market, LANES)
            slopes, member = state.slopes[block], not factor or data.member[block, factor, slot]
            if member and data.free[block, first + 1, slot] and changing:
                slopes[first + 1, slot] += step * slopes[first, slot]
            elif member and data.free[block, first + 1, slot]:
                cross += slopes[first, slot] * slopes[first + 1, slot]
                square += slopes[first, slot] ** 2
    _refilter(state.factors[factor], 0.0, cross / square, cross / square + step)
    _refilter(state.dynamics[factor], -1.0, cross / square + step, cross / square)
    return True


@routine
def _shear(data: Data, state: State, factor: int, step: float) -> None:
    """A region's factor takes over some of its markets' exposure to the world."""
    for t in range(len(data.drivers)):
        state.factors[factor, t] += step * state.factors[0, t]
    for market in range(len(state.slopes) * LANES):
        block, slot = divmod(market, LANES)
        for world, region in (WORLD, REGION), (WORLD_LAGGED, REGION_LAGGED):
            part = data.free[block, world, slot] * data.member[block, factor, slot]
            state.slopes[block, world, slot] -= part * step * state.slopes[block, region, slot]


@routine
def _move(data: Data, state: State, kind: int, factor: int, step: float) -> float:
    if kind == 0:
        return _rescale(data, state, factor, step)
    if kind == 1:
        return 0.0 if _delay(data, state, factor, _DELAY * step) else -math.inf
    _shear(data, state, factor, step)
    return 0.0


@roomy
def move_along_ridges(data: Data, state: State, priors: Priors, stream: Array) -> None:
    """Each kind for each factor. A rejected move is undone by the opposite step."""
    shocks = np.empty_like(data.returns[0])
    density = _log_density(data, state, priors, shocks)
    for factor in range(len(state.factors)):
        for kind in range(3 if factor else 2):
            size = math.exp(2 * one_uniform(stream) - 0.5) / math.sqrt(len(shocks) + 100)
            step = size * one_normal(stream)
            jacobian = _move(data, state, kind, factor, step)
            if jacobian == -math.inf:  # nothing was moved
                continue
            found = _log_density(data, state, priors, shocks)
            if accepts(stream, found - density + jacobian):
                density = found
            else:
                _move(data, state, kind, factor, -step)
