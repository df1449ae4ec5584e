"""Whether an alert means contagion: the figures in docs/contagion-evidence.md.

    SPILLWATCH_DATA=DIR python -m benchmarks.alerts [worlds | panels | crashes]...

DIR is as in replays.py. Each study takes about a quarter of an hour on two
cores. `worlds` and `panels` replay thousands of evenings, and so use less effort than the default.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.replays import (
    FOLLOWING,
    LIGHT,
    PANELS,
    SEGMENT,
    SETTLED,
    evenings,
    fit,
    in_parallel,
    panel,
    segment,
    segments,
    settings,
)
from benchmarks.worlds import DAYS, ODD, WORLDS, YEAR, simulate
from spillwatch.estimators.contagion import posterior
from spillwatch.estimators.contagion.signals import SIGNALS
from spillwatch.monitor.config.schema import Alerts

SEEDS, BIG = (1, 2, 3), 1.5
BINS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 1.01)
CRASHES = {
    ("msci-europe16.csv", "2016-06-24"): ["GB", "FR", "ES", "GR"],
    ("europe19.csv", "2022-02-24"): ["HU", "PL", "GR", "GB"],
    ("europe19.csv", "2025-04-04"): ["GB", "CH"],
}
RULES = Alerts()


def grades(signals, returns):
    """Where ``high_exposure`` fires, and where ``unusual_move`` does."""
    own = dict(zip(SIGNALS, signals, strict=True))
    exposed = np.vectorize(RULES.high_exposure.are_met)(own["p_high"], own["effect"])
    unusual = np.vectorize(RULES.unusual_move.are_met)(
        np.nan_to_num(returns), own["normal_exposure"], own["own_risk"]
    )
    return exposed & np.isfinite(returns), unusual & ~exposed & np.isfinite(returns)


def one_world(name, contagion, seed):
    """A row for each market and day: smoothed over ten years, and published in the tenth."""
    world, spans = simulate(name, contagion, seed), np.ones((DAYS + 1, len(ODD)), int)
    for day, missing in enumerate(np.isnan(world.returns)):
        spans[day + 1] = 1 + spans[day] * missing
    chosen = settings(**LIGHT)
    views = {"smoothed": fit(world.returns, spans, DAYS, chosen).signals}
    if not contagion or seed == SEEDS[0]:
        views["published"] = evenings(world.returns, spans, DAYS - YEAR, DAYS, chosen)[0][0]
    parts = []
    for view, signals in views.items():
        returns, high, excess = (one[-signals.shape[1] :] for one in world)
        columns = {"p_high": signals[0], "alert": grades(signals, returns)[0], "high": high}
        columns |= {"big": np.abs(excess) > BIG, "odd": np.broadcast_to(ODD, high.shape)}
        rows = pd.DataFrame({key: one[np.isfinite(returns)] for key, one in columns.items()})
        parts.append(rows.assign(world=name, contagion=contagion, seed=seed, view=view))
    return pd.concat(parts)


def worlds():
    """False alerts without contagion; true ones, catches and calibration with it."""
    rows = pd.concat(in_parallel(one_world, product(WORLDS, (False, True), SEEDS)))
    calm, planted = rows[~rows["contagion"]], rows[rows["contagion"]]
    counts = calm.groupby(["world", "view", "seed"], sort=False)["alert"].sum().unstack()
    print("False alerts for each seed, in ten years smoothed and in one published")
    print(counts.unstack().swaplevel(axis=1).sort_index(axis=1).to_string())

    def scores(own):
        alerts, big = own[own["alert"]], own[own["big"]]
        figures = {"alerts": len(alerts), "true": alerts["high"].mean()}
        figures["least true"] = alerts.groupby("seed")["high"].mean().min()
        figures["caught"] = big["alert"].mean()
        figures["least caught"] = big.groupby("seed")["alert"].mean().min()
        return pd.Series(figures | {"caught, the third": big.loc[big["odd"], "alert"].mean()})

    for view, own in planted.groupby("view", sort=False):
        print(f"With contagion, {view}")
        print(own.groupby("world", sort=False).apply(scores).round(2).to_string())
        print("All worlds:", scores(own).round(2).to_dict())
        bins = pd.cut(own["p_high"], BINS, right=False)
        print(own.groupby(bins)[["p_high", "high"]].mean().round(3).T.to_string())
        by_world = own.groupby(["world", bins])
        gaps = (by_world["high"].mean() - by_world["p_high"].mean())[by_world.size() >= 100]
        print(f"The worst bin of 100 days or more: {gaps.abs().idxmax()}, {gaps.abs().max():.3f}")


def later_exposure(returns, alerts, first):
    """The slope on the other markets' mean in the days after an alert, less the past year's.

    Returns it pooled over the alerts, and a standard error that takes each month as one draw.
    """
    terms, filled = [], np.nan_to_num(returns)
    for day, market in np.argwhere(alerts[:-FOLLOWING]) + np.array([first, 0]):
        own, others = filled[:, market], np.delete(filled, market, axis=1).mean(axis=1)
        past, after = slice(day - YEAR, day), slice(day + 1, day + 1 + FOLLOWING)
        usual = own[past] @ others[past] / (others[past] @ others[past])
        x = others[after]
        terms.append((day // 21, x @ (own[after] - usual * x), x @ x))
    if len({month for month, *_ in terms}) < 3:
        return "too few months to tell"
    cross, square = pd.DataFrame(terms).groupby(0).sum().to_numpy().T
    slope = cross.sum() / square.sum()
    return f"{slope:+.2f} ± {np.sqrt(np.sum((cross - slope * square) ** 2)) / square.sum():.2f}"


def panels():
    """The last `SEGMENT` days are scored under "paper" too."""
    for file, year in [*PANELS.items()][:4]:
        data = panel(file)
        first, days = data.dates.searchsorted(year), len(data.dates)
        jobs = segments(file, first, days)
        papers, *ours = in_parallel(segment, [(file, "paper", *jobs[-1][2:]), *jobs[::-1]])
        stages = np.concatenate([one.stages for one in ours[::-1]], axis=2)
        gain, returns = ours[0][1] - papers[1], data.returns[first:]
        months = gain[: SEGMENT // 25 * 25].reshape(-1, 25).mean(axis=1)
        print(f"{file}: {len(returns)} evenings from {data.dates[first].date()}")
        print(
            f"  log score a day from {data.dates[-SEGMENT].date()}: {ours[0][1].mean():.2f}, "
            f"against {papers[1].mean():.2f}; "
            f"gain {gain.mean():.2f} ± {months.std() / len(months) ** 0.5:.2f}"
        )
        print(
            f'  "paper" on those days: {grades(papers[0][0], returns[-SEGMENT:])[0].sum()} alerts'
        )
        exposed, unusual = grades(stages[0], returns)
        print(f"  the default on those days: {exposed[-SEGMENT:].sum()} alerts")
        late = grades(stages[1], returns)[0] & ~exposed
        for name, alerts in ("high_exposure", exposed), ("unusual_move", unusual), ("late", late):
            counts = pd.Series(alerts.sum(axis=0), data.markets).sort_values(ascending=False)
            print(
                f"  {name}: {alerts.sum()}, {YEAR * alerts.sum() / len(returns):.1f} a year, in "
                f"{(counts > 0).sum()} markets, most {counts[counts > 0][:4].to_dict()}; then "
                f"{later_exposure(data.returns, alerts, first)}"
            )
        gaps, either = np.abs(stages[0, 0] - stages[2, 0]), np.maximum(*stages[::2, 0]) >= 0.5
        print(
            f"  published less settled p_high: {gaps.mean():.3f} in size; "
            f"{gaps[either].mean():.2f} on the {either.sum()} market-days where one reached 0.5",
            flush=True,
        )


def crashes(seeds=5, lead=4):
    """With default effort: each seed's evening, with and without a crash day's further sweeps."""
    for (file, day), markets in CRASHES.items():
        data = panel(file)
        returns, spans, row = data.returns, data.spans, data.dates.get_loc(day)
        columns = [data.markets.index(market) for market in markets]
        effort, found = {"threads": 0, "burn": 800, "draws": 1200}, {"without": [], "with": []}
        start, crash = fit(returns, spans, row - lead, settings(**effort)), posterior._CRASH
        for seed in range(seeds):
            chosen, estimate = settings(seed=seed, **effort), start
            for days in range(row - lead + 1, row + 1):
                estimate = posterior.update(
                    estimate.posterior, returns[:days], spans[: days + 1], chosen
                )
            for name, posterior._CRASH in ("without", 0), ("with", crash):
                signals = evenings(returns, spans, row, row + 1, chosen, estimate)[0][0]
                found[name].append(signals[0, 0, columns])
        long = settings(threads=0, burn=800, draws=2400)
        table = {
            "published": np.mean(found["with"], axis=0),
            **{f"sd {name}": np.std(one, axis=0, ddof=1) for name, one in found.items()},
            "cold fit that evening": fit(returns, spans, row + 1, long).signals[0, row, columns],
            "settled": fit(returns, spans, row + 1 + SETTLED, long).signals[0, row, columns],
            "unusual_move": grades(signals, returns[row : row + 1])[1][0, columns],
        }
        print(file, day, pd.DataFrame(table, markets).round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (worlds, panels, crashes)}
    for name in sys.argv[1:] or studies:
        studies[name]()
