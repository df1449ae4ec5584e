"""The contagion model on pandas objects, with no workspace. It gives a workspace's numbers."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from spillwatch.errors import ConvergenceWarning, InputError
from spillwatch.ingest.batch import Batch, overlay
from spillwatch.ingest.frames import from_frame
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.quality import flags
from spillwatch.monitor import contagion
from spillwatch.monitor.config import Config, validate
from spillwatch.monitor.health import convergence_problem
from spillwatch.monitor.progress import bars, silent
from spillwatch.records import Kind, Observations, Results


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
    _data: Observations = field(repr=False)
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
        return flags(MarketData(self._data.values, self._data.kinds))

    def forecast(self) -> pd.DataFrame:
        """VaR and ES of each market's next return: losses in percent, positive."""
        return self._latest.forecasts.copy()

    def update(
        self, data: pd.DataFrame, *, progress: bool = False, force: bool = False
    ) -> "ContagionResult":
        """A new result that has also seen the later days in ``data``, one at a time.

        ``data`` is of the kind given to `fit`. It may repeat earlier days; a value that differs
        is a correction, which counts from the next new day on. Values in another unit or scale
        are refused unless ``force`` vouches for them.
        """
        kind: Kind = "prices" if "prices" in self._data.kinds.values() else "returns"
        batch = Batch.of([from_frame(data, kind, self._data, force)])
        batch.check_against(self._data, date.today())
        stored = overlay(self._data, batch.data)
        merged = MarketData(stored.values, stored.kinds)
        report = bars if progress else silent
        latest, history = self._latest, self.history
        signals, forecasts = [self.signals], [self.forecasts]
        days = merged.values.index[merged.values.index > self.date]
        with report("Updating", len(days)) as tick:
            for day in days:
                if stepped := contagion.step(latest.checkpoint, merged, day, self._config, report):
                    latest = _warn_if_unconverged(stepped)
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
            stored,
            self._config,
        )


def fit(
    data: pd.DataFrame,
    *,
    kind: Kind = "prices",
    model: str = "contagion",
    spec: str | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    chains: int | None = None,
    burn: int | None = None,
    draws: int | None = None,
    time_budget: float | None = None,
    particles: int | None = None,
    seed: int = 0,
    threads: int = 0,
    progress: bool = False,
    force: bool = False,
) -> ContagionResult:
    """Fit a model from a cold start.

    ``data`` has dates for an index, a column a market, and NaN where a market has no value. It
    holds closes, or with ``kind="returns"`` log returns in percent. ``force`` vouches for values
    that look like another kind or unit. The other arguments are the config keys of the same names;
    None takes the default.

    Raises `InputError` for bad input, and warns with `ConvergenceWarning`.
    """
    if model != contagion.MODEL:
        raise InputError(f"there is no model {model!r}; choose {contagion.MODEL!r}")
    effort = {"chains": chains, "burn": burn, "draws": draws, "particles": particles}
    pairs = {name: list(pair) for name, pair in (priors or {}).items()}
    settings = {**effort, "time_budget": time_budget, "spec": spec, "priors": pairs}
    given = {key: value for key, value in settings.items() if value is not None}
    config = validate({"seed": seed, "threads": threads, "contagion": given}, "fit")
    observations = Batch.of([from_frame(data, kind, force=force)]).data
    last = observations.values.index[-1]
    results = contagion.fit(
        MarketData(observations.values, observations.kinds),
        last,
        config,
        bars if progress else silent,
    )
    _warn_if_unconverged(results)
    return ContagionResult(
        results.signals, results.history, results.forecasts, results, observations, config
    )


def _warn_if_unconverged(results: Results) -> Results:
    if results.cold and (problem := convergence_problem(results.parameters)):
        warnings.warn(f"{problem} Fit for longer.", ConvergenceWarning, stacklevel=3)
    return results
