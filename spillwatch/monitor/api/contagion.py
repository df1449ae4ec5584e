"""The contagion model on pandas objects."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.model import estimated
from spillwatch.estimators.contagion.posterior import Posterior
from spillwatch.ingest.batch import Batch
from spillwatch.ingest.frames import from_frame
from spillwatch.ingest.quality import flags
from spillwatch.monitor.api import plots
from spillwatch.monitor.api.result import Result, advance
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.forecast import Forecast
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.positions import Books
from spillwatch.monitor.config.file import validate
from spillwatch.monitor.models.contagion.model import settings_of

_Z90 = 1.645


@dataclass(frozen=True, eq=False, repr=False)
class ContagionResult(Result):
    """A fitted model, as `fit` and `update` return it. The frames have the tables' columns."""

    #: One row a market for the fit's last day and each day since, using data to that day only.
    signals: pd.DataFrame
    #: The same columns for every day, smoothed.
    history: pd.DataFrame
    #: VaR and ES as they stood on each day of ``signals``.
    forecasts: pd.DataFrame

    def __repr__(self) -> str:
        return f"<ContagionResult: {len(self.summary())} markets at {self.date.date()}>"

    @property
    def quality(self) -> pd.DataFrame:
        """Flags on the data: spikes, likely splits, stale runs and constant series."""
        return flags(self._inputs.data)

    def forecast(self) -> pd.DataFrame:
        """VaR and ES of each market's next return: losses in percent, positive."""
        return self._latest.published["forecasts"].copy()

    def joint_forecast(
        self, rates: pd.DataFrame | None = None, currencies: Mapping[str, str] | None = None
    ) -> Forecast:
        """Tomorrow's scenarios, for books, longer horizons and optimisers.

        ``rates`` has dates for an index and a column a currency, in units for one euro, as the ECB
        gives them. ``currencies`` says in which each market is quoted.
        """
        markets = {name: {"currency": code} for name, code in (currencies or {}).items()}
        for name in markets.keys() - self._inputs.stored.kinds.keys():
            raise InputError(f"currencies: there is no market {name!r}")
        config = validate({"markets": markets}, "currencies")
        fixings = None
        if rates is not None:
            fixings = Batch.of([from_frame(rates, "prices")]).data
            fixings = replace(fixings, kinds=dict.fromkeys(fixings.kinds, "fx"))
        data, own = replace(self._inputs.data, rates=fixings), self._latest.forecast
        assert own  # the latest results always keep theirs
        factors = Factors(Outlook.of(own, self._config.seed), data, own.panel)
        return Forecast(factors, Books(config, data, Path()))

    def summary(self) -> pd.DataFrame:
        """The last day's signals and its 99% VaR and ES, the largest excess exposure first."""
        risk = self._latest.published["forecasts"].query("level == 0.99")[["market", "var", "es"]]
        rows = self._latest.published["signals"].merge(risk).set_index("market")
        columns = ["p_high", "effect", "loading", "integration", "var", "es"]
        return rows[columns].sort_values("effect", key=abs, ascending=False)

    def plot(self, column: str = "p_high", markets: Sequence[str] | None = None) -> Any:
        """A Plotly figure of a column of ``history``. One market alone gets any 90% band."""
        if column not in (names := list(self.history.columns[2:])):
            raise InputError(f"there is no column {column!r}; choose from {', '.join(names)}")
        value, reach = self.history[column], _Z90 * self.history.get(f"{column}_sd", math.nan)
        rows = self.history.assign(subject=self.history["market"], value=value)
        rows = rows.assign(low=value - reach, high=value + reach)
        return plots.lines(rows, f"{column}, smoothed", markets)

    def to_arviz(self) -> Any:
        """The parameters' draws, in the group ``posterior``. It needs the extra ``arviz``."""
        posterior = Posterior.from_arrays(self._latest.checkpoint.arrays)
        quantities = estimated(posterior.structure, settings_of(self._config).priors)
        return plots.to_arviz(posterior.draws[:, :, *quantities], self.parameters)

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
        inputs, history = self._inputs.plus(data, force, (highs, lows)), self.history
        steps = advance(self.model, self._config, inputs, self, progress)
        for smoothed in (step.smoothed["history"] for step in steps):
            earlier = history[history["date"] < smoothed["date"].min()]
            history = pd.concat([earlier, smoothed], ignore_index=True)
        signals, forecasts = (
            pd.concat([rows, *(step.published[table] for step in steps)], ignore_index=True)
            for table, rows in (("signals", self.signals), ("forecasts", self.forecasts))
        )
        latest = (self._latest, *steps)[-1]
        return ContagionResult(latest, inputs, self._config, signals, history, forecasts)
