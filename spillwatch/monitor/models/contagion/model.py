"""The contagion model, as the cycle runs it."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.ahead import compiling_ahead
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.contagion.model import Priors
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models import fitting
from spillwatch.monitor.models.contagion import (
    evaluation,
    forecasts,
    last_check,
    specification,
    tables,
)
from spillwatch.monitor.models.contagion.selection import checked_panel
from spillwatch.monitor.models.contagion.settings import Contagion
from spillwatch.monitor.models.fitting import FitCheckpoint
from spillwatch.monitor.models.memory import Need, check
from spillwatch.monitor.models.protocol import Arrays, Model, Sample, changes, explained
from spillwatch.monitor.overlap import meanwhile
from spillwatch.records import Checkpoint, Panel, Remote, Results

_FORMAT = 2  # of the checkpoint's arrays
# Bytes, set a little above the peaks that benchmarks/scaling.py measures.
_A_CELL, _A_CHAINS_CELL = 300, 130  # a series and day
_A_PARTICLES_SERIES, _A_CHAINS_SERIES = 2_600, 220_000
_MOST_REWOUND = 20  # days; over more, a fit's start would know too much of what came later
_WARM = "Its chains started from the last posterior."
_log = logging.getLogger(__name__)


class ContagionModel(Model):
    """A sample's ``prepared`` is its `Panel`."""

    fills_gaps = True
    evaluate = staticmethod(evaluation.evaluate)

    def dates(self, data: MarketData, until: date | None, today: date) -> list[date]:
        """Every stored one that has begun somewhere."""
        last = min(until or date.max, today + timedelta(days=1))
        return [day for day in pd.DatetimeIndex(data.values.index).date if day <= last]

    def select(self, data: MarketData, day: date) -> Sample:
        """A panel that is too large for the memory is refused too."""
        (panel, left_out), own = checked_panel(data, day), self.config[Contagion]
        for market, reason in left_out.items():
            if data.values.loc[: pd.Timestamp(day), market].notna().any():
                _log.warning("%s is left out of the model on %s: %s", market, day, reason)
        days, markets = panel.returns.shape
        check(
            need(markets, days, own),
            f"{markets:,} markets by {days:,} days, with {own.chains} chains and "
            f"{own.particles:,} particles,",
            "Lower contagion.chains or contagion.particles, or split the panel",
        )
        now, before = (self._describe(panel, count, data) for count in (days, days - 1))
        return Sample(panel.dates[-1].date(), panel.frame, now, before, panel)

    def fit_cold(
        self, sample: Sample, earlier: Arrays, saved: FitCheckpoint | None, remote: Remote | None
    ) -> Results:
        """The record that the pool's weight rests on is taken over."""
        panel, settings = sample.prepared, settings_of(self.config)
        if np.median(np.diff(panel.dates.to_numpy())) > np.timedelta64(4, "D"):
            _log.warning(
                "The dates are not daily: each row counts as a day, and the priors suit days"
            )
        days, markets = panel.returns.shape
        if settings.priors.scatter and (problem := specification.separation_problem(markets, days)):
            _log.warning("%s", problem)
        fit = ColdFit(panel.returns, panel.spans, settings, panel.ahead, remote)
        label = f"Fitting {markets} markets, {days:,} days"
        if self.warm and self.warm.description == sample.description:
            fit.start_from(posterior.Posterior.from_arrays(self.warm.arrays))
        with compiling_ahead(settings.threads):
            ending = fitting.run(fit, self.config[Contagion], label, self.progress, saved)
            found, start = fit.conclude(), [_WARM] * fit.is_warm
            del fit
            results = self._results(sample, found, forecasts.lasting(earlier))
        notes = (
            *start,
            ending.reason,
            *tables.structure_notes(panel.markets, found.posterior.structure),
        )
        return replace(results, notes=notes, finished=ending.finished)

    def update(
        self, sample: Sample, earlier: Arrays, stale: bool, remote: Remote | None
    ) -> Results:
        """Only the chains go to a cluster. They are most of the work, and a fifth of the bytes."""
        panel, yesterday = sample.prepared, posterior.Posterior.from_arrays(earlier)
        spec, settings = self.config[Contagion].spec, settings_of(self.config)
        prepare = partial(forecasts.prepared, spec, panel, earlier, settings.seed)
        with meanwhile(prepare, settings.threads) as prepared:
            found = posterior.update(
                yesterday, panel.returns, panel.spans, settings, stale, panel.ahead, remote
            )
            return self._results(sample, found, earlier, prepared())

    def rewind(
        self, sample: Sample, later: Checkpoint, days: pd.DatetimeIndex, carried: Arrays
    ) -> Results | None:
        """If the sample's days are that checkpoint's first ones, and few are left."""
        panel, was, count = sample.prepared, later.description, len(sample.returns)
        cut = was | {"dates": _digest(days[:count])}
        known = was.get("dates") == _digest(days) and 0 <= len(days) - count <= _MOST_REWOUND
        if not known or changes(cut, sample.description):
            return None
        start, settings = posterior.Posterior.from_arrays(later.arrays), settings_of(self.config)
        with explained(self.name, sample.returns):
            found = posterior.rewind(start, panel.returns, panel.spans, settings, panel.ahead)
            regression = {k: one for k, one in later.arrays.items() if k.startswith("panel.")}
            return self._results(sample, found, regression | dict(carried))

    def memory(self, data: MarketData) -> Need:
        """See `Model`."""
        return need(len(data.monitored), len(data.values), self.config[Contagion])

    def as_fitted(self, description: Mapping[str, Any] | None) -> Self:
        """A posterior of the paper's model keeps its specification."""
        return replace(self, config=specification.in_force(self.config, description))

    def _describe(self, panel: Panel, days: int, data: MarketData) -> dict[str, Any]:
        priors = settings_of(self.config).priors
        used = priors if priors.scatter else priors[: priors._fields.index("scatter")]
        return {
            "format": _FORMAT,
            "settings": json.dumps([used, *filter(None, [data.basis])]),
            **({"scatter": True} if priors.scatter else {}),
            "markets": [data.first_name(market) for market in panel.markets],
            "dates": _digest(panel.dates[:days]),
            "returns": panel.digest(days),
        }

    def _results(
        self,
        sample: Sample,
        found: posterior.Estimate,
        earlier: Arrays,
        regressed: forecasts.Regression | None = None,
    ) -> Results:
        panel, settings, now = sample.prepared, settings_of(self.config), found.posterior
        spec = self.config[Contagion].spec
        regressed = regressed or forecasts.prepared(spec, panel, earlier, settings.seed)
        summary = partial(
            tables.parameters_table, panel.markets, now.draws, settings, now.structure
        )
        with meanwhile(summary, settings.threads) as parameters:
            forecast = forecasts.of(spec, panel, found, regressed, earlier, settings)
            live = tables.monitored(panel, 1)[0]
            checked = last_check.Checked.of(panel, forecast.risk, forecast.quantiles, live)
            figures, regimes = checked.figures, settings.priors.regimes
            rows = tables.of_day(panel, found.signals, figures, forecast.weight, regimes)
        arrays = now.to_arrays() | forecast.arrays | {last_check.KEY: checked.sizes}
        log_density, particle_ess = found.weights or (None, None)
        return Results(
            self.name,
            Checkpoint(sample.date, sample.description, arrays),
            found.weights is None,
            *rows,
            parameters(),
            log_density,
            particle_ess,
            forecast=forecasts.joint_forecast(panel, forecast, checked),
            carried=json.dumps(
                {k: v.tolist() for k, v in forecasts.lasting(forecast.arrays).items()}
            ),
        )


MODEL = ContagionModel


def _digest(dates: pd.DatetimeIndex) -> str:
    return hashlib.sha256(dates.to_numpy().astype("datetime64[D]").tobytes()).hexdigest()


def settings_of(config: Config) -> posterior.Settings:
    """The sampler's."""
    own = config[Contagion]
    effort = own.model_dump(include={"chains", "burn", "particles", "daily_sweeps", "precise"})
    pairs: dict[str, Any] = {
        name: tuple(map(float, pair)) for name, pair in own.prior_pairs.items()
    }
    spec = own.spec
    priors = Priors(**pairs, regimes=spec != "rw", scatter=spec == "scatter")
    return posterior.Settings(
        **effort,
        draws=0 if own.draws == "auto" else own.draws,
        seed=config.seed,
        threads=config.threads,
        priors=priors,
        forecast=spec in ("paper", "rw"),
        suits_burn="burn" not in own.model_fields_set,
    )


def need(markets: int, days: int, model: Contagion) -> Need:
    """For a panel of that size."""
    series = markets + 1 + -(markets + 1) % 8
    chain = series * (days * _A_CHAINS_CELL + _A_CHAINS_SERIES)
    shared = series * (days * _A_CELL + model.particles * _A_PARTICLES_SERIES)
    return Need(shared + model.chains * chain, 2 * chain)
