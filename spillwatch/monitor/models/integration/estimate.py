"""The integration model's measures for one period."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spillwatch.estimators.integration.bursts import CHANCE
from spillwatch.estimators.integration.measures import (
    group_mean,
    integration,
    period_mean,
    variance,
)
from spillwatch.estimators.integration.model import Priors, State
from spillwatch.estimators.integration.sampler import Sampler
from spillwatch.estimators.kernels.lanes import Array, from_blocks
from spillwatch.estimators.population import stacked
from spillwatch.monitor.models.integration.settings import Integration, spans
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.periodic.sampling import sample


def estimate(settings: Integration, job: Job) -> None:
    """An empty subject is the factor for a volatility, and otherwise the mean of all markets."""
    markets, seen, series = job.markets, job.returns.notna().to_numpy(), [*job.markets, ""]
    count = len(markets)
    pairs: dict[str, Any] = {name: tuple(map(float, pair)) for name, pair in settings.priors}
    sampler = Sampler(
        job.returns.to_numpy(), Priors(**pairs, burst=(CHANCE, settings.longest_burst))
    )
    if job.earlier and "0.state.burst" not in job.earlier:  # as 0.1.0 stored it
        job = replace(
            job, earlier={**job.earlier, "0.state.burst": 0 * job.earlier["0.state.trend"]}
        )
    states = sample(job, settings, sampler, State, [(n, series[s]) for n, s in sampler.names])
    groups = {"": seen} | {
        name: seen & np.transpose([_within(job, members.get(market)) for market in markets])
        for name, members in settings.groups.items()
    }

    job.add_draws(
        "loading",
        markets,
        stacked(states, lambda s: from_blocks(s.loading, count), job.shown),
        seen,
    )
    with_factor = np.pad(seen, ((0, 0), (0, 1)), constant_values=True)
    if settings.longest_burst:
        bursts = stacked(states, lambda s: from_blocks(s.burst, count + 1) > 0, job.shown)
        job.add_path("p_burst", series, bursts.mean(axis=0, dtype=float), present=with_factor)
    for trend, suffix in (False, ""), (True, "_trend"):
        spreads = np.sqrt(stacked(states, partial(variance, markets=count, trend=trend), job.shown))
        job.add_draws(
            f"volatility{suffix}",
            series,
            spreads,
            with_factor,
        )
        draws = stacked(states, partial(integration, markets=count, trend=trend))
        paths = {name: group_mean(draws, members) for name, members in groups.items()}
        for one, other in settings.differences:
            if one in settings.groups:
                paths[f"{one} - {other}"] = paths[one] - paths[other]
        job.add_draws(f"fmi{suffix}", markets, draws[:, job.shown], seen)
        job.add_draws(f"fmi{suffix}", list(paths), np.stack([*paths.values()], 2)[:, job.shown])

    if (back := settings.horizon) < len(seen):
        change, both = draws[:, -1:] - draws[:, -1 - back, None], seen[-1:] & seen[-1 - back]
        # A group's change is over the members that it has at both dates.
        means = [group_mean(change, own[-1:] & own[-1 - back]) for own in groups.values()]
        changes = np.concatenate([np.where(both, change, np.nan), np.stack(means, 2)], axis=2)
        for subject, own in zip([*markets, *groups], changes[:, 0].T, strict=True):
            if np.isfinite(own).all():
                job.add_point("fmi_trend_change", subject, own)
    for index, market in enumerate(markets):
        _add_averages(settings, job, market, np.where(seen[:, index], draws[..., index], np.nan))
    for subject, path in paths.items():
        _add_averages(settings, job, subject, path)


def _within(job: Job, text: str | None) -> Array:
    """For each period, whether its date lies in these spans."""
    days = [day.date() for day in job.returns.index]
    ranges = [] if text is None else spans(text)
    return np.array([any(first <= day <= last for first, last in ranges) for day in days])


def _add_averages(settings: Integration, job: Job, subject: str, path: Array) -> None:
    """Of trend integration, over all time and over each subperiod (Tables 2 to 5)."""
    means = {
        name: mean
        for name, text in {"": "", **settings.periods}.items()
        if (mean := period_mean(path, _within(job, text))) is not None
    }
    for one, other in settings.differences:
        if one in means and other in means:
            means[f"{one} - {other}"] = means[one] - means[other]
    for name, mean in means.items():
        job.add_point(f"fmi_trend_mean:{name}".removesuffix(":"), subject, mean)
