"""What the cycle asks of a model, and what every model gets in return.

A model says which dates it can publish, selects its returns, fits, updates and evaluates its
rules. Resuming a fit, the cluster, and the repair of a checkpoint are done here for all of them.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import SpillwatchError
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor import registry
from spillwatch.monitor.config.model import Sampled
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models import cluster, rewritten
from spillwatch.monitor.models.fitting import FitCheckpoint
from spillwatch.monitor.models.memory import Need
from spillwatch.monitor.progress import Progress, silent
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import OUTLOOK, Alert, Checkpoint, Remote, Results

Arrays = Mapping[str, NDArray[Any]]
# The keys of a checkpoint's description whose change calls for a cold fit.
_CHANGES = {
    "format": "the checkpoint is in another format",
    "settings": "its settings or the returns' basis have changed",
    "markets": "the set of markets has changed",
    "dates": "earlier dates were added or dropped",
    "periods": "earlier periods were added or dropped",
}
_log = logging.getLogger(__name__)


class Sample(NamedTuple):
    """The returns that a model sees on a date."""

    date: date  # of the last row
    returns: pd.DataFrame
    description: dict[str, Any]  # JSON: all that a posterior on them depends on
    previous: dict[str, Any]  # the same without the last row, as the last checkpoint should have it
    prepared: Any = None  # the returns in the model's own form, if it has one


@dataclass(frozen=True)
class Model(ABC):
    """It reads no database and writes no table, except in `evaluate`, which only reads."""

    fills_gaps: ClassVar[bool] = False  # whether a fit can publish a date before the last one

    name: str
    config: Config
    progress: Progress = silent
    folder: Path | None = None  # for keeping an unfinished fit
    may_fit: bool = True  # or else a step that needs a cold fit is refused
    warm: Checkpoint | None = None  # a posterior that a fit may start from

    @abstractmethod
    def dates(self, data: MarketData, until: date | None, today: date) -> list[date]:
        """Those on which it can publish."""

    @abstractmethod
    def select(self, data: MarketData, day: date) -> Sample:
        """Up to ``day``. Too few data are refused."""

    @abstractmethod
    def fit_cold(
        self, sample: Sample, earlier: Arrays, saved: FitCheckpoint | None, remote: Remote | None
    ) -> Results:
        """``earlier`` is any older checkpoint's, for what outlasts a fit."""

    @abstractmethod
    def update(
        self, sample: Sample, earlier: Arrays, stale: bool, remote: Remote | None
    ) -> Results:
        """Take in the last row. ``stale`` says that earlier ones were corrected.

        It sends to the ``remote`` whatever is worth the journey.
        """

    @abstractmethod
    def evaluate(
        self, workspace: Workspace, data: MarketData, results: Results, firing: Sequence[Alert]
    ) -> tuple[dict[str, pd.DataFrame], list[Alert]]:
        """Further rows to publish with the results, by table; and the new rows of its rules."""

    @property
    def chains(self) -> int:
        """0 for a model that is solved directly."""
        settings = self.config.models[self.name]
        return settings.chains if isinstance(settings, Sampled) else 0

    def is_later(self, day: date, other: date | None) -> bool:
        """Whether ``day`` is a further step."""
        return not other or day > other

    def memory(self, data: MarketData) -> Need:
        """What its work on these data takes."""
        return Need(0, 0)

    def as_fitted(self, description: Mapping[str, Any] | None) -> Self:
        """With any setting that it takes from a stored posterior, and not from the config."""
        return self

    def rewind(
        self, sample: Sample, later: Checkpoint, days: pd.DatetimeIndex, carried: Arrays
    ) -> Results | None:
        """Its results, from a ``later`` checkpoint over those ``days``, or None if not."""
        return None

    def fit(
        self, data: MarketData, day: date, earlier: Arrays | None = None, resume: bool = False
    ) -> Results:
        """From a cold start, or from where an unfinished fit stood."""
        return self._fit(data, self.select(data, day), earlier or {}, resume)

    def step(
        self, data: MarketData, day: date, last: Checkpoint | None, remote: Remote | None = None
    ) -> Results | None:
        """Carry the ``last`` checkpoint on to ``day``; None if that has no return or is refused.

        A checkpoint that no longer fits the data is repaired or refitted, with a message.
        """
        sample = self.select(data, day)
        if not last:
            return self._fit(data, sample, {})
        if sample.date != day:
            return None
        was = last.description
        reasons = [_CHANGES[key] for key in changes(was, sample.previous)]
        stale = was.get("returns") != sample.previous["returns"]
        if stale and (market := rewritten.market(last.arrays.get(rewritten.KEY), sample.returns)):
            reasons.append(f"much of the history of {market} has changed")
        for reason in reasons:
            if not self.may_fit:
                return None
            _log.warning("Refitting %s on %s, because %s", self.name, day, reason)
            return self._fit(data, sample, last.arrays)
        if stale:
            _log.warning("Repairing %s on %s, because earlier values changed", self.name, day)
        arrays = {name: one for name, one in last.arrays.items() if not name.startswith(OUTLOOK)}
        with explained(self.name, sample.returns):
            found = self.update(sample, arrays, stale, remote)
        return rewritten.remembered(found, sample.returns)

    def _fit(
        self, data: MarketData, sample: Sample, earlier: Arrays, resume: bool = False
    ) -> Results:
        settings = self.config.models[self.name]
        effort = settings.model_dump(include={"chains", "particles"}) | {"seed": self.config.seed}
        about = self.name, sample.date, sample.description | effort, resume
        saved = FitCheckpoint(self.folder, *about) if self.folder else None
        with (
            cluster.connected(self.config.cluster, self.chains, self.memory(data).chain) as remote,
            explained(self.name, sample.returns),
        ):
            found = self.fit_cold(sample, earlier, saved, remote)
        return rewritten.remembered(found, sample.returns)


def load(
    name: str, config: Config, progress: Progress = silent, folder: Path | None = None
) -> Model:
    """The registered model of that name."""
    return cast(Model, registry.part(name, "model").MODEL(name, config, progress, folder))


def changes(was: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The keys in which two descriptions differ by more than a repair can mend."""
    return [key for key in _CHANGES if was.get(key) != now.get(key)]


@contextmanager
def explained(model: str, returns: pd.DataFrame) -> Iterator[None]:
    """Turn a numerical failure into a message that points at the likeliest datum."""
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        row, column = np.unravel_index(np.nanargmax(returns.abs()), returns.shape)
        raise SpillwatchError(
            f"{model} broke down on {returns.index[-1].date()} ({error}), and that date is not "
            f"published. Check the data: the largest return is {returns.values[row, column]:.1f}%, "
            f"in {returns.columns[int(column)]} on {returns.index[int(row)].date()}"
        ) from error
