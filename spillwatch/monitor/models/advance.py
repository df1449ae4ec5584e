"""A weekly or monthly model on stored values: a cold fit, or one period on from a checkpoint."""

import hashlib
import json
import logging
from dataclasses import dataclass
from datetime import date
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.ingest import periods
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.config import Config
from spillwatch.monitor.models.job import Job
from spillwatch.monitor.progress import Progress, silent
from spillwatch.records import Checkpoint, Findings

_FORMAT = 1  # of the checkpoints' arrays
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Course:
    """One model, and the data that it may see."""

    model: str
    config: Config
    data: MarketData
    progress: Progress

    def ends(self, until: date | None, today: date) -> list[date]:
        """The dates of the finished periods. Only the model's own markets can finish one."""
        settings = self.config.models[self.model]
        settings.check_names(self.model, self.data.kinds)
        if (last := self._chosen(None).values.last_valid_index()) is None:
            raise InputError(f"{self.model}: none of its markets is switched on")
        through = min(until or date.max, pd.Timestamp(str(last)).date())
        try:
            return periods.finished(self._chosen(through), settings.frequency, through, today)
        except InputError as error:
            raise InputError(f"{self.model}: {error}") from None

    def is_later(self, day: date, other: date | None) -> bool:
        """Whether ``day`` lies in a later period."""
        frequency = self.config.models[self.model].frequency
        return not other or periods.period_of(day, frequency) > periods.period_of(other, frequency)

    def fit(self, ends: list[date]) -> Findings:
        """Cold, up to the last of the `ends`."""
        if not ends:
            raise InputError(f"{self.model}: too few periods to fit: none is finished")
        return self.run(ends[-1])

    def run(self, day: date, earlier: Checkpoint | None = None) -> Findings:
        """The period that ends on ``day``. A checkpoint that no longer fits is given up."""
        settings, returns = self.config.models[self.model], self._returns(day)
        was, now = earlier.description if earlier else {}, self._describe(returns.iloc[:-1])
        for key, change in (
            ("format", "the checkpoint is in another format"),
            ("settings", "its settings or the returns' basis have changed"),
            ("markets", "the set of markets has changed"),
            ("periods", "earlier periods were added or dropped"),
        ):
            if earlier and was.get(key) != now[key]:
                _log.warning("Refitting %s on %s, because %s", self.model, day, change)
                earlier = None
        arrays, stale = earlier.arrays if earlier else None, was.get("returns") != now["returns"]
        if arrays and stale:
            _log.warning("Repairing %s on %s, because earlier values changed", self.model, day)
        config, progress = self.config, silent if earlier else self.progress
        job = Job(self.model, returns, config.seed, config.threads, progress, arrays, stale)
        try:
            import_module(f"{__package__}.{self.model}.estimate").estimate(settings, job)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            when, market = returns.abs().stack().idxmax()  # type: ignore[misc]
            raise SpillwatchError(
                f"{self.model} broke down on {day} ({error}), and that period is not published. "
                f"Check the data: the largest return is in {market} on {when:%Y-%m-%d}"
            ) from error
        densities, sizes = zip(*job.weights, strict=True) if job.weights else ((), ())
        return Findings(
            self.model,
            Checkpoint(day, self._describe(returns), job.arrays),
            job.cold,
            *job.tables(),
            log_density=sum(densities) if densities else None,
            particle_ess=min(sizes, default=None),
            notes=job.notes,
        )

    def _chosen(self, until: date | None) -> MarketData:
        settings, monitored = self.config.models[self.model], self.data.monitored
        markets = [one for one in monitored if one in (settings.markets or monitored)]
        return (self.data.until(pd.Timestamp(until)) if until else self.data).only(markets)

    def _returns(self, day: date) -> pd.DataFrame:
        settings = self.config.models[self.model]
        chosen = self._chosen(day)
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
                f"{self.model}: too few markets or periods to fit: {returns.shape[1]} up to {day} "
                f"have {need}, and it needs {settings.fewest_markets}{causes}"
            )
        for market, reason in reasons.items():
            if chosen.values[market].count():
                _log.warning("%s is left out of %s on %s: %s", market, self.model, day, reason)
        return returns[returns.notna().any(axis=1).cummax()]

    def _describe(self, returns: pd.DataFrame) -> dict[str, Any]:
        """What a posterior on these returns depends on."""
        settings = self.config.models[self.model]
        values = returns.fillna(np.inf).to_numpy(
            np.float32
        )  # another machine's last bit is no change
        return {
            "format": _FORMAT,
            "settings": json.dumps([settings.definition(), self.data.basis], sort_keys=True),
            "markets": list(returns.columns),
            "periods": [str(periods.period_of(returns.index[0], settings.frequency)), len(returns)],
            "returns": hashlib.sha256(values.tobytes()).hexdigest(),
        }
