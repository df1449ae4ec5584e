"""Fit the model cold, and carry its posterior on by a day.

Every function takes ``returns`` (days, markets), in percent with NaN where missing, and ``spans``
(days + 1, markets): the days that each return covers, the last row being for the next one.
Random numbers follow from the seed and the number of days alone, so a day's result does not
depend on what else was run in the same process.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.chains import MOST_DRAWS, Chains
from spillwatch.estimators.contagion.data import LONGEST_SPAN, Data, daily_means, prepare
from spillwatch.estimators.contagion.forecast import value_at_risk
from spillwatch.estimators.contagion.model import Priors, State, join, select
from spillwatch.estimators.contagion.particles import (
    FAMILY,
    WINDOW,
    Weights,
    found_families,
    refresh,
    reweight,
)
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.kernels.lanes import Array

FAMILY_LIFE = 8  # days
COLLAPSED = 0.02  # an effective sample under this share of the particles
_EXTRA_EFFORT = 5  # times the daily sweeps, after a collapse or a correction
_DAILY_WORK = 1_000_000  # sweeps × days × blocks for a chain on an ordinary day
_DAILY_SWEEPS = (40, 160)  # the bounds on that
_RECENT_SPACING = 5  # sweeps between the draws that keep the parameters' summary current


@dataclass(frozen=True)
class Settings:
    """How hard to work. ``daily_sweeps`` of 0 suits them to the panel's size."""

    chains: int
    burn: int
    draws: int
    particles: int
    daily_sweeps: int
    seed: int
    threads: int
    priors: Priors = Priors()  # noqa: RUF009 (a named tuple is immutable)

    @property
    def families(self) -> int:
        """The particles, rounded up to whole families."""
        return -(-self.particles // FAMILY)


@dataclass(frozen=True)
class Posterior:
    """All that tomorrow needs from today."""

    chains: State
    particles: State  # oldest family first
    steps: Array
    draws: Array  # (chains, draws, parameters, series), oldest first

    def to_arrays(self) -> dict[str, Array]:
        """Plain named arrays, for a checkpoint."""
        arrays = {"steps": self.steps, "draws": self.draws}
        for name, states in ("chains", self.chains), ("particles", self.particles):
            arrays |= {f"{name}.{field}": array for field, array in states._asdict().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """The reverse of `to_arrays`."""
        chains, particles = (
            State(*(arrays[f"{name}.{field}"] for field in State._fields))
            for name in ("chains", "particles")
        )
        return cls(chains, particles, arrays["steps"], arrays["draws"])


class Estimate(NamedTuple):
    """A posterior and what it says."""

    posterior: Posterior
    signals: Array  # (signals, trailing days, markets), given all data: the last day is filtered
    risk: Array  # (2, levels, markets): VaR and ES of the next return
    weights: Weights | None  # only after an update


def fit(returns: Array, spans: Array, settings: Settings, tick: Callable[[int], None]) -> Estimate:
    """Start cold. ``tick`` is told of finished sweeps; the signals cover every day."""
    generator = np.random.default_rng([settings.seed, len(returns)])
    data = _layout(returns, spans)
    start = dispersed_start(data, settings.chains, generator)
    chains = Chains(data, start, None, settings.priors, generator, settings.threads, tick)
    chains.burn_in(settings.burn)
    run = chains.run(settings.draws, windows=settings.families, window_days=WINDOW)
    posterior = Posterior(chains.states, found_families(run.windows), chains.steps, run.draws)
    estimate = _conclude(posterior, returns, spans, settings, generator, None)
    # The particles measure the last day with less noise than the chains' kept draws do.
    run.signals[:, -1] = estimate.signals[:, -1]
    return estimate._replace(signals=run.signals)


def update(
    posterior: Posterior, returns: Array, spans: Array, settings: Settings, stale: bool = False
) -> Estimate:
    """Take in the last day of ``returns``; ``posterior``, for the days before, is left as it is.

    ``stale`` says that earlier returns were corrected, so that no particle can be trusted.
    """
    days = len(returns)
    if posterior.chains.factor.shape[1] != days - 1:
        raise ValueError("an update takes exactly one new day")
    generator = np.random.default_rng([settings.seed, days])
    means = daily_means(returns[:-1], spans[:-2])  # a prediction may not know today's return
    window = _window(returns, spans, means, posterior.particles)
    particles, weights = reweight(window, posterior.particles, generator)

    data = _layout(returns, spans)
    longer = select(posterior.chains, slice(None), np.minimum(np.arange(days), days - 2))
    chains = Chains(
        data, longer, posterior.steps, settings.priors, generator, settings.threads, lambda _: None
    )
    chains.draw_last_day()
    sweeps = settings.daily_sweeps or int(
        np.clip(_DAILY_WORK // (days * len(data.returns)), *_DAILY_SWEEPS)
    )
    born = -(-settings.families // FAMILY_LIFE)
    count = len(particles.factor)
    if stale or weights.ess < COLLAPSED * count or count != settings.families * FAMILY:
        sweeps, born = sweeps * _EXTRA_EFFORT, settings.families
    settling = sweeps // 4
    chains.run(settling, draws=0)
    run = chains.run(sweeps - settling, -(-(sweeps - settling) // _RECENT_SPACING), born, WINDOW)

    survivors = select(particles, slice(count - (settings.families - born) * FAMILY, count))
    draws = np.concatenate([posterior.draws, run.draws], axis=1)[:, -MOST_DRAWS:]
    particles = join([survivors, found_families(run.windows)])
    posterior = Posterior(chains.states, particles, chains.steps, draws)
    return _conclude(posterior, returns, spans, settings, generator, weights)


def _layout(returns: Array, spans: Array) -> Data:
    return prepare(returns, spans[:-1], daily_means(returns, spans[:-1]))


def _window(returns: Array, spans: Array, means: Array, particles: State) -> Data:
    days = particles.factor.shape[1]
    return prepare(returns[-days:], spans[-days - 1 : -1], means)


def _conclude(
    posterior: Posterior,
    returns: Array,
    spans: Array,
    settings: Settings,
    generator: np.random.Generator,
    weights: Weights | None,
) -> Estimate:
    """Refresh the particles, and read the signals and the forecast off them."""
    means, ahead = daily_means(returns, spans[:-1]), np.minimum(spans[-1], LONGEST_SPAN)
    window = _window(returns, spans, means, posterior.particles)
    signals, scenarios = refresh(
        window, posterior.particles, settings.priors, ahead, generator, settings.threads
    )
    risk = value_at_risk(scenarios, ahead * means)
    if not (np.isfinite(signals).all() and np.isfinite(risk).all()):
        raise FloatingPointError("a signal or forecast is not finite")
    # The window's first half lies too near its fixed first day to improve on earlier estimates.
    return Estimate(posterior, signals[:, WINDOW // 2 :], risk, weights)
