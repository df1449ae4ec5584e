"""The contagion model in the monitor's terms: panels and checkpoints in, tables out."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.chains import Remote
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.contagion.data import usable
from spillwatch.estimators.contagion.model import Priors
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.estimators.risk.pool import Pool
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor import cluster, memory, rounds
from spillwatch.monitor.config import Config
from spillwatch.monitor.outlook import (
    Outlook,
    PanelOutlook,
    PooledOutlook,
    PosteriorOutlook,
    Regimes,
    lasting,
)
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.specification import separation_problem
from spillwatch.monitor.summaries import history_table, parameters_table, split_off_measures
from spillwatch.records import DAILY_MODEL, Checkpoint, Panel, Results

MODEL = DAILY_MODEL
FEWEST_MARKETS = 3  # one factor cannot be told from the residuals with fewer
FEWEST_RETURNS = 50
_FORMAT = 2  # of the checkpoint's arrays
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Closing(Results):
    """The tables, and what a book's figures are worked out from."""

    panel: Panel
    outlook: Outlook
    regimes: Regimes | Pool
    ending: rounds.Ending | None = None  # of a cold fit


def panel_until(data: MarketData, until: pd.Timestamp) -> tuple[Panel, dict[str, str]]:
    """The panel that the model sees at ``until``, and why any other market is left out."""
    data = data.until(until)
    markets, left_out = data.monitored, {}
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


def checked_panel(data: MarketData, until: pd.Timestamp) -> tuple[Panel, dict[str, str]]:
    """`panel_until`, refused if it is too small for the model."""
    panel, left_out = panel_until(data, until)
    if len(panel.markets) < FEWEST_MARKETS:
        raise InputError(_too_little(data, until, panel, left_out))
    return panel, left_out


def fit(
    data: MarketData,
    until: pd.Timestamp,
    config: Config,
    progress: Progress,
    shelf: rounds.Shelf | None = None,
    kept: Mapping[str, Any] | None = None,
) -> Closing:
    """Fit cold on the data up to ``until``. ``kept`` is what is `lasting` of an older posterior."""
    panel, left_out = checked_panel(data, until)
    _report_left_out(data, until, left_out)
    if np.median(np.diff(panel.dates.to_numpy())) > np.timedelta64(4, "D"):
        _log.warning("The dates are not daily: each row counts as a day, and the priors suit days")
    settings, model = settings_of(config), _model(config, data)
    days, markets = panel.returns.shape
    if settings.priors.scatter and (problem := separation_problem(markets, days)):
        _log.warning("%s", problem)
    memory.check(markets, days, config.contagion)
    label = f"Fitting {markets} markets, {days:,} days"
    effort = {"chains": settings.chains, "particles": settings.particles, "seed": settings.seed}
    about = until.date(), _describe(panel, days, model) | effort
    chain_bytes = memory.need(markets, days, config.contagion).chain
    with cluster.connected(config.cluster, settings.chains, chain_bytes) as remote, guarded(panel):
        cold = ColdFit(panel.returns, panel.spans, settings, panel.ahead, remote)
        keeper = rounds.Keeper(shelf, cold, *about) if shelf else None
        ending = rounds.run(cold, config.contagion, label, progress, keeper)
        if not ending.finished:
            _log.warning("The fit is unfinished. %s", ending.reason)
        return replace(_closing(panel, cold.conclude(), config, model, kept or {}), ending=ending)


def step(
    checkpoint: Checkpoint,
    data: MarketData,
    day: pd.Timestamp,
    config: Config,
    progress: Progress,
    shelf: rounds.Shelf | None = None,
    remote: Remote | None = None,
) -> Closing | None:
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
            return fit(data, day, config, progress, shelf, lasting(checkpoint.arrays))
    _report_left_out(data, day, left_out)
    stale = was.get("returns") != now["returns"]
    if stale:
        _log.warning("Repairing the posterior on %s, because earlier values changed", day.date())
    memory.check(len(panel.markets), len(panel.dates), config.contagion)
    if remote:
        call = checkpoint.arrays, panel, config.for_worker(), _model(config, data), stale
        closing: Closing = next(remote(_update, [call]))
        return closing
    return _update(checkpoint.arrays, panel, config, _model(config, data), stale)


def _update(
    arrays: Mapping[str, Any], panel: Panel, config: Config, model: dict[str, Any], stale: bool
) -> Closing:
    yesterday = posterior.Posterior.from_arrays(arrays)
    with guarded(panel):
        estimate = posterior.update(
            yesterday, panel.returns, panel.spans, settings_of(config), stale, panel.ahead
        )
        return _closing(panel, estimate, config, model, arrays)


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
def guarded(panel: Panel) -> Iterator[None]:
    """Turn a numerical failure into a message that points at the likeliest datum."""
    try:
        yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        day, market = np.unravel_index(np.nanargmax(np.abs(panel.returns)), panel.returns.shape)
        raise SpillwatchError(
            f"the model broke down on {panel.dates[-1].date()} ({error}), and that day is not "
            f"published. Check the data: the largest return is {panel.returns[day, market]:.1f}%, "
            f"in {panel.markets[market]} on {panel.dates[int(day)].date()}"
        ) from error


def settings_of(config: Config) -> posterior.Settings:
    """The sampler's."""
    effort = config.contagion.model_dump(include={"chains", "burn", "particles", "daily_sweeps"})
    pairs: dict[str, Any] = {
        name: tuple(map(float, pair)) for name, pair in config.contagion.prior_pairs.items()
    }
    spec = config.contagion.spec
    priors = Priors(**pairs, regimes=spec != "rw", scatter=spec == "scatter")
    return posterior.Settings(
        **effort,
        draws=0 if config.contagion.draws == "auto" else config.contagion.draws,
        seed=config.seed,
        threads=config.threads,
        priors=priors,
        forecast=spec in ("paper", "rw"),
    )


def _model(config: Config, data: MarketData) -> dict[str, Any]:
    """The settings under which a posterior cannot be repaired, only refitted."""
    priors = settings_of(config).priors
    used = priors if priors.scatter else priors[: priors._fields.index("scatter")]
    model: dict[str, Any] = {"settings": json.dumps([used, *filter(None, [data.basis])])}
    return model | ({"scatter": True} if priors.scatter else {})


def _describe(panel: Panel, days: int, model: dict[str, Any]) -> dict[str, Any]:
    """What a posterior on the panel's first ``days`` days depends on."""
    dates = panel.dates[:days].to_numpy().astype("datetime64[D]")
    return {
        "format": _FORMAT,
        **model,
        "markets": panel.markets,
        "dates": hashlib.sha256(dates.tobytes()).hexdigest(),
        "returns": panel.digest(days),
    }


def _outlook(
    panel: Panel, estimate: posterior.Estimate, config: Config, earlier: Mapping[str, Any]
) -> tuple[Outlook, Regimes | Pool, float | None]:
    if config.contagion.spec == "scatter":
        pooled = PooledOutlook(panel, estimate, earlier, config.seed)
        return pooled, pooled.regimes, pooled.weight
    regimes = Regimes(panel, estimate.posterior.particles, config.seed)
    if config.contagion.spec == "panel":
        return PanelOutlook(panel, earlier, config.seed), regimes, None
    return PosteriorOutlook(estimate, regimes), regimes, None


def _closing(
    panel: Panel,
    estimate: posterior.Estimate,
    config: Config,
    model: dict[str, Any],
    earlier: Mapping[str, Any],
) -> Closing:
    """``earlier`` has the arrays of yesterday's checkpoint."""
    day, settings = panel.dates[-1], settings_of(config)
    outlook, regimes, weight = _outlook(panel, estimate, config, earlier)
    history = history_table(panel, estimate.signals)
    if not settings.priors.regimes:
        history[["p_high", "effect"]] = 0.0
    history, measures = split_off_measures(history, weight)
    signals = history[history["date"] == day].reset_index(drop=True)
    live = pd.Index(panel.markets).get_indexer(pd.Index(signals["market"]))
    var, es = outlook.risk[..., live].swapaxes(1, 2).reshape(2, -1)
    rows = signals[["date", "market"]]
    forecasts = rows.loc[rows.index.repeat(len(LEVELS))].reset_index(drop=True)
    log_density, particle_ess = estimate.weights or (None, None)
    arrays = estimate.posterior.to_arrays() | outlook.arrays
    return Closing(
        model=MODEL,
        checkpoint=Checkpoint(day.date(), _describe(panel, len(panel.dates), model), arrays),
        cold=estimate.weights is None,
        signals=signals,
        forecasts=forecasts.assign(level=np.tile(LEVELS, len(live)), var=var, es=es),
        quantiles=rows.assign(points=outlook.quantiles[:, live].T.tolist()),
        history=history,
        measures=measures,
        parameters=parameters_table(
            panel.markets, estimate.posterior.draws, settings, estimate.posterior.structure
        ),
        log_density=log_density,
        particle_ess=particle_ess,
        panel=panel,
        outlook=outlook,
        regimes=regimes,
    )
