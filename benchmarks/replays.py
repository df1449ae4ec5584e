"""The contagion model's evenings on real panels, with less effort than the default's.

DIR in SPILLWATCH_DATA=DIR holds panels/ with the files in `PANELS`. If SPILLWATCH_CACHE names a
folder, replays are kept there for the next study; empty it when the sampler changes.
"""

import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.contagion.moments import moments
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.intake.samples import dollar_rates
from spillwatch.monitor.models.contagion.model import settings_of

LIGHT = {"chains": 2, "burn": 500, "draws": 700, "particles": 128, "daily_sweeps": 6}
SEGMENT, HISTORY, SETTLED, FOLLOWING = 750, 1750, 20, 5  # days
# The first year that is scored.
PANELS = {
    "europe19.csv": "2020",
    "msci-europe16.csv": "2010",
    "msci-world18.csv": "2010",
    "us-banks20-ohlc.csv.gz": "2010",
    "world16-ohlc.csv.gz": "2010",
    "etfs19-ohlc.csv.gz": "2010",
    "us-stocks335.csv.gz": "2010",
    "euro11-10y.csv": "2010",
    "currencies": "2010",  # the demo's, against the dollar
}
_STOCKS = slice(None, None, 22)  # of the 335, in the order of their names
# What a desk would correct once `quality` had flagged it: earlier prices are divided by these.
_SPLITS = {
    ("EEM", "2008-07-24"): 3,
    ("USO", "2020-04-29"): 1 / 8,
    ("XLE", "2025-12-05"): 2,
    ("XLK", "2025-12-05"): 2,
    ("XLF", "2016-09-19"): 1.231,  # a spin-off
}


class Evenings(NamedTuple):
    """A run of days."""

    stages: np.ndarray  # (3, signals, days, markets): as published, `FOLLOWING` and `SETTLED` later
    densities: np.ndarray
    moments: list


def panel(file):
    if file == "currencies":
        rates = dollar_rates().dropna().loc[:"2025"]
        return to_panel(MarketData(rates, dict.fromkeys(rates, "prices")))
    table = pd.read_csv(Path(os.environ["SPILLWATCH_DATA"], "panels", file), parse_dates=[0])
    date, name, *_ = table.columns
    if "close" in table:
        frames = [table.pivot(index=date, columns=name, values=v) for v in ("close", "high", "low")]
    else:
        frames = [table.set_index(date)]
    if file.startswith("euro11"):  # as they stand, with their bad ticks
        kinds, units = (dict.fromkeys(frames[0], word) for word in ("yields", "10 percent"))
        return to_panel(MarketData(frames[0], kinds, units=units))
    if file.startswith("etfs"):  # SGOV, a cash fund, starts in 2020; most funds end on that date
        frames = [frame.drop(columns="SGOV").loc[:"2026-08-12"].copy() for frame in frames]
        for frame in frames:
            for (market, day), ratio in _SPLITS.items():
                frame.loc[frame.index < day, market] /= ratio
    closes = frames[0][sorted(frames[0])[_STOCKS]] if file.startswith("us-stocks") else frames[0]
    return to_panel(MarketData(closes, dict.fromkeys(closes, "prices"), extremes=tuple(frames[1:])))


def settings(spec="scatter", seed=0, threads=1, **effort):
    config = Config(seed=seed, threads=threads, contagion={"spec": spec, **effort})
    return replace(settings_of(config), forecast=False)


def fit(returns, spans, days, chosen):
    cold = ColdFit(returns[:days], spans[: days + 1], chosen)
    cold.burn_in(lambda _: None)
    while sweeps := cold.planned:
        cold.run(sweeps, lambda _: None)
    return cold.conclude()


def evenings(returns, spans, first, stop, chosen, start=None):
    """The days from ``first`` on, after a cold fit of the earlier ones or from ``start``."""
    estimate = start or fit(returns, spans, first, chosen)
    stages = np.empty((3, len(SIGNALS), stop - first, returns.shape[1]))
    densities, foreseen = [], []
    for done, day in enumerate(range(first, stop), 1):
        now = estimate.posterior
        foreseen.append(moments(now.particles, now.structure, estimate.signals[0, -1]))
        estimate = posterior.update(now, returns[: day + 1], spans[: day + 2], chosen)
        for stage, back in zip(stages, (0, FOLLOWING, SETTLED), strict=True):
            days = min(back + 1, done)
            stage[:, done - days : done] = estimate.signals[:, -days:]
        densities.append(estimate.weights.log_density)
    return Evenings(stages, np.array(densities), foreseen)


def segment(file, spec, first, stop):
    """`evenings` of a real panel, after a cold fit of the last `HISTORY` days."""
    folder = os.environ.get("SPILLWATCH_CACHE")
    path = Path(folder, f"{file}-{spec}-{first}-{stop}.pickle") if folder else None
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    data, cut = panel(file), max(first - HISTORY, 0)
    returns, spans = data.returns[cut:], data.spans[cut:]
    found = evenings(returns, spans, first - cut, stop - cut, settings(spec, **LIGHT))
    if path:
        path.write_bytes(pickle.dumps(found))
    return found


def segments(file, first, stop):
    """The arguments of `segment` for these days, in order. Each starts with a cold fit."""
    first, stop = int(first), int(stop)
    stops = range(stop, first, -SEGMENT)[::-1]
    return [(file, "scatter", max(end - SEGMENT, first), end) for end in stops]


def in_parallel(task, jobs):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        yield from pool.map(task, *zip(*jobs, strict=True))
