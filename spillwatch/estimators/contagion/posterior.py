"""The posterior as a checkpoint holds it, and how it is carried on by a day.

Every function takes ``returns`` (days, markets), in percent with NaN where missing, and ``spans``
(days + 1, markets): the days that each return covers, the last row being for the next one.
``ahead`` says how many of that one's days are still to come; it is more than 1 before a holiday.
Random numbers follow from the seed and the number of days alone, so a day's result does not
depend on what else was run in the same process.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.data import Data, daily_means, prepare
from spillwatch.estimators.contagion.forecast import value_at_risk
from spillwatch.estimators.contagion.model import (
    PARAMETERS,
    Priors,
    State,
    join,
    one_day_on,
    select,
)
from spillwatch.estimators.contagion.particles import (
    FAMILY,
    WINDOW,
    Weights,
    is_wide,
    refresh,
    reweight,
)
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.fitting import MOST_DRAWS
from spillwatch.estimators.kernels.lanes import Array, aligned
from spillwatch.records import LONGEST_SPAN, Remote

FAMILY_LIFE = 8  # days
COLLAPSED = 0.02  # an effective sample under this share of the particles
_STRAINED = 0.08  # for one block of a wide panel, that share says as much
_EXTRA_EFFORT = 9  # times the daily sweeps, after a collapse or a correction
# A chain's sweeps × days × blocks on an ordinary day, and its fewest sweeps. A scatter's cost more.
_DAILY_WORK, _DAILY_WORK_WITH_SCATTER = (400_000, 16), (100_000, 12)
_MOST_SWEEPS, _MOST_RENEWING_SWEEPS = 160, 2400
_CRASH = 0.05  # an effective sample under this share of the particles
_DOUBT, _MATERIAL = 0.05, 0.25  # the variance of a market's regime; its effect, in points
_CRASH_EFFORT, _CRASH_WORK, _MOST_CRASH_SWEEPS = 50, 20_000_000, 2000
_MOST_SETTLING_SWEEPS = 100  # discarded while the chains take in the new day
_RECENT_SPACING = 5  # sweeps between the draws that keep the parameters' summary current


@dataclass(frozen=True)
class Settings:
    """How hard to work.

    ``draws`` of 0 goes on until the chains converge, and ``daily_sweeps`` of 0 suits the panel.
    """

    chains: int
    burn: int
    draws: int
    particles: int
    daily_sweeps: int
    seed: int
    threads: int
    priors: Priors = Priors()  # noqa: RUF009 (a named tuple is immutable)
    forecast: bool = True  # whether to draw scenarios of the next return
    precise: bool = True  # whether a fit goes on past convergence; see `ColdFit`
    suits_burn: bool = False  # whether a large panel may have less than ``burn``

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
    structure: Structure

    def to_arrays(self) -> dict[str, Array]:
        """Plain named arrays, for a checkpoint."""
        arrays = {"steps": self.steps, "draws": self.draws}
        for name in "chains", "particles", "structure":
            parts = getattr(self, name)._asdict()
            arrays |= {f"{name}.{field}": array for field, array in parts.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        """The reverse of `to_arrays`."""
        if "structure.group" not in arrays:
            arrays = _with_extensions_at_zero(arrays)
        chains, particles = (
            State(*(arrays[f"{name}.{field}"] for field in State._fields))
            for name in ("chains", "particles")
        )
        structure = Structure(*(arrays[f"structure.{field}"] for field in Structure._fields))
        return cls(chains, particles, arrays["steps"], arrays["draws"], structure)


def _with_extensions_at_zero(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays of version 0.1.0, which knew only the paper's model."""
    plain = Structure.plain(arrays["draws"].shape[-1] - 1)
    added = {f"structure.{field}": array for field, array in plain._asdict().items()}
    for name in "chains", "particles":
        parameters, factor = arrays[f"{name}.parameters"], arrays[f"{name}.factor"]
        rows = (0, 0), (0, 0), (0, len(PARAMETERS) - parameters.shape[2]), (0, 0)
        added[f"{name}.parameters"] = aligned(np.pad(parameters, rows))
        added[f"{name}.low"] = np.zeros_like(arrays[f"{name}.regime"])
        added[f"{name}.common"] = np.zeros((len(factor), 2, factor.shape[1]))
    return {**arrays, **added}


class Estimate(NamedTuple):
    """A posterior and what it says."""

    posterior: Posterior
    signals: Array  # (signals, trailing days, markets), given all data: the last day is filtered
    weights: Weights | None  # only after an update
    scenarios: Array  # the next return as a mixture of normals: see `draw_scenarios`
    drift: Array  # (markets,): to be added to its means

    @property
    def risk(self) -> Array:
        """VaR and ES of the next return, (2, levels, markets), solved anew on each call."""
        if not np.isfinite(risk := value_at_risk(self.scenarios, self.drift)).all():
            raise FloatingPointError("a forecast is not finite")
        return risk


def update(
    posterior: Posterior,
    returns: Array,
    spans: Array,
    settings: Settings,
    stale: bool = False,
    ahead: Array | int = 1,
    remote: Remote | None = None,
) -> Estimate:
    """Take in the last day of ``returns``; ``posterior``, for the days before, is left as it is.

    ``stale`` says that earlier returns were corrected, so that no particle can be trusted.
    """
    days, count = len(returns), len(posterior.particles.factor)
    if posterior.chains.factor.shape[1] != days - 1:
        raise ValueError("an update takes exactly one new day")
    day = Day(returns, spans, ahead, settings, posterior.structure)
    foreseen = daily_means(returns[:-1], spans[:-2])  # a prediction may not know today's return
    particles, weights = reweight(
        day.window(foreseen), posterior.particles, day.generator, settings.threads
    )
    least = _STRAINED if is_wide(day.data) else COLLAPSED
    renew = stale or weights.ess < least * count or count != settings.families * FAMILY

    priors, threads, families = settings.priors, settings.threads, settings.families
    chains = Chains(
        day.data,
        one_day_on(posterior.chains, 0),
        posterior.steps,
        priors,
        day.generator,
        threads,
        lambda _: None,
        remote,
    )
    chains.draw_last_day()
    moved = replace(posterior, particles=particles)
    del particles  # they are large, and are soon replaced
    born = families if renew else -(-families // FAMILY_LIFE)
    sweeps = _daily_sweeps(settings, day.data, renew)
    moved = _sweep_on(moved, chains, sweeps, born, families, np.arange(0))
    estimate = day.conclude(moved, weights)
    if weights.ess < _CRASH * count and (sweeps := _crash_sweeps(settings, day.data, estimate)):
        struck = np.flatnonzero(np.abs(estimate.signals[1, -1]) > _MATERIAL)
        moved = _sweep_on(moved, chains, sweeps, families, families, struck)
        estimate = day.conclude(moved, weights)
    return estimate


def rewind(
    posterior: Posterior, returns: Array, spans: Array, settings: Settings, ahead: Array | int = 1
) -> Estimate:
    """The posterior for ``returns``, from one that has further days.

    Its chains are cut back and only serve as the start; every particle is drawn anew.
    """
    day = Day(returns, spans, ahead, settings, posterior.structure)
    shorter = select(posterior.chains, slice(None), slice(len(returns)))
    priors, threads, families = settings.priors, settings.threads, settings.families
    chains = Chains(
        day.data, shorter, posterior.steps, priors, day.generator, threads, lambda _: None
    )
    sweeps = _daily_sweeps(settings, day.data, True)
    moved = _sweep_on(posterior, chains, sweeps, families, families, np.arange(0))
    return day.conclude(moved, None)


def _sweep_on(
    posterior: Posterior, chains: Chains, sweeps: int, born: int, families: int, struck: Array
) -> Posterior:
    """Run the chains, and let their draws replace the ``born`` oldest families.

    For markets that a crash has ``struck``, the draws from before it are of another posterior.
    """
    kept = sweeps - min(sweeps // 4, _MOST_SETTLING_SWEEPS)
    run = chains.run(sweeps, -(-kept // _RECENT_SPACING), born * FAMILY, settling=sweeps - kept)
    first = len(posterior.particles.factor) - (families - born) * FAMILY
    survivors = State(*(array[first:] for array in posterior.particles))
    old = max(posterior.draws.shape[1] + run.draws.shape[1] - MOST_DRAWS, 0)
    draws = np.concatenate([posterior.draws[:, old:], run.draws[:, -MOST_DRAWS:]], axis=1)
    stretched = np.arange(draws.shape[1]) * run.draws.shape[1] // draws.shape[1]
    for market in struck:
        draws[..., market] = run.draws[..., market][:, stretched]
    particles = join([survivors, run.particles])
    return replace(posterior, chains=chains.states, particles=particles, draws=draws)


def _crash_sweeps(settings: Settings, data: Data, estimate: Estimate) -> int:
    """The further sweeps that a crash is worth: none unless some market's regime is in doubt.

    Such a day moves γ and q, which take the chains about a hundred sweeps to draw anew.
    """
    p_high, effect = estimate.signals[:2, -1]
    doubtful = (p_high * (1 - p_high) > _DOUBT) & (np.abs(effect) > _MATERIAL)
    if not (settings.priors.scatter and doubtful.any()):
        return 0
    sweeps = _CRASH_EFFORT * settings.daily_sweeps or _CRASH_WORK // data.returns[..., 0].size
    return min(sweeps, _MOST_CRASH_SWEEPS) if sweeps > _daily_sweeps(settings, data, True) else 0


def _daily_sweeps(settings: Settings, data: Data, renew: bool) -> int:
    """A fixed amount of work: a short panel, whose parameters are the less certain, gets more."""
    effort = _EXTRA_EFFORT if renew else 1
    if settings.daily_sweeps:
        return effort * settings.daily_sweeps
    blocks, days, _ = data.returns.shape
    work, fewest = _DAILY_WORK_WITH_SCATTER if settings.priors.scatter else _DAILY_WORK
    sweeps = effort * max(work // (days * blocks), fewest)
    return int(min(sweeps, _MOST_RENEWING_SWEEPS if renew else _MOST_SWEEPS))


class Day:
    """One day's data and random numbers, and the steps that a fit and an update share."""

    def __init__(
        self,
        returns: Array,
        spans: Array,
        ahead: Array | int,
        settings: Settings,
        structure: Structure,
    ) -> None:
        self._structure = structure
        self._returns, self._spans, self._settings = returns, spans[:-1], settings
        self._ahead = np.minimum(ahead, np.minimum(spans[-1], LONGEST_SPAN))
        self._missed = np.minimum(spans[-1], LONGEST_SPAN) - self._ahead
        self._means = daily_means(returns, self._spans)
        self.data = prepare(returns, self._spans, self._means, structure)
        self.generator = np.random.default_rng([settings.seed, len(returns)])

    def window(self, means: Array) -> Data:
        """The particles' days, centred on ``means``."""
        return prepare(self._returns[-WINDOW:], self._spans[-WINDOW:], means, self._structure)

    def conclude(self, posterior: Posterior, weights: Weights | None) -> Estimate:
        """Refresh the particles, and read the signals and the forecast off them."""
        settings, window = self._settings, self.window(self._means)
        signals, scenarios = refresh(
            window,
            posterior.particles,
            settings.priors,
            self._missed,
            self._ahead,
            self.generator,
            settings.threads,
            settings.forecast,
        )
        drift = (self._missed + self._ahead) * self._means
        if not np.isfinite(signals).all():
            raise FloatingPointError("a signal is not finite")
        return Estimate(posterior, signals, weights, scenarios, drift)
