"""A cold fit, in rounds, so that it can stop when the chains have converged, or pause.

The arguments are as in `posterior`. Each round's random numbers follow from the sweeps before it,
so a fit that is saved and resumed between rounds equals one that ran through.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.data import daily_means, prepare
from spillwatch.estimators.contagion.focus import Focus, reordered, reordered_states
from spillwatch.estimators.contagion.model import GROUP_LOADING, LAG, MU, estimated, join, select
from spillwatch.estimators.contagion.particles import FAMILY, WINDOW
from spillwatch.estimators.contagion.posterior import Day, Estimate, Posterior, Settings
from spillwatch.estimators.contagion.proposals import first_steps, tuned_steps
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.contagion.structure import Structure, find
from spillwatch.estimators.fitting import MOST_DRAWS, Fit, checks, thinned
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT, Remote, Tick

# A fit goes on past convergence to these, unless it has made so many sweeps × days × blocks.
PRECISE_RHAT, PRECISE_ESS, _AFFORDABLE = 1.01, 400.0, 600_000_000
_ROUND_WORK, _ROUND_RANGE = 4_000_000, (60, 300)  # of one chain in the shortest round; its sweeps
_BURN_WORK, _BURN_RANGE = 6_000_000, (300, 500)  # the same for the default's burn-in
_UNJUDGED = 5  # times as long, if the number of sweeps is fixed
_FEWEST_TO_JUDGE = 50  # draws of a chain, for a focus
_WARM_SHARE = 0.1  # of the burn-in, for chains that start from a posterior


class ColdFit(Fit):
    """`burn_in` or `restore` it, `run` the rounds that it has `planned`, and `conclude`."""

    growth = 0.15

    def __init__(
        self,
        returns: Array,
        spans: Array,
        settings: Settings,
        ahead: Array | int = 1,
        remote: Remote | None = None,
    ) -> None:
        priors = settings.priors
        structure = (
            find(returns, spans[:-1]) if priors.scatter else Structure.plain(returns.shape[1])
        )
        self._day, self._settings = Day(returns, spans, ahead, settings, structure), settings
        self._returns, self._spans = returns, spans[:-1]
        self._remote, data = remote, self._day.data
        self._rows, self.is_warm = data.returns[..., 0].size, False
        shortest = int(np.clip(_ROUND_WORK // self._rows, *_ROUND_RANGE))
        super().__init__(settings.draws, shortest * (_UNJUDGED if settings.draws else 1))
        self._signals = np.zeros((), np.float32)
        self._own_sweeps = np.zeros(structure.series)  # of a chain, those of a focus included
        self._focus = Focus.first(structure, not settings.draws)
        start = dispersed_start(data, settings.chains, self._day.generator, priors, structure)
        self._posterior = Posterior(
            chains=start,
            particles=select(start, slice(0), slice(-WINDOW, None)),
            steps=first_steps(structure.series, priors.scatter),
            draws=np.empty((settings.chains, 0, priors.rows, structure.series), np.float32),
            structure=structure,
        )

    @property
    def finished(self) -> bool:
        """See `Fit`."""
        is_precise = self.rhat <= PRECISE_RHAT and self.ess >= PRECISE_ESS
        work = self.sweeps * self._settings.chains * self._rows
        return self.converged and (is_precise or work >= _AFFORDABLE or not self._settings.precise)

    def start_from(self, last: Posterior) -> None:
        """Take the chains of a posterior of the same returns and priors, if that is sound.

        They must be as many, have converged, and know the groups and lags that were just found.
        """
        now, found, known = self._posterior, self._posterior.structure, last.structure
        same = np.array_equal(found.group, known.group) and np.array_equal(
            found.lag != 0, known.lag != 0
        )
        shapes = [(one.chains.loading.shape, one.steps.shape) for one in (last, now)]
        if same and shapes[0] == shapes[1]:
            rhat, ess = self._checks(last.draws)
            self.is_warm = bool(rhat.max() <= LARGEST_RHAT and ess.min() >= ENOUGH_ESS)
        if self.is_warm:
            chains = select(last.chains, slice(None))
            chains.parameters[:, :, GROUP_LOADING] = now.chains.parameters[:, :, GROUP_LOADING]
            self._posterior = replace(now, chains=chains, steps=last.steps)

    def burn(self, sweeps: int) -> int:
        """See `Fit`."""
        settings = self._settings
        if settings.suits_burn and settings.priors.scatter and not settings.draws:
            sweeps = min(sweeps, int(np.clip(_BURN_WORK // self._rows, *_BURN_RANGE)))
        return math.ceil(_WARM_SHARE * sweeps) if self.is_warm else sweeps

    def burn_in(self, tick: Tick) -> None:
        """Unless the start is warm, the Metropolis steps are tuned on the way."""
        chains, sweeps = self._chains(1, tick), self.burn(self._settings.burn)
        draws = chains.run(sweeps).draws if self.is_warm else chains.burn_in(sweeps)
        self._posterior = replace(self._posterior, chains=chains.states, steps=chains.steps)
        self._refocus([self._inefficiency(draws, sweeps // 2, self._sweeps_of(sweeps // 2))])

    def run(self, sweeps: int, tick: Tick) -> None:
        """The proposals are then tuned again on all draws. That changes them less each time."""
        settings, old, share = self._settings, self._posterior, sweeps / (self.sweeps + sweeps)
        particles = settings.families * FAMILY
        draws = self._share(sweeps, MOST_DRAWS)
        chains = self._chains(2 + self.sweeps, tick)
        new = chains.run(sweeps, draws, round(share * particles), signals=True)
        new, states = self._focus.undone(new, chains.states)
        del chains
        assert new.signals is not None
        older = thinned(old.draws.shape[1], MOST_DRAWS - new.draws.shape[1])
        survivors = thinned(len(old.particles.factor), particles - len(new.particles.factor))
        kept = np.concatenate([old.draws[:, older], new.draws], axis=1)
        enough = kept.shape[1] >= min(MOST_DRAWS // 2, 2 * self._shortest)
        self._posterior = replace(
            old,
            chains=states,
            particles=join([select(old.particles, survivors), new.particles]),
            steps=tuned_steps(kept, old.structure.markets) if enough else old.steps,
            draws=kept,
        )
        self._signals = (1 - share) * self._signals + share * new.signals
        self.sweeps += sweeps
        self._own_sweeps = self._own_sweeps + (own := self._sweeps_of(sweeps))
        self._judge(*(found := self._checks(kept)))
        # A chain that is caught in a rare mode shows in the last round long before it does in all.
        overall = self._inefficiency(kept, self.sweeps, self._own_sweeps, found)
        self._refocus([overall, self._inefficiency(new.draws, sweeps, own)])

    def conclude(self) -> Estimate:
        """The signals cover every day."""
        posterior = self._posterior
        moved = replace(posterior, particles=select(posterior.particles, slice(None)))
        estimate, signals = self._day.conclude(moved, None), self._signals.astype(float)
        # The particles measure the last day with less noise than the chains' kept draws do.
        signals[:, -1] = estimate.signals[:, -1]
        return estimate._replace(signals=signals)

    def to_arrays(self) -> dict[str, Array]:
        """All that `restore` needs, once a round has run."""
        own = {"signals": self._signals, "sweeps": np.array(self.sweeps)}
        focus = {"focus.order": self._focus.order, "focus.repeats": self._focus.repeats}
        return self._posterior.to_arrays() | own | focus | {"own_sweeps": self._own_sweeps}

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Go on from where a fit of the same data and settings stood."""
        self._posterior = Posterior.from_arrays(arrays)
        self._signals, self.sweeps = arrays["signals"], int(arrays["sweeps"])
        self._own_sweeps = arrays.get("own_sweeps", self._own_sweeps + self.sweeps)
        if len(self._signals) < len(SIGNALS):  # version 0.1.0 had no own risk and no scatter
            self._signals = np.insert(
                self._signals, [SIGNALS.index("own_risk")] * 2, np.nan, axis=0
            )
        self._judge(*self._checks(self._posterior.draws))
        if "focus.order" in arrays:
            self._focus = Focus(arrays["focus.order"], arrays["focus.repeats"])

    def _chains(self, stage: int, tick: Tick) -> Chains:
        """With the markets in the order of the focus."""
        settings, data, now, focus = self._settings, self._day.data, self._posterior, self._focus
        generator = np.random.default_rng([settings.seed, data.returns.shape[1], stage])
        states, steps, order = now.chains, now.steps, focus.order
        if focus.repeats.any():
            returns, spans = self._returns[:, order], self._spans[:, order]
            structure = Structure(*(one[order] for one in now.structure))
            data = prepare(returns, spans, daily_means(returns, spans), structure)
            states, steps = reordered_states(states, order), reordered(steps, order)
        priors, threads = settings.priors, settings.threads
        return Chains(
            data,
            states,
            steps,
            priors,
            generator,
            threads,
            tick,
            self._remote,
            focus.repeats.tolist(),
        )

    def _checks(self, draws: Array) -> tuple[Array, Array]:
        """Of each `estimated` quantity."""
        parameter, series = estimated(self._posterior.structure, self._settings.priors)
        chosen = parameter * draws.shape[-1] + series
        return checks(draws.reshape(*draws.shape[:2], -1), self._settings.threads, chosen=chosen)

    def _sweeps_of(self, sweeps: int) -> Array:
        """Each series' own, in so many sweeps of all."""
        return sweeps * self._focus.sweeps(self._posterior.structure.series)

    def _inefficiency(
        self, draws: Array, sweeps: int, own: Array, found: tuple[Array, Array] | None = None
    ) -> Array | None:
        """Each series' ``own`` sweeps a draw, and last the shared parameters' ``sweeps`` a draw.

        None if the draws are too few to tell, or the fit has a fixed number of sweeps.
        """
        if draws.shape[1] < _FEWEST_TO_JUDGE or self._settings.draws:
            return None
        rhat, ess = found or self._checks(draws)
        # A chain's effective draws. R-hat can show a lack in the tails that the ESS does not.
        worth = np.minimum(ess / len(draws), 4 / np.maximum(rhat**2 - 1, 1e-9)).clip(1)
        parameter, series = estimated(self._posterior.structure, self._settings.priors)
        least = np.full(len(own) + 1, np.inf)
        is_own = (parameter < LAG) & (parameter != MU)  # μ moves with the scatter's level
        np.minimum.at(least, np.where(is_own, series, len(own)), worth)
        return np.asarray(np.append(own, sweeps) / least)

    def _refocus(self, measured: list[Array | None]) -> None:
        """By each series' worst of these inefficiencies, and the shared parameters' first."""
        if known := [one for one in measured if one is not None]:
            worst = np.max(known, axis=0)[:-1]
            self._focus = Focus.of(worst, self._posterior.structure, known[0][-1])
