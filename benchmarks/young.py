"""A short history's 99% VaR over that of the full one: the figures in docs/risk.md.

    SPILLWATCH_DATA=DIR python -m benchmarks.young [DATES]

On each of so many dates a panel, every other one a crash day, three markets are cut to between 50
and 500 returns, mostly few. Both forecasts are the default's, from cold fits with short chains.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.replays import PANELS, fit, panel, settings
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.monitor.models.contagion import forecasts
from spillwatch.monitor.models.contagion.last_check import Checked
from spillwatch.monitor.models.contagion.selection import FEWEST_RETURNS

EFFORT = {"chains": 2, "burn": 100, "draws": 60, "particles": 64}
DAYS, MARKETS, CUT, CRASHES = 750, 8, 3, 40


def published(data):
    chosen = settings(**EFFORT)
    found = fit(data.returns, data.spans, len(data.dates), chosen)
    regressed = forecasts.prepared("scatter", data, {}, chosen.seed)
    own = forecasts.of("scatter", data, found, regressed, {}, chosen)
    live = np.ones(len(data.markets), bool)
    return Checked.of(data, own.risk, own.quantiles, live).figures[:CUT, : len(LEVELS)]


def window(whole, stop, columns):
    cells, ranges = np.s_[stop - DAYS : stop, columns], whole.ranges
    return replace(
        whole,
        dates=whole.dates[cells[0]],
        markets=[whole.markets[column] for column in columns],
        returns=whole.returns[cells],
        spans=whole.spans[stop - DAYS : stop + 1, columns],
        ahead=np.ones(len(columns), int),
        ranges=None if ranges is None else ranges[cells],
    )


def shortened(data, lengths):
    returns, ranges = data.returns.copy(), None if data.ranges is None else data.ranges.copy()
    for column, length in enumerate(lengths):
        first = np.flatnonzero(np.isfinite(returns[:, column]))[-length:][0]
        for values in filter(np.ndim, (returns, ranges)):
            values[:first, column] = np.nan
    return replace(data, returns=returns, ranges=ranges)


def ratios(file, dates, seed):
    whole, generator, found = panel(file), np.random.default_rng(seed), []
    crashes = np.argsort(-np.nanmean(np.abs(whole.returns[DAYS:]), axis=1))[:CRASHES]
    for count in range(dates):
        day = (
            generator.integers(len(whole.dates) - DAYS) if count % 2 else generator.choice(crashes)
        )
        data = window(whole, DAYS + day + 1, generator.permutation(len(whole.markets))[:MARKETS])
        lengths = (FEWEST_RETURNS * 10 ** generator.random(CUT) ** 2).astype(int)
        short, full = published(shortened(data, lengths)), published(data)
        assert (short > 0).all()
        found.append(short[:, -1] / full[:, -1])
    return np.concatenate(found)


if __name__ == "__main__":
    every = []
    for file in PANELS:
        every.append(own := ratios(file, int(sys.argv[1]) if sys.argv[1:] else 20, seed=1))
        print(
            f"{file}: {own.min():.2f} to {own.max():.2f}, median {np.median(own):.2f}", flush=True
        )
    apart = np.exp(np.abs(np.log(np.concatenate(every))))
    print(f"{len(apart)} cases; 95% within {np.quantile(apart, 0.95):.2f}, all {apart.max():.2f}")
