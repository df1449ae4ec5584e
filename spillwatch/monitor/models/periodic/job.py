"""What a model is given at the end of a period, and what it gives back."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.estimators.books import Array
from spillwatch.monitor.models.fitting import Ending, FitCheckpoint
from spillwatch.monitor.progress import Progress, silent
from spillwatch.records import SMOOTHED, Checkpoint, Remote, Results

BAND = (0.05, 0.95)
_EMPTY = 3.0  # expected periods, under which a regime counts as empty
_PARAMETERS = ["model", "parameter", "market", "mean", "sd", "q05", "q95", "rhat", "ess"]
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One period's work. The model adds its rows, and the arrays of its checkpoint."""

    model: str
    returns: pd.DataFrame  # log returns in percent, a row a period, up to this one
    seed: int
    threads: int
    progress: Progress = silent
    earlier: Mapping[str, Array] | None = None  # the last period's arrays; None for a cold fit
    prepared: Any = None  # whatever else the model's own ``model.py`` has selected
    stale: bool = False  # whether earlier returns have changed since
    may_fit: bool = True  # whether a part that is new may be fitted now
    saved: FitCheckpoint | None = None
    remote: Remote | None = None
    first_names: Mapping[str, str] = field(
        default_factory=dict
    )  # for seeds that outlast a renaming

    arrays: dict[str, Array] = field(default_factory=dict)
    endings: list[Ending] = field(default_factory=list)  # of each part's cold fit
    weights: list[tuple[float, float]] = field(default_factory=list)  # log densities, and ESSs
    _measures: list[pd.DataFrame] = field(default_factory=list)
    _points: list[tuple[str, str, float, float, float]] = field(default_factory=list)
    _parameters: list[pd.DataFrame] = field(default_factory=list)

    @property
    def cold(self) -> bool:
        """Whether smoothed paths are wanted too."""
        return self.earlier is None

    @property
    def shown(self) -> slice:
        """The periods of which figures are wanted."""
        return slice(None if self.cold else -1, None)

    @property
    def markets(self) -> list[str]:
        """In the order of the columns."""
        return list(self.returns.columns)

    def oldest(self, markets: Sequence[str]) -> str:
        """The one whose returns begin first, and then the first by name: not a newcomer."""
        return min(markets, key=lambda market: self.returns[market].notna().to_numpy().argmax())

    def warn(self, news: str) -> None:
        """Log something that the user should know of this period."""
        _log.warning("%s on %s: %s", self.model, self.returns.index[-1].date(), news)

    def warn_if_empty(self, chances: Array, news: str) -> None:
        """In a cold fit, if a regime is hardly visited. ``chances`` has a row a period."""
        if self.cold and chances.sum(axis=0).min() < _EMPTY:
            self.warn(f"{news}; try fewer regimes")

    def add_path(
        self,
        measure: str,
        subjects: Sequence[str],
        values: Array,
        band: Sequence[Array] | Array | None = None,
        present: Array | None = None,
    ) -> None:
        """``values`` is (last periods, subjects). The last is published; a cold fit smooths all.

        NaN is no row, and neither is a cell that is not ``present``.
        """
        values = values if present is None else np.where(present[-len(values) :], values, np.nan)
        band = np.full((2, *values.shape), np.nan) if band is None else band
        self._add_path(measure, subjects, np.array([values, *band])[:, -1:])
        if self.cold:
            self._add_path(SMOOTHED + measure, subjects, np.array([values, *band]))

    def add_smoothed(self, measure: str, subjects: Sequence[str], values: Array) -> None:
        """A cold fit's path alone, without a band."""
        self._add_path(SMOOTHED + measure, subjects, np.array([values, *[values * np.nan] * 2]))

    def add_rows(self, measure: Any, subjects: Any, value: Array, low: Array, high: Array) -> None:
        """Rows of this period. ``measure`` is one name, or a name each."""
        keys = {"date": self.returns.index[-1], "subject": subjects, "measure": measure}
        self._measures.append(pd.DataFrame(keys | {"value": value, "low": low, "high": high}))

    def _add_path(self, measure: str, subjects: Sequence[str], columns: Array) -> None:
        row, column = np.nonzero(np.isfinite(columns[0]))
        value, low, high = columns[:, row, column].astype(float)
        dates, names = self.returns.index[row - columns.shape[1]], np.array(subjects, object)
        keys = {"date": dates, "subject": names[column], "measure": measure}
        self._measures.append(pd.DataFrame(keys | {"value": value, "low": low, "high": high}))

    def add_draws(
        self, measure: str, subjects: Sequence[str], draws: Array, present: Array | None = None
    ) -> None:
        """`add_path` for the mean and the credible `BAND` of ``draws``, along their first axis."""
        band = np.quantile(draws, BAND, axis=0)
        self.add_path(measure, subjects, draws.mean(axis=0, dtype=float), band, present)

    def add_point(self, measure: str, subject: str, draws: Array | float) -> None:
        """A figure that is only published: a number, or draws for its mean and band."""
        low, high = np.quantile(draws, BAND) if np.ndim(draws) else (np.nan, np.nan)
        self._points.append((subject, measure, float(np.mean(draws, dtype=float)), low, high))

    def add_parameters(
        self, names: Sequence[tuple[str, str]], summary: Mapping[str, Array]
    ) -> None:
        """``names`` has each one's parameter and market."""
        keys = pd.DataFrame(names, columns=["parameter", "market"])
        self._parameters.append(
            keys.assign(model=self.model, **summary).reindex(columns=_PARAMETERS)
        )

    def results(self, checkpoint: Checkpoint) -> Results:
        """All that was added."""
        points = pd.DataFrame(self._points, columns=["subject", "measure", "value", "low", "high"])
        parts = [
            *self._measures,
            *[points.assign(date=self.returns.index[-1])] * bool(self._points),
        ]
        measures = pd.concat(parts).astype({"subject": str, "measure": str})
        measures.insert(0, "model", self.model)
        measures = measures.sort_values(["date", "subject", "measure"], ignore_index=True)
        smoothed, parts_fitted = measures["measure"].str.startswith(SMOOTHED), len(self.endings)
        notes = [ending.reason for ending in self.endings]
        return Results(
            self.model,
            checkpoint,
            self.cold,
            {"measures": measures[~smoothed]},
            {"measures": measures[smoothed]} if self.cold else {},
            pd.concat(self._parameters or [pd.DataFrame(columns=_PARAMETERS)], ignore_index=True),
            log_density=sum(density for density, _ in self.weights) if self.weights else None,
            particle_ess=min((size for _, size in self.weights), default=None),
            notes=notes if parts_fitted < 2 else [f"It fitted {parts_fitted} separate parts."],
            finished=all(ending.finished for ending in self.endings),
        )
