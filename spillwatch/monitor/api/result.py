"""A fitted model on pandas objects: what every result has, and a weekly or monthly model's."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, cast

import numpy as np
import pandas as pd

from spillwatch.errors import ConvergenceWarning, InputError
from spillwatch.monitor.api import cautions, plots
from spillwatch.monitor.api.inputs import Inputs
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models import protocol
from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.progress import bars, silent
from spillwatch.records import SMOOTHED, Checkpoint, Results


def advance(
    name: str, config: Config, inputs: Inputs, earlier: "Result | None", progress: bool
) -> list[Results]:
    """The model's results on each date after the ``earlier``; or else a fit on the last date."""
    report, data, found = bars if progress else silent, inputs.data, list[Results]()
    model, last = (
        protocol.load(name, config, report),
        earlier._latest.checkpoint if earlier else None,
    )
    cautions.warn(cautions.of_data(data, earlier._inputs.data if earlier else None))
    dates = model.dates(data, None, date.today())
    days = [day for day in dates if not last or model.is_later(day, last.date)]
    if not (days or last):
        raise InputError(f"{name}: too few periods to fit: none is finished")
    with (report if last else silent)("Updating", len(days)) as tick:
        for day in days if last else days[-1:]:
            if results := model.step(data, day, last):
                # Only the last posterior is needed, and a year of them would fill the memory.
                bare = Checkpoint(day, {}, {})
                found[-1:] = [replace(one, checkpoint=bare, forecast=None) for one in found[-1:]]
                found.append(results)
                last = results.checkpoint
                if results.forecast:
                    cautions.warn(cautions.of_forecast(results.forecast, day, results.cold))
                if results.cold and (problem := config.models[name].problem(results.parameters)):
                    warnings.warn(f"{problem} Fit for longer.", ConvergenceWarning, stacklevel=3)
            tick(1)
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The frames have the tables' columns."""

    _latest: Results
    _inputs: Inputs
    _config: Config

    @property
    def model(self) -> str:
        """Its name."""
        return self._latest.model

    @property
    def date(self) -> pd.Timestamp:
        """The last day or period that the model has seen."""
        return pd.Timestamp(self._latest.checkpoint.date)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's summary, and for a sampled one its R-hat and ESS."""
        return self._latest.parameters.copy()

    @property
    def converged(self) -> bool:
        """Whether every sampled parameter passes the R-hat and ESS checks."""
        return not self._config.models[self.model].problem(self._latest.parameters)


@dataclass(frozen=True, eq=False, repr=False)
class ModelResult(Result):
    """A fitted weekly or monthly model. The frames have the tables' columns."""

    #: The fit's smoothed paths; and the figures of its last period and of each period since.
    measures: pd.DataFrame

    def __repr__(self) -> str:
        return f"<ModelResult: {self.model} at {self.date.date()}>"

    def path(self, measure: str) -> pd.DataFrame:
        """One measure's values, with a row a period and a column a subject."""
        return self._rows(measure).pivot(index="date", columns="subject", values="value")

    def summary(self) -> pd.DataFrame:
        """The last period's headline measures, with a row a subject."""
        table = self._latest.published["measures"].pivot_table("value", "subject", "measure")
        table = table.reindex(columns=list(self._settings.headline))
        return table.dropna(how="all").dropna(how="all", axis=1)

    def plot(self, measure: str | None = None, subjects: Sequence[str] | None = None) -> Any:
        """A Plotly figure, by default of the main measure, smoothed. One subject gets its band."""
        measure = measure or SMOOTHED + self._settings.headline[0]
        return plots.lines(self._rows(measure), measure, subjects, self._settings.whole)

    def to_arviz(self) -> Any:
        """As `ContagionResult.to_arviz`, for a model that is sampled."""
        arrays = self._latest.checkpoint.arrays
        prefixes = [name.removesuffix("draws") for name in arrays if name.endswith(".draws")]
        if not (parts := [arrays.get(f"{one}current", arrays[f"{one}draws"]) for one in prefixes]):
            raise InputError(f"{self.model} is solved directly, and has no draws")
        count = min(part.shape[1] for part in parts)
        draws = np.concatenate([one[:, -count:] for one in parts], 2)
        return plots.to_arviz(draws, self.parameters)

    def update(
        self,
        data: pd.DataFrame,
        *,
        highs: pd.DataFrame | None = None,
        lows: pd.DataFrame | None = None,
        indicators: pd.DataFrame | None = None,
        progress: bool = False,
        force: bool = False,
    ) -> "ModelResult":
        """A new result that has also seen each later period that ``data`` finishes.

        The arguments are as for `ContagionResult.update` and `fit`.
        """
        inputs = self._inputs.plus(data, force, (highs, lows)).beside(indicators)
        steps = advance(self.model, self._config, inputs, self, progress)
        latest = (self._latest, *steps)[-1]
        return ModelResult(latest, inputs, self._config, measures_of(steps, self.measures))

    @property
    def _settings(self) -> Periodic:
        return cast(Periodic, self._config.models[self.model])

    def _rows(self, measure: str) -> pd.DataFrame:
        rows = self.measures[self.measures["measure"] == measure]
        if rows.empty:
            names = ", ".join(sorted({name.split(":")[0] for name in self.measures["measure"]}))
            raise InputError(f"{self.model} has no measure {measure!r}; it has {names}")
        return rows


def measures_of(steps: Sequence[Results], *earlier: pd.DataFrame) -> pd.DataFrame:
    """As a workspace would hold them: a cold fit replaces the smoothed ones."""
    parts = list(earlier)
    for step in steps:
        if step.cold:
            parts = [rows[~rows["measure"].str.startswith(SMOOTHED)] for rows in parts]
        parts += [*step.published.values(), *step.smoothed.values()]
    return pd.concat(parts).sort_values(["date", "subject", "measure"], ignore_index=True)
