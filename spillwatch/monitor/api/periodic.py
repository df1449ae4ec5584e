"""The weekly and monthly models on pandas objects."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.api import views
from spillwatch.monitor.api.held import Held, warn_of
from spillwatch.monitor.config import Config
from spillwatch.monitor.models.advance import Course
from spillwatch.monitor.progress import Progress, bars, silent
from spillwatch.records import SMOOTHED, Findings


@dataclass(frozen=True, eq=False)
class ModelResult:
    """A fitted weekly or monthly model. The frames have the tables' columns."""

    #: The fit's smoothed paths; and the figures of its last period and of each period since.
    measures: pd.DataFrame = field(repr=False)
    _latest: Findings = field(repr=False)
    _held: Held = field(repr=False)
    _config: Config = field(repr=False)

    def __repr__(self) -> str:
        return f"<ModelResult: {self.model} at {self.date.date()}>"

    @property
    def model(self) -> str:
        """Its name."""
        return self._latest.model

    @property
    def date(self) -> pd.Timestamp:
        """The date of the last period that the model has seen."""
        return pd.Timestamp(self._latest.checkpoint.date)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's summary, and for a sampled one its R-hat and ESS."""
        return self._latest.parameters.copy()

    @property
    def converged(self) -> bool:
        """Whether every sampled parameter passes the R-hat and ESS checks."""
        return not self._config.models[self.model].problem(self._latest.parameters)

    def path(self, measure: str) -> pd.DataFrame:
        """One measure's values, with a row a period and a column a subject."""
        return self._rows(measure).pivot(index="date", columns="subject", values="value")

    def summary(self) -> pd.DataFrame:
        """The last period's headline measures, with a row a subject."""
        rows, headline = self._latest.measures, self._config.models[self.model].headline
        table = rows.pivot_table("value", "subject", "measure").reindex(columns=list(headline))
        return table.dropna(how="all").dropna(how="all", axis=1)

    def plot(self, measure: str | None = None, subjects: Sequence[str] | None = None) -> Any:
        """A Plotly figure, by default of the main measure, smoothed. One subject gets its band."""
        settings = self._config.models[self.model]
        measure = measure or SMOOTHED + settings.headline[0]
        return views.lines(self._rows(measure), measure, subjects, settings.whole)

    def to_arviz(self) -> Any:
        """As `ContagionResult.to_arviz`, for a model that is sampled."""
        parts = [
            one for name, one in self._latest.checkpoint.arrays.items() if name.endswith(".draws")
        ]
        if not parts:
            raise InputError(f"{self.model} is solved directly, and has no draws")
        count = min(part.shape[1] for part in parts)
        return views.to_arviz(
            np.concatenate([one[:, -count:] for one in parts], 2), self.parameters
        )

    def _rows(self, measure: str) -> pd.DataFrame:
        rows = self.measures[self.measures["measure"] == measure]
        if rows.empty:
            names = ", ".join(sorted({name.split(":")[0] for name in self.measures["measure"]}))
            raise InputError(f"{self.model} has no measure {measure!r}; it has {names}")
        return rows

    def update(
        self, data: pd.DataFrame, *, progress: bool = False, force: bool = False
    ) -> "ModelResult":
        """A new result that has also seen each later period that ``data`` finishes.

        The arguments are as for `ContagionResult.update`.
        """
        held, latest, measures = self._held.plus(data, force), self._latest, self.measures
        course = Course(self.model, self._config, held.data, bars if progress else silent)
        for day in course.ends(None, date.today()):
            if course.is_later(day, latest.checkpoint.date):
                latest = course.run(day, latest.checkpoint)
                if latest.cold:
                    warn_of(self._config.models[self.model].problem(latest.parameters))
                    measures = measures[~measures["measure"].str.startswith(SMOOTHED)]
                measures = pd.concat([measures, latest.measures])
        order = ["date", "subject", "measure"]
        return ModelResult(
            measures.sort_values(order, ignore_index=True), latest, held, self._config
        )


def fit(model: str, held: Held, config: Config, progress: Progress) -> ModelResult:
    """Up to the last finished period."""
    course = Course(model, config, held.data, progress)
    found = course.fit(course.ends(None, date.today()))
    warn_of(config.models[model].problem(found.parameters))
    return ModelResult(found.measures, found, held, config)
