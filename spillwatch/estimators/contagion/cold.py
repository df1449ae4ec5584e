"""A cold fit, in rounds, so that it can stop when the chains have converged, or pause.

The arguments are as in `posterior`. Each round's random numbers follow from the sweeps before it,
so a fit that is saved and resumed between rounds equals one that ran through.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.model import estimated, join, select
from spillwatch.estimators.contagion.particles import FAMILY, WINDOW
from spillwatch.estimators.contagion.posterior import Day, Estimate, Posterior, Settings
from spillwatch.estimators.contagion.proposals import first_steps, tuned_steps
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.contagion.structure import Structure, find
from spillwatch.estimators.fitting import MOST_DRAWS, Fit, thinned
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import Remote, Tick


class ColdFit(Fit):
    """`burn_in` or `restore` it, `run` the rounds that it has `planned`, and `conclude`."""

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
        self._remote, data = remote, self._day.data
        super().__init__(settings.draws)
        self._signals = np.zeros(())
        start = dispersed_start(data, settings.chains, self._day.generator, priors, structure)
        self._posterior = Posterior(
            chains=start,
            particles=select(start, slice(0), slice(-WINDOW, None)),
            steps=first_steps(structure.series, priors.scatter),
            draws=np.empty((settings.chains, 0, priors.rows, structure.series), np.float32),
            structure=structure,
        )

    def burn_in(self, tick: Tick) -> None:
        """The Metropolis steps are tuned on the way."""
        chains = self._chains(1, tick)
        chains.burn_in(self._settings.burn)
        self._posterior = replace(self._posterior, chains=chains.states, steps=chains.steps)

    def run(self, sweeps: int, tick: Tick) -> None:
        """The proposals are then tuned again on all draws. That changes them less each time."""
        settings, old, share = self._settings, self._posterior, sweeps / (self.sweeps + sweeps)
        particles = settings.families * FAMILY
        draws = self._share(sweeps, MOST_DRAWS)
        chains = self._chains(2 + self.sweeps, tick)
        new = chains.run(sweeps, draws, round(share * particles), signals=True)
        assert new.signals is not None
        older = thinned(old.draws.shape[1], MOST_DRAWS - new.draws.shape[1])
        survivors = thinned(len(old.particles.factor), particles - len(new.particles.factor))
        kept = np.concatenate([old.draws[:, older], new.draws], axis=1)
        enough = kept.shape[1] >= MOST_DRAWS // 2
        self._posterior = replace(
            old,
            chains=chains.states,
            particles=join([select(old.particles, survivors), new.particles]),
            steps=tuned_steps(kept, old.structure.markets) if enough else chains.steps,
            draws=kept,
        )
        self._signals = (1 - share) * self._signals + share * new.signals
        self.sweeps += sweeps
        self._diagnose()

    def conclude(self) -> Estimate:
        """The signals cover every day."""
        posterior = self._posterior
        moved = replace(posterior, particles=select(posterior.particles, slice(None)))
        estimate, signals = self._day.conclude(moved, None), self._signals.copy()
        # The particles measure the last day with less noise than the chains' kept draws do.
        signals[:, -1] = estimate.signals[:, -1]
        return estimate._replace(signals=signals)

    def to_arrays(self) -> dict[str, Array]:
        """All that `restore` needs, once a round has run."""
        own = {"signals": self._signals, "sweeps": np.array(self.sweeps)}
        return self._posterior.to_arrays() | own

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Go on from where a fit of the same data and settings stood."""
        self._posterior = Posterior.from_arrays(arrays)
        self._signals, self.sweeps = arrays["signals"], int(arrays["sweeps"])
        if len(self._signals) < len(SIGNALS):  # version 0.1.0 had no own risk and no scatter
            self._signals = np.insert(
                self._signals, [SIGNALS.index("own_risk")] * 2, np.nan, axis=0
            )
        self._diagnose()

    def _chains(self, stage: int, tick: Tick) -> Chains:
        settings, data, now = self._settings, self._day.data, self._posterior
        generator = np.random.default_rng([settings.seed, data.returns.shape[1], stage])
        return Chains(
            data,
            now.chains,
            now.steps,
            settings.priors,
            generator,
            settings.threads,
            tick,
            self._remote,
        )

    def _diagnose(self) -> None:
        parameter, series = estimated(self._posterior.structure, self._settings.priors)
        self._judge(self._posterior.draws[:, :, parameter, series], self._settings.threads)
