"""A weekly or monthly model, as the cycle runs it."""

import hashlib
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, cast

import numpy as np
import pandas as pd

from spillwatch.alerts.measures import Figure, MeasureRule
from spillwatch.errors import InputError
from spillwatch.ingest import periods
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import registry
from spillwatch.monitor.models.fitting import FitCheckpoint
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.models.protocol import Arrays, Model, Sample
from spillwatch.monitor.progress import silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert, Checkpoint, Remote, Results

_FORMAT = 1  # of the checkpoints' arrays
_log = logging.getLogger(__name__)


class PeriodicModel(Model):
    """Its figures are rows of ``measures``, from the ``estimate`` in its own folder."""

    @property
    def settings(self) -> Periodic:
        """Its table of the config."""
        return cast(Periodic, self.config.models[self.name])

    def dates(self, data: MarketData, until: date | None, today: date) -> list[date]:
        """Those of the finished periods. Only the model's own markets can finish one."""
        self.settings.check_names(self.name, data.kinds)
        if (last := self.chosen(data).values.last_valid_index()) is None:
            raise InputError(f"{self.name}: none of its markets is switched on")
        through = min(until or date.max, pd.Timestamp(str(last)).date())
        chosen = self.chosen(data).until(pd.Timestamp(through))
        try:
            return periods.finished(chosen, self.settings.frequency, through, today)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def is_later(self, day: date, other: date | None) -> bool:
        """Whether ``day`` lies in a later period."""
        frequency = self.settings.frequency
        return not other or periods.period_of(day, frequency) > periods.period_of(other, frequency)

    def select(self, data: MarketData, day: date) -> Sample:
        """A row a period."""
        returns = self._returns(self.chosen(data).until(pd.Timestamp(day)), day)
        now, before = (self.describe(one, data) for one in (returns, returns.iloc[:-1]))
        return Sample(day, returns, now, before)

    def fit_cold(
        self, sample: Sample, earlier: Arrays, saved: FitCheckpoint | None, remote: Remote | None
    ) -> Results:
        """Nothing outlasts a fit."""
        return self._run(sample, progress=self.progress, saved=saved, remote=remote)

    def update(
        self, sample: Sample, earlier: Arrays, stale: bool, remote: Remote | None
    ) -> Results:
        """On a cluster it is one task."""
        if remote:
            there = replace(self, config=self.config.for_worker(), progress=silent)
            return cast(Results, next(remote(there.update, [(sample, earlier, stale, None)])))
        return self._run(sample, earlier=earlier, stale=stale, may_fit=self.may_fit)

    def evaluate(
        self, workspace: Workspace, data: MarketData, results: Results, firing: Sequence[Alert]
    ) -> tuple[dict[str, pd.DataFrame], list[Alert]]:
        """Each of its rules, on each subject's figures."""
        subjects: dict[str, dict[str, Figure]] = {}
        for row in results.published["measures"].to_dict("records"):
            figure = Figure(row["value"], row["low"], row["high"])
            subjects.setdefault(row["subject"], {})[row["measure"]] = figure
        rules = (cast(MeasureRule, self.config.alerts[kind]) for kind in self.settings.rules)
        day = results.checkpoint.date
        return {}, [alert for rule in rules for alert in rule.evaluate(day, subjects, firing)]

    def _run(self, sample: Sample, **given: Any) -> Results:
        given["first_names"] = dict(zip(sample.returns, sample.description["markets"], strict=True))
        given["prepared"] = sample.prepared
        job = Job(self.name, sample.returns, self.config.seed, self.config.threads, **given)
        registry.part(self.name, "estimate").estimate(self.settings, job)
        return job.results(Checkpoint(sample.date, sample.description, job.arrays))

    def chosen(self, data: MarketData) -> MarketData:
        """Its own markets."""
        monitored = data.monitored
        return data.only([one for one in monitored if one in (self.settings.markets or monitored)])

    def _returns(self, chosen: MarketData, day: date) -> pd.DataFrame:
        settings = self.settings
        returns = periods.period_returns(chosen, settings.frequency)
        need, counts = f"{settings.fewest_returns} {settings.frequency} returns", returns.count()
        reasons = {m: "its returns never vary" for m in returns if returns[m].std() < 1e-9}
        short = counts[counts < settings.fewest_returns]
        reasons |= {
            market: f"it has {count} of the {need} needed" for market, count in short.items()
        }
        returns = returns.drop(columns=list(reasons))
        if returns.shape[1] < settings.fewest_markets:
            causes = "".join(f"; {m} is left out, as {why}" for m, why in [*reasons.items()][:3])
            raise InputError(
                f"{self.name}: too few markets or periods to fit: {returns.shape[1]} up to {day} "
                f"have {need}, and it needs {settings.fewest_markets}{causes}"
            )
        for market, reason in reasons.items():
            if chosen.values[market].count():
                _log.warning("%s is left out of %s on %s: %s", market, self.name, day, reason)
        return returns[returns.notna().any(axis=1).cummax()]

    def describe(self, returns: pd.DataFrame, data: MarketData) -> dict[str, Any]:
        """What a posterior on these returns depends on."""
        settings = self.settings.renamed(data.first_name)
        # In single precision, so that another machine's last bit is no change.
        values = returns.fillna(np.inf).to_numpy(np.float32)
        return {
            "format": _FORMAT,
            "settings": json.dumps([settings.definition(), data.basis], sort_keys=True),
            "markets": [data.first_name(market) for market in returns.columns],
            "periods": [str(periods.period_of(returns.index[0], settings.frequency)), len(returns)],
            "returns": hashlib.sha256(values.tobytes()).hexdigest(),
        }


MODEL = PeriodicModel
