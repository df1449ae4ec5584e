"""The ten-day VaR out of sample, beside the square-root rule and a simulated GJR.

    SPILLWATCH_DATA=DIR python -m benchmarks.horizons [PANEL]...

The sampler's evenings are those of replays.py. A forecast is made each third day, from 8,000 paths,
so neighbouring ones overlap. The tests resample blocks of dates, with all the markets of each.
"""

import sys

import numpy as np
from arch.bootstrap import StationaryBootstrap

from benchmarks.replays import PANELS, panel, segment, segments
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk import gjr, weighing
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.panel import forward
from spillwatch.estimators.risk.panel.estimation import estimate
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.panel.prediction import predict
from spillwatch.estimators.risk.panel.priors import PRIORS
from spillwatch.estimators.risk.pool import Pool

DAYS, EVERY, PATHS, RENEWAL, BLOCK = 10, 3, 8000, 60, 20
CHOSEN = "msci-world18.csv", "etfs19-ohlc.csv.gz", "europe19.csv"
NAMES = "simulated", "square root", "GJR"


def ours(features, found, moments, generator):
    """The simulated VaR and the square-root rule's, each (markets, levels)."""
    ones = np.ones(len(found.levels), int)
    pool = Pool(
        predict(features, ones, ones, found), moments, weighing.weight(weighing.NO_LOSSES), 0
    )
    first = pool.scenarios(np.arange(len(ones)))[0]
    sizes = first.std(axis=1)
    shocks = (first - first.mean(axis=1, keepdims=True)) / sizes[:, None]
    shocks = shocks[:, generator.permutation(shocks.shape[1])].astype(np.float32)
    dynamics = forward.Dynamics.of(features, found)
    paths = forward.simulate(
        dynamics, first[:, :PATHS], ones, ones, shocks, sizes / pool.widening, [DAYS]
    )
    return var_and_es(paths[DAYS], TAILS)[0], np.sqrt(DAYS) * pool.risk[0].T


def simulated_gjr(model, shocks, returns, generator):
    variance, total = model.variances(returns)[-1], 0.0
    for _ in range(DAYS):
        errors = np.sqrt(variance) * generator.permutation(shocks)
        total = total + model.mean + errors
        news = np.where(errors < 0, model.fall, model.rise) * errors**2
        variance = model.floor + news + model.memory * variance
    return var_and_es(total, TAILS)[0]


def forecasts(file):
    """The VaRs, (models, dates, markets, levels), and the returns that they met."""
    data, generator = panel(file), np.random.default_rng(0)
    first, stop = int(data.dates.searchsorted(PANELS[file])), len(data.dates) - DAYS
    moments = [one for job in segments(file, first, stop + DAYS) for one in segment(*job).moments]
    features, models = build(data.returns, data.spans[:-1], data.ranges), {}
    risks, met = [], []
    for day in range(first, stop, EVERY):
        past = [own[np.isfinite(own)] for own in data.returns[:day].T]
        if (day - first) % RENEWAL == 0:
            found = estimate(features.on(slice(day)), PRIORS)
            for market, own in enumerate(past):
                model = gjr.fit(own, models[market][0] if market in models else gjr.Gjr())
                models[market] = model, model.shock.slices(PATHS)
        peers = [simulated_gjr(*models[at], own, generator) for at, own in enumerate(past)]
        risks.append(
            [*ours(features.on(slice(day)), found, moments[day - first], generator), peers]
        )
        ahead = data.returns[day : day + DAYS]
        whole = np.isfinite(data.returns[day - 1] + ahead[-1])  # a close at both ends
        met.append(np.where(whole, np.nansum(ahead, axis=0), np.nan))
    return np.swapaxes(risks, 0, 1), np.array(met)


def p_value(series):
    """Two-sided, that its mean is 0."""
    means = StationaryBootstrap(BLOCK, series, seed=0).apply(np.mean, 4000).ravel()
    return np.mean(np.abs(means - series.mean()) >= abs(series.mean()))


def report(file):
    risks, met = forecasts(file)
    known = np.isfinite(met)
    print(f"{file}: {len(met):,} dates, {known.sum():,} forecasts", flush=True)
    for level in 0, 2:
        tail, excess = TAILS[level], np.nan_to_num(met) + risks[..., level]
        hits, losses = (excess < 0) * known, (tail - (excess < 0)) * excess * known
        for name, own, loss in zip(NAMES, hits, losses, strict=True):
            covers = p_value((own - tail * known).sum(axis=1))
            line = (
                f"  {1 - tail:.0%} {name}: {own.sum() / known.sum():.2%} breaches (p {covers:.3f})"
            )
            if name != NAMES[0]:
                lead, p = losses[0].sum() / loss.sum() - 1, p_value((losses[0] - loss).sum(axis=1))
                line += f"; our tick loss against it {lead:+.1%} (p {p:.3f})"
            print(line, flush=True)


if __name__ == "__main__":
    for file in sys.argv[1:] or CHOSEN:
        report(file)
