"""The contagion model on pandas objects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.model import estimated
from spillwatch.estimators.contagion.posterior import Posterior
from spillwatch.ingest.quality import flags
from spillwatch.monitor import contagion
from spillwatch.monitor.api import views
from spillwatch.monitor.api.held import Held, warn_of
from spillwatch.monitor.config import Config
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.progress import Progress, bars, silent
from spillwatch.records import Results

_Z90 = 1.645


@dataclass(frozen=True, eq=False)
class ContagionResult:
    """A fitted model, as `fit` and `update` return it. The frames have the tables' columns."""

    #: One row a market for the fit's last day and each day since, using data to that day only.
    signals: pd.DataFrame = field(repr=False)
    #: The same columns for every day, smoothed.
    history: pd.DataFrame = field(repr=False)
    #: VaR and ES as they stood on each day of ``signals``.
    forecasts: pd.DataFrame = field(repr=False)
    _latest: Results = field(repr=False)
    _held: Held = field(repr=False)
    _config: Config = field(repr=False)

    def __repr__(self) -> str:
        return f"<ContagionResult: {len(self._latest.signals)} markets at {self.date.date()}>"

    @property
    def date(self) -> pd.Timestamp:
        """The last day that the model has seen."""
        return pd.Timestamp(self._latest.checkpoint.date)

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's posterior summary, R-hat and ESS."""
        return self._latest.parameters.copy()

    @property
    def converged(self) -> bool:
        """Whether every parameter passes the R-hat and ESS checks."""
        return convergence_problem(self._latest.parameters) is None

    @property
    def quality(self) -> pd.DataFrame:
        """Flags on the data: spikes, likely splits, stale runs and constant series."""
        return flags(self._held.data)

    def forecast(self) -> pd.DataFrame:
        """VaR and ES of each market's next return: losses in percent, positive."""
        return self._latest.forecasts.copy()

    def summary(self) -> pd.DataFrame:
        """The last day's signals and its 99% VaR and ES, the largest excess exposure first."""
        risk = self._latest.forecasts.query("level == 0.99")[["market", "var", "es"]]
        rows = self._latest.signals.merge(risk).set_index("market")
        columns = ["p_high", "effect", "loading", "integration", "var", "es"]
        return rows[columns].sort_values("effect", key=abs, ascending=False)

    def plot(self, column: str = "p_high", markets: Sequence[str] | None = None) -> Any:
        """A Plotly figure of a column of ``history``. One market alone gets any 90% band."""
        if column not in (names := list(self.history.columns[2:])):
            raise InputError(f"there is no column {column!r}; choose from {', '.join(names)}")
        value, reach = self.history[column], _Z90 * self.history.get(f"{column}_sd", math.nan)
        rows = self.history.assign(subject=self.history["market"], value=value)
        rows = rows.assign(low=value - reach, high=value + reach)
        return views.lines(rows, f"{column}, smoothed", markets)

    def to_arviz(self) -> Any:
        """The parameters' draws, in the group ``posterior``. It needs the extra ``arviz``."""
        posterior = Posterior.from_arrays(self._latest.checkpoint.arrays)
        quantities = estimated(posterior.structure, contagion.settings_of(self._config).priors)
        return views.to_arviz(posterior.draws[:, :, *quantities], self.parameters)

    def update(
        self,
        data: pd.DataFrame,
        *,
        highs: pd.DataFrame | None = None,
        lows: pd.DataFrame | None = None,
        progress: bool = False,
        force: bool = False,
    ) -> "ContagionResult":
        """A new result that has also seen the later days in ``data``, one at a time.

        ``data`` is of the kind given to `fit`. It may repeat earlier days; a value that differs
        is a correction, which counts from the next new day on. Values in another unit or scale
        are refused unless ``force`` vouches for them. ``highs`` and ``lows`` are as in `fit`.
        """
        held = self._held.plus(data, force, (highs, lows))
        merged = held.data
        report = bars if progress else silent
        latest, history = self._latest, self.history
        signals, forecasts = [self.signals], [self.forecasts]
        days = merged.values.index[merged.values.index > self.date]
        with report("Updating", len(days)) as tick:
            for day in days:
                if stepped := contagion.step(latest.checkpoint, merged, day, self._config, report):
                    latest = stepped
                    warn_of(convergence_problem(latest.parameters) if latest.cold else None)
                    earlier = history[history["date"] < latest.history["date"].min()]
                    history = pd.concat([earlier, latest.history], ignore_index=True)
                    signals.append(latest.signals)
                    forecasts.append(latest.forecasts)
                tick(1)
        return ContagionResult(
            pd.concat(signals, ignore_index=True),
            history,
            pd.concat(forecasts, ignore_index=True),
            latest,
            held,
            self._config,
        )


def fit(held: Held, config: Config, progress: Progress) -> ContagionResult:
    """On all the values."""
    results = contagion.fit(held.data, held.data.values.index[-1], config, progress)
    warn_of(convergence_problem(results.parameters))
    return ContagionResult(
        results.signals, results.history, results.forecasts, results, held, config
    )
