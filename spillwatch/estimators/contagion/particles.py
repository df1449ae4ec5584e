"""The particle population: many posterior draws of the trailing window, cheap to move.

Particles are born as draws from the full-history chains, parameters included, in *families* of
eight. Each day resampling works within families, and the oldest make way for new ones. Resampling
across families would let the noise of a single day's weights wipe out most parameter draws, which
are the dearest thing to replace. The price is that a family's parameters have taken in little of
the few days since its birth; on a day that could move them much, all families are replaced.

The noise in a log weight grows with the number of markets, until one particle takes all. But given
the factor the markets are independent, and a wide panel all but fixes the factor. So in such a
panel each block of eight series is resampled by its own weight (Rebeschini and van Handel 2015).
The sweeps that follow fit the pieces to each other again.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.data import Data, by_lane, new_scratch
from spillwatch.estimators.contagion.forecast import SCENARIOS_PER_DRAW, draw_scenarios
from spillwatch.estimators.contagion.model import (
    BY_BLOCK,
    FIRST_GROUP,
    SLOW,
    Priors,
    State,
    one_day_on,
)
from spillwatch.estimators.contagion.signals import add_all_signals, new_totals
from spillwatch.estimators.contagion.sweep import sweep_all
from spillwatch.estimators.kernels.jit import in_threads
from spillwatch.estimators.kernels.lanes import LANES, Array, from_blocks
from spillwatch.estimators.kernels.one_step import resample
from spillwatch.estimators.kernels.random import new_streams

FAMILY = 8  # particles in a family
WINDOW = 41  # days in a particle; the first is held fixed
_SETTLING_SWEEPS, _KEPT_SWEEPS = 2, 6
REPORTED = WINDOW - WINDOW // 2  # days; earlier ones lie too near the first to improve on it
_NARROW = 23  # markets, up to which a particle is weighed whole
_CHUNK = 64  # particles in one task; fixed, so that sums do not depend on the thread count


class Weights(NamedTuple):
    """How well yesterday's particles foresaw today."""

    log_density: float  # of the day's returns, in percent, given all earlier days
    ess: float  # the effective number of particles; if wide, in the median block or the factor's


def is_wide(data: Data) -> bool:
    """Whether each block is resampled on its own."""
    return data.markets > _NARROW


def reweight(
    data: Data, particles: State, generator: np.random.Generator, threads: int
) -> tuple[State, Weights]:
    """Slide the window on to the new last day of ``data``, weigh by that day, and resample."""
    slid, count = one_day_on(particles, 1), len(particles.factor)
    parts = data.markets // LANES + 1 if is_wide(data) else 1
    log_weights, streams = np.empty((count, parts)), new_streams(generator, count)

    def work(start: int) -> None:
        part = slice(start, start + _CHUNK)
        some = State(*(array[part] for array in slid))
        advance(data, some, new_scratch(data), streams[part], log_weights[part])

    in_threads(work, range(0, count, _CHUNK), threads)
    if not np.isfinite(log_weights).all():
        raise FloatingPointError("a particle's weight is not finite")
    top = log_weights.max(axis=0)
    relative = np.exp(log_weights - top)
    sizes = relative.sum(axis=0) ** 2 / (relative**2).sum(axis=0)
    weights = Weights(
        log_density=float(np.sum(top + np.log(relative.mean(axis=0)))),
        ess=float(min(np.median(sizes), sizes[-1])),
    )
    chosen = np.array([resample(own.reshape(-1, FAMILY), generator) for own in log_weights.T])
    _take(slid, chosen, threads)
    return slid, weights


def _take(particles: State, chosen: Array, threads: int) -> None:
    """Resample in place. ``chosen`` is (parts, particles), each from its own family."""
    parts, blocks = len(chosen), np.arange(particles.parameters.shape[1])
    size, has_scatter = max(_CHUNK, FAMILY), particles.common[:, SLOW].any()

    def work(start: int) -> None:
        own = chosen[:, start : start + size] - start
        some = State(*(array[start : start + size] for array in particles))
        for array in some[:BY_BLOCK]:
            array[:] = array[own[np.minimum(blocks, parts - 1)].T, blocks]
        # A block keeps its own log variance, and takes the scatter that comes with the factor.
        if parts > 1 and has_scatter:
            scatter = some.common[:, :FIRST_GROUP].sum(axis=1)
            changes = (scatter[own[-1]] - scatter[own[:-1]]).swapaxes(0, 1)
            some.log_variance[:, : parts - 1] += changes[..., None].astype(np.float32)
        for array in some[BY_BLOCK:]:
            array[:] = array[own[-1]]

    in_threads(work, range(0, chosen.shape[1], size), threads)


def refresh(
    data: Data,
    particles: State,
    priors: Priors,
    missed: Array,
    ahead: Array,
    generator: np.random.Generator,
    threads: int,
    forecast: bool,
) -> tuple[Array, Array]:
    """Move the particles in place with the sampler's own blocks.

    Returns the signals, (signals, last `REPORTED` days, markets), and scenarios of each market's
    next return, which covers ``missed`` days that are past and ``ahead`` that are to come. Unless
    ``forecast`` is set there are none.
    """
    count = len(particles.factor)
    streams, forecast_streams = new_streams(generator, count), new_streams(generator, count)
    spans = np.array([by_lane(missed), np.maximum(by_lane(ahead), 1)], np.float32)
    size = count * _KEPT_SWEEPS * SCENARIOS_PER_DRAW * forecast
    scenarios = np.empty((-(-data.markets // LANES), 2, size, LANES), np.float32)

    def work(start: int) -> Array:
        totals, scratch = new_totals(data, REPORTED), new_scratch(data)
        part = slice(start, start + _CHUNK)
        some = State(*(array[part] for array in particles))
        for kept in range(_KEPT_SWEEPS):
            # An anchored sweep makes no Metropolis move, so any array can stand for the steps.
            sweeps = 1 if kept else 1 + _SETTLING_SWEEPS
            sweep_all(data, some, scratch, priors, some.parameters[0], streams[part], sweeps, True)
            add_all_signals(data, some, scratch, totals)
            if forecast:
                first = (kept * count + start) * SCENARIOS_PER_DRAW
                draw_scenarios(data, some, scratch, spans, forecast_streams[part], scenarios, first)
        return totals

    totals = np.sum(in_threads(work, range(0, count, _CHUNK), threads), axis=0, dtype=float)
    return from_blocks(totals / (count * _KEPT_SWEEPS), data.markets), scenarios
