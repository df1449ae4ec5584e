"""The contagion model in the monitor's terms: panels and checkpoints in, tables out."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.data import LONGEST_SPAN, usable
from spillwatch.estimators.contagion.forecast import LEVELS
from spillwatch.estimators.contagion.model import FACTOR_PARAMETERS, PARAMETERS, Priors
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.estimators.diagnostics import summarise
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.config import Config
from spillwatch.monitor.progress import Progress
from spillwatch.records import Checkpoint, Panel, Results

MODEL = "contagion"
FEWEST_MARKETS = 3  # one factor cannot be told from the residuals with fewer
FEWEST_RETURNS = 50
_FORMAT = 1  # of the checkpoint's arrays
_log = logging.getLogger(__name__)


def panel_until(data: MarketData, until: pd.Timestamp) -> tuple[Panel, dict[str, str]]:
    """The panel that the model sees at ``until``, and why any other market is left out."""
    data = data.until(until)
    markets, left_out = sorted(data.kinds.keys() - data.unmonitored), {}
    while True:  # leaving a market out can remove days, and so shorten the others' spans
        panel = to_panel(data.only(markets))
        seen = usable(panel.returns, panel.spans[:-1])
        for market, returns, used in zip(markets, panel.returns.T, seen.T, strict=True):
            if used.sum() < FEWEST_RETURNS:
                left_out[market] = f"it has {used.sum()} of the {FEWEST_RETURNS} returns needed"
                if data.values[market].nunique() == 1 < data.values[market].count():
                    left_out[market] = "its returns never vary"
            elif np.ptp(returns[used]) < 1e-9:
                left_out[market] = "its returns never vary"
        if left_out.keys().isdisjoint(markets):
            return panel, left_out
        markets = [market for market in markets if market not in left_out]


def fit(data: MarketData, until: pd.Timestamp, config: Config, progress: Progress) -> Results:
    """Fit cold on the data up to ``until``."""
    panel, left_out = panel_until(data, until)
    if len(panel.markets) < FEWEST_MARKETS:
        raise InputError(_too_little(data, until, panel, left_out))
    _report_left_out(data, until, left_out)
    if np.median(np.diff(panel.dates.to_numpy())) > np.timedelta64(4, "D"):
        _log.warning("The dates are not daily: each row counts as a day, and the priors suit days")
    settings = _settings(config)
    sweeps = settings.chains * (settings.burn + settings.draws)
    label = f"Fitting {len(panel.markets)} markets, {len(panel.dates):,} days"
    with progress(label, sweeps) as tick, _guarded(panel):
        estimate = posterior.fit(panel.returns, panel.spans, settings, tick, panel.ahead)
    return _results(panel, estimate, _model(config, data))


def step(
    checkpoint: Checkpoint,
    data: MarketData,
    day: pd.Timestamp,
    config: Config,
    progress: Progress,
) -> Results | None:
    """Carry the posterior on to ``day``, the next stored date; None if it has no return for us.

    A checkpoint that no longer fits is repaired or refitted, with a message.
    """
    panel, left_out = panel_until(data, day)
    if day not in panel.dates and len(panel.markets) >= FEWEST_MARKETS:
        return None
    was, now = checkpoint.description, _describe(panel, len(panel.dates) - 1, _model(config, data))
    for key, change in (
        ("format", "the checkpoint is in another format"),
        ("settings", "the model's settings or the returns' basis have changed"),
        ("markets", "the set of markets has changed"),
        ("dates", "earlier dates were added or dropped"),
    ):
        if was.get(key) != now[key]:
            _log.warning("Refitting on %s, because %s", day.date(), change)
            return fit(data, day, config, progress)
    _report_left_out(data, day, left_out)
    stale = was.get("returns") != now["returns"]
    if stale:
        _log.warning("Repairing the posterior on %s, because earlier values changed", day.date())
    yesterday = posterior.Posterior.from_arrays(checkpoint.arrays)
    with _guarded(panel):
        estimate = posterior.update(
            yesterday, panel.returns, panel.spans, _settings(config), stale, panel.ahead
        )
    return _results(panel, estimate, _model(config, data))


def _report_left_out(data: MarketData, day: pd.Timestamp, reasons: dict[str, str]) -> None:
    for market, reason in reasons.items():
        if data.values.loc[:day, market].notna().any():
            _log.warning("%s is left out of the model on %s: %s", market, day.date(), reason)


def _too_little(
    data: MarketData, until: pd.Timestamp, panel: Panel, left_out: dict[str, str]
) -> str:
    longest = int(data.values.loc[:until].count().max())
    need = f"the model needs {FEWEST_MARKETS} markets with {FEWEST_RETURNS} daily returns each"
    if longest <= FEWEST_RETURNS and not panel.markets:
        return f"too few days to fit: no market has over {longest} up to {until.date()}, and {need}"
    reasons = "".join(
        f"; {market} is left out, as {why}" for market, why in [*left_out.items()][:3]
    )
    return f"too few markets to fit: {len(panel.markets)} up to {until.date()}, and {need}{reasons}"


@contextmanager
def _guarded(panel: Panel) -> Iterator[None]:
    try:
        yield
    except FloatingPointError as error:
        day, market = np.unravel_index(np.nanargmax(np.abs(panel.returns)), panel.returns.shape)
        raise SpillwatchError(
            f"the model broke down on {panel.dates[-1].date()} ({error}), and that day is not "
            f"published. Check the data: the largest return is {panel.returns[day, market]:.1f}%, "
            f"in {panel.markets[market]} on {panel.dates[int(day)].date()}"
        ) from error


def _settings(config: Config) -> posterior.Settings:
    effort = config.contagion.model_dump(exclude={"spec"})
    return posterior.Settings(**effort, seed=config.seed, threads=config.threads)


def _model(config: Config, data: MarketData) -> str:
    """The settings under which a posterior cannot be repaired, only refitted."""
    return json.dumps([config.contagion.spec, Priors(), *filter(None, [data.basis])])


def _describe(panel: Panel, days: int, model: str) -> dict[str, Any]:
    """What a posterior on the panel's first ``days`` days depends on."""

    def digest(*arrays: Any) -> str:
        return hashlib.sha256(b"".join(array[:days].tobytes() for array in arrays)).hexdigest()

    # Rounded, so that the last bit of another machine's logarithm is no correction.
    returns = np.nan_to_num(panel.returns, nan=np.inf).astype(np.float32, order="C")
    return {
        "format": _FORMAT,
        "settings": model,
        "markets": panel.markets,
        "dates": digest(panel.dates.to_numpy().astype("datetime64[D]")),
        "returns": digest(returns, panel.spans.astype(np.int64)),
    }


def _results(panel: Panel, estimate: posterior.Estimate, model: str) -> Results:
    day, markets = panel.dates[-1], np.array(panel.markets, object)
    # A market is monitored from its first return until it has had none for the longest span.
    recent = pd.DataFrame(np.isfinite(panel.returns)).rolling(LONGEST_SPAN, min_periods=1).sum()
    days = estimate.signals.shape[1]
    live = recent.to_numpy()[-days:] > 0
    row, column = np.nonzero(live)
    history = pd.DataFrame(
        {"date": panel.dates[-days:][row], "market": markets[column]}
        | dict(zip(SIGNALS, estimate.signals[:, row, column], strict=True))
    )
    column, level = np.nonzero(np.tile(live[-1, :, None], len(LEVELS)))
    var, es = estimate.risk[:, level, column]
    forecasts = pd.DataFrame(
        {
            "date": day,
            "market": markets[column],
            "level": np.take(LEVELS, level),
            "var": var,
            "es": es,
        }
    )
    log_density, particle_ess = estimate.weights or (None, None)
    description = _describe(panel, len(panel.dates), model)
    return Results(
        model=MODEL,
        checkpoint=Checkpoint(day.date(), description, estimate.posterior.to_arrays()),
        cold=estimate.weights is None,
        signals=history[history["date"] == day].reset_index(drop=True),
        forecasts=forecasts,
        history=history,
        parameters=_parameters(panel.markets, estimate.posterior.draws),
        log_density=log_density,
        particle_ess=particle_ess,
    )


def _parameters(markets: list[str], draws: Any) -> pd.DataFrame:
    exists = np.ones((len(markets) + 1, len(PARAMETERS)), bool)
    exists[-1, FACTOR_PARAMETERS:] = False
    series, parameter = np.nonzero(exists)
    names = {
        "model": MODEL,
        "parameter": np.take(PARAMETERS, parameter),
        "market": np.array([*markets, ""], object)[series],
    }
    return pd.DataFrame(names | summarise(draws[:, :, parameter, series]))
