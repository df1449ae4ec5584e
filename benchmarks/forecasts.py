"""The VaR and ES out of sample, beside the release and the peers: the tables in docs/risk.md.

    SPILLWATCH_DATA=DIR python -m benchmarks.forecasts [--design] [PANEL]...

The sampler's evenings are those of replays.py; the rest is the daily cycle's own code. Every model
is told of coming holidays. --design takes the 1,500 days before 2010, which chose the design.
"""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks.replays import PANELS, in_parallel, panel, segment, segments
from spillwatch.estimators.risk import books, statistics, weighing
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel.estimation import estimate
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.panel.prediction import predict
from spillwatch.estimators.risk.panel.priors import PRIORS, RELEASED
from spillwatch.estimators.risk.pool import Pool
from spillwatch.monitor.backtest import scores
from spillwatch.monitor.backtest.peers import with_benchmarks
from spillwatch.monitor.backtest.tracks import Track, book_return, next_closes
from spillwatch.monitor.models.contagion.forecasts import Later, joint_forecast
from spillwatch.monitor.models.contagion.last_check import Checked
from spillwatch.monitor.models.contagion.tables import monitored
from spillwatch.monitor.progress import silent
from spillwatch.records import OWN, Panel

OURS, SHOWN = (OWN, "closes", "release"), {"95%": 0, "99%": 2}
RENEWAL = 60  # days. To save hours, ours and the release's are estimated this often; peers each 20.


def regressions(data, first, stop, priors, ranges):
    """The panel before each day, the prediction of that day's returns, and of the later ones."""
    features, following = build(data.returns, data.spans[:-1], ranges), next_closes(data.returns)
    for day in range(first, stop):
        if day == first or day % RENEWAL == 0:
            found = estimate(features.on(slice(day // RENEWAL * RENEWAL)), priors)
        ahead = np.maximum(following[day] - day, 0) + 1
        spans, past = (
            np.vstack([data.spans[:day], data.spans[day] + ahead - 1]),
            features.on(slice(day)),
        )
        known = Panel(data.dates[:day], data.markets, data.returns[:day], spans, ahead)
        yield known, predict(past, spans[-1], ahead, found), partial(Later.of, known, past, found)


def evenings(data, first, stop, moments, ranges):
    """Each day's `JointForecast`, after the last check, and the posterior's weight in it."""
    losses, own = weighing.NO_LOSSES, regressions(data, first, stop, PRIORS, ranges)
    for day, (known, regression, later), posterior in zip(
        range(first, stop), own, moments, strict=True
    ):
        pooled = partial(
            Pool, posterior=posterior, weight=(weight := weighing.weight(losses)), seed=0
        )
        pool = pooled(regression)
        parts = SimpleNamespace(
            regimes=pool,
            scenarios=partial(drawn, pool),
            later=lambda later=later, own=(pool.widening, pooled): later().arrays(*own),
        )
        checked = Checked.of(known, pool.risk, pool.quantiles, monitored(known, 1)[0])
        yield joint_forecast(known, parts, checked)._replace(is_one_set=True), weight
        returns = np.where(data.spans[day] == 1, data.returns[day], np.nan)
        losses = weighing.after(losses, pool.risk_at(weighing.WEIGHTS), returns)


def drawn(pool, markets):
    return pool.scenarios(markets)[0]


def two_books(markets):
    """All in equal amounts; and alternate ones long and short, in the order of their names."""
    paired = sorted(markets)[: len(markets) // 2 * 2]
    signs = {market: (-1.0) ** place for place, market in enumerate(paired)}
    return {"equal": dict.fromkeys(markets, 1.0), "long-short": signs}


def tracks_of(file, first, stop):
    data, models, weights = panel(file), {name: [] for name in OURS}, []
    moments = [one for job in segments(file, first, stop) for one in segment(*job).moments]
    held, following = two_books(data.markets), next_closes(data.returns)
    tested = {name: [] for name in held}
    for day, (own, weight) in enumerate(evenings(data, first, stop, moments, data.ranges), first):
        models[OWN].append(own.figures)
        weights.append(weight)
        for name, positions in held.items():
            columns = np.array([data.markets.index(market) for market in positions])
            values, rows = np.array([*positions.values()]), following[day, columns]
            if rows.min() == day:
                risk = books.measure(values, own.scenarios(columns))
                met = book_return(values, data.returns[rows, columns])
                tested[name].append(np.r_[day, met, risk.var, risk.es, risk.quantiles])
    models["closes"] = models[OWN]
    if data.ranges is not None:
        models["closes"] = [own.figures for own, _ in evenings(data, first, stop, moments, None)]
    for _, one, _ in regressions(data, first, stop, RELEASED, None):
        models["release"].append(np.vstack([*one.risk(), one.quantiles()]).T)

    tracks, models = [], {name: np.array(rows) for name, rows in models.items()}
    for column, (market, returns) in enumerate(
        zip(data.markets, data.returns[first:stop].T, strict=True)
    ):
        met = np.isfinite(returns)
        own = {name: rows[met, column] for name, rows in models.items()}
        tracks.append(Track(market, False, data.dates[first:stop][met], returns[met], own))
    for name, rows in tested.items():
        rows = np.array(rows)
        tracks.append(
            Track(name, True, data.dates[rows[:, 0].astype(int)], rows[:, 1], {OWN: rows[:, 2:]})
        )
    return with_benchmarks(data, lambda name, _: held[name], tracks, silent), np.array(weights)


def against_the_best(tracks, level, loss):
    """The best peer, our mean loss and its, and the one-sided Diebold-Mariano p-value."""
    daily = scores.pooled(tracks, level, loss)
    best = daily.drop(columns=list(OURS), errors="ignore").mean().idxmin()
    test = statistics.diebold_mariano(daily[OWN].to_numpy(), daily[best].to_numpy())
    return best, daily[OWN].mean(), daily[best].mean(), test.p_value


def report(file, first, stop):
    tracks, weights = tracks_of(file, first, stop)
    markets, rows = [track for track in tracks if not track.is_book], {}
    for label, level in SHOWN.items():
        tick = scores.pooled(markets, level, "tick").mean()
        best, ours, theirs, p_value = against_the_best(markets, level, "tick")
        risks = [(one.returns, *one.models[OWN][:, [level, 3 + level]].T) for one in markets]
        z2 = [statistics.acerbi_szekely(*one, TAILS[level]) for one in risks]
        # One test for the panel: the markets' daily mean of Z2's terms, against its null of 1.
        terms = pd.concat(
            pd.Series(-y * (y <= -var) / (es * TAILS[level]), one.dates)
            for one, (y, var, es) in zip(markets, risks, strict=True)
        )
        daily = terms.groupby(level=0).mean().to_numpy()
        too_large = statistics.diebold_mariano(np.ones(len(daily)), daily)
        rows[label] = {
            "tick": f"{ours:.4f}",
            "on closes, against the release": f"{tick['closes'] / tick['release'] - 1:+.2%}",
            "against the release": f"{ours / tick['release'] - 1:+.2%}",
            "against the best peer": f"{ours / theirs - 1:+.2%} ({best}, p {p_value:.3f})",
            "against gjr_leads": f"{ours / tick['gjr_leads'] - 1:+.2%}",
            "Z2": f"{1 - daily.mean():+.3f}, p {too_large.p_value:.2f}",
            "markets that Z2 rejects": f"{sum(test.p_value < 0.05 for test in z2)} of {len(z2)}",
        }
        for name in OURS:
            breaches = np.concatenate(
                [one.returns <= -one.models[name][:, level] for one in markets]
            )
            rows[label][f"breaches, {name}"] = f"{breaches.mean():.2%}"
        # Where the whole panel lacks a weekday, a forecast for one day meets a longer return.
        days = panel(file).dates.to_numpy().astype("datetime64[D]")
        single = terms.index.isin(days[1:][np.busday_count(days[:-1], days[1:]) == 1])
        rows[label]["after no missing weekday: breaches, Z2"] = (
            f"{(terms[single] > 0).mean():.2%}, {1 - terms[single].mean():+.2f}"
        )
        for book in (track for track in tracks if track.is_book):
            best, ours, theirs, p_value = against_the_best([book], level, "fz0")
            breaches = np.mean(book.returns <= -book.models[OWN][:, level])
            rows[label][f"FZ0, {book.name}, {len(book.dates)} days"] = (
                f"{ours - theirs:+.3f} ({best}, p {p_value:.2f}), {breaches:.2%}"
            )
    spread = f"weight {weights.min():.2f} to {weights.max():.2f}, last {weights[-1]:.2f}"
    return f"{file}: {stop - first} days; {spread}\n{pd.DataFrame(rows).to_string()}\n"


if __name__ == "__main__":
    design, jobs = "--design" in sys.argv, []
    for file in [word for word in sys.argv[1:] if word in PANELS] or PANELS:
        dates = panel(file).dates
        start = int(dates.searchsorted(PANELS[file]))
        if not design or (start > 2000 and PANELS[file] == "2010"):
            jobs.append((file, start - 1500, start) if design else (file, start, len(dates)))
    for text in in_parallel(report, jobs):
        print(text, flush=True)
