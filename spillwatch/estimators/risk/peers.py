"""Benchmarks that get what Spillwatch gives itself: frequent estimates, the leads, and ranges."""

from itertools import pairwise

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk import gjr
from spillwatch.estimators.risk.benchmarks import forecast_rows
from spillwatch.estimators.risk.levels import CUTS, TAILS
from spillwatch.estimators.risk.panel.estimation import RENEWAL, fit_leads
from spillwatch.estimators.risk.panel.features import Features, recent_mean

_SIZE_LIFE = 12
_HAR_DAYS = (1, 5, 22)


def leads(features: Features, first: int) -> Array:
    """What the day before's moves say of each return, (days, markets), in percent.

    From ``first`` on, each day's coefficients come from earlier days; before it, they are its own.
    """
    sizes = recent_mean(np.abs(features.daily) ** 1.5, _SIZE_LIFE) ** (1 / 1.5) + 1e-9
    counted = features.single[1:] & features.typical[:-1]
    shocks, found = (
        np.where(counted, features.daily[1:] / sizes[:-1], np.nan),
        np.zeros(sizes.shape),
    )
    for start, stop in _stretches(first, len(sizes)):
        days = slice(0 if start == first else start - 1, stop - 1)
        coefficients = fit_leads(features.moves[: start - 1], shocks[: start - 1])
        found[1:][days] = sizes[days] * (features.moves[days] @ coefficients)
    return found


def refitted(returns: Array, lead: Array, ranges: Array | None, first: int) -> dict[str, Array]:
    """Each peer's rows for one series' returns from ``first`` on, as a `Benchmark` gives them."""
    errors, found = returns - lead, dict[str, list[Array]]()
    unit, model = max(float(errors[:first].std()), 1e-9), gjr.Gjr()
    for start, stop in _stretches(first, len(returns)):
        model = gjr.fit(errors[:start] / unit, model)
        scale, shock = unit * np.sqrt(model.variances(errors[: stop - 1] / unit)), model.shock
        centre = lead[start:stop, None] + unit * model.mean
        points = shock.quantile(TAILS), shock.mean_below(TAILS), shock.quantile(CUTS)
        past = (errors[:start] - unit * model.mean) / scale[:start]
        rows = {
            "gjr_leads": forecast_rows(centre, scale[start:], *points),
            "filtered": forecast_rows(centre, scale[start:], *_as_they_fell(past)),
        }
        if ranges is not None:
            scale = _har(returns[:stop], ranges[:stop], start)
            past = errors[1:start] / scale[1:start]
            rows["har_range"] = forecast_rows(
                lead[start:stop, None], scale[start:], *_as_they_fell(past)
            )
        for name, own in rows.items():
            found.setdefault(name, []).append(own)
    return {name: np.concatenate(own) for name, own in found.items()}


def _stretches(first: int, days: int) -> list[tuple[int, int]]:
    return list(pairwise([*range(first, days, RENEWAL), days]))


def _as_they_fell(shocks: Array) -> tuple[Array, Array, Array]:
    points = np.quantile(shocks, np.concatenate([TAILS, CUTS]))
    var = points[: len(TAILS)]
    return var, np.array([shocks[shocks <= one].mean() for one in var]), points[len(TAILS) :]


def _har(returns: Array, ranges: Array, known: int) -> Array:
    """Each day's range as foreseen by Corsi's regression with leverage, fitted on ``known`` days.

    Where there is no range, twice the return's size stands in: a random walk's mean ratio.
    """
    sizes = np.where(np.isfinite(ranges), ranges, 2 * np.abs(returns))
    usual, counts = sizes[:known].mean() + 1e-9, np.arange(1, len(sizes) + 1)

    def means(values: Array) -> list[Array]:
        sums = np.append(0, values.cumsum())
        return [
            (sums[1:] - sums[np.maximum(counts - n, 0)]) / np.minimum(counts, n) for n in _HAR_DAYS
        ]

    falls = np.minimum(means(returns), 0)
    design = np.column_stack([np.full(len(sizes), usual), *means(sizes), *falls])[:-1]
    level = np.maximum(design[:, 1 : 1 + len(_HAR_DAYS)].mean(axis=1), 0.1 * usual)
    weighted = design[: known - 1] / level[: known - 1, None]  # errors grow with the level
    slopes = np.linalg.lstsq(weighted, np.minimum(sizes[1:known] / level[: known - 1], 10))[0]
    return np.append(usual, np.maximum(design @ slopes, 0.3 * level))
