"""Every test of every model on every track, as one table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.estimators.risk import statistics
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.monitor.backtest.tracks import Track
from spillwatch.monitor.progress import Progress
from spillwatch.records import OWN

LOSSES = ("tick", "fz0")


def losses(track: Track, model: str, level: int) -> dict[str, NDArray[Any]]:
    """Each day's, at the level with that index."""
    var, es = track.models[model][:, level], track.models[model][:, len(LEVELS) + level]
    return {
        "tick": statistics.tick_loss(track.returns, var, TAILS[level]),
        "fz0": statistics.fz0_loss(track.returns, var, es, TAILS[level]),
    }


def table(tracks: Sequence[Track], progress: Progress) -> pd.DataFrame:
    """A row for each track, level and model. ``notes`` says which tests could not be made."""
    rows: list[dict[str, Any]] = []
    with progress("Testing", len(tracks)) as tick:
        for track in tracks:
            rows += (row for level in range(len(LEVELS)) for row in _rows(track, level))
            tick(1)
    return pd.DataFrame(rows)


def pooled(tracks: Sequence[Track], level: int, loss: str) -> pd.DataFrame:
    """Dates by models: the mean loss over the tracks."""
    each = [
        pd.DataFrame({model: losses(one, model, level)[loss] for model in one.models}, one.dates)
        for one in tracks
    ]
    return pd.concat(each).dropna().groupby(level=0).mean()


def quantiles_of(track: Track, model: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """The returns whose forecast has its quantiles, and those."""
    quantiles = track.models[model][:, 2 * len(LEVELS) :]
    whole = np.isfinite(quantiles).all(axis=1)
    return track.returns[whole], quantiles[whole]


def _rows(track: Track, level: int) -> Iterator[dict[str, Any]]:
    tail, every = float(TAILS[level]), {one: losses(track, one, level) for one in track.models}
    # A day on which any model's ES is no loss has no FZ0, and is left out for all of them.
    comparable = np.isfinite([own["fz0"] for own in every.values()]).all(axis=0)
    for model, forecasts in track.models.items():
        var, es, own = forecasts[:, level], forecasts[:, len(LEVELS) + level], every[model]
        breaches = track.returns <= -var
        tests = {
            "kupiec": statistics.kupiec(breaches, tail),
            "christoffersen": statistics.christoffersen(breaches, tail),
            "dq": statistics.dynamic_quantile(breaches, var, tail),
            "z2": statistics.acerbi_szekely(track.returns, var, es, tail),
            "calibration": statistics.calibration(*quantiles_of(track, model)),
        }
        for loss in LOSSES if model != OWN else ():
            tests[f"dm_{loss}"] = statistics.diebold_mariano(every[OWN][loss], own[loss])
        recent = breaches[-BACKTEST_DAYS:]
        row = {
            "kind": "book" if track.is_book else "market",
            "name": track.name,
            "level": LEVELS[level],
            "model": model,
            "days": len(breaches),
            "breaches": int(breaches.sum()),
            "tick": own["tick"].mean(),
            "fz0": own["fz0"][comparable].mean() if comparable.any() else np.nan,
            "zone": statistics.traffic_light(int(recent.sum()), len(recent), tail),
            "notes": "; ".join(f"{name}: {test.note}" for name, test in tests.items() if test.note),
        }
        for name, test in tests.items():
            row |= {name: test.statistic, f"{name}_p": test.p_value}
        yield row
