"""The regional model's measures for one period."""

from functools import partial

import numpy as np

from spillwatch.errors import InputError
from spillwatch.estimators.fitting import thinned
from spillwatch.estimators.population import stacked
from spillwatch.estimators.regional.measures import (
    arch_lm,
    intercepts,
    shares,
    shock_variances,
    standardised,
)
from spillwatch.estimators.regional.model import Form, State
from spillwatch.estimators.regional.sampler import Sampler
from spillwatch.estimators.regional.switching import regime_chances
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.periodic.sampling import sample
from spillwatch.monitor.models.regional.settings import Regional

_ARCH_LAGS = 12
_MOST_CELLS = 25_000_000  # of the shares' draws


def estimate(settings: Regional, job: Job) -> None:
    """The world's factor is the empty subject, and a region's bears its name."""
    form, factors = _form(settings, job)
    sampler = Sampler(job.returns.to_numpy(), form, drivers=job.prepared)
    series = [*job.markets, *factors]
    names = [(name, series[place]) for name, place in sampler.names(settings.drivers)]
    states = sample(job, settings, sampler, State, names)

    job.add_draws("factor", factors, stacked(states, lambda state: state.factors.T, job.shown))
    for index, name in enumerate(factors):
        each = (regime_chances(sampler.data, state, index) for state in states)
        chances = np.minimum(sum(each, np.zeros(())) / len(states), 1)
        job.warn_if_empty(chances, f"a regime of {name or 'the world'} is nearly empty")
        for number, path in enumerate(chances[job.shown].T, 1):
            job.add_path(f"p_regime_{number}", [name], path[:, None])
        job.add_path("p_volatile", [name], chances[job.shown, -1:])

    most = max(_MOST_CELLS // (3 * job.returns[job.shown].size), 50)
    some, seen = [states[i] for i in thinned(len(states), most)], job.returns.notna().to_numpy()
    draws = stacked(some, lambda state: shares(sampler, state).swapaxes(0, 1), job.shown)
    for index, source in enumerate(("world", "region", "country")):
        job.add_draws(f"share_{source}", job.markets, draws[:, :, index], seen)
    job.add_draws("intercept", factors, stacked(some, partial(intercepts, sampler), job.shown))
    present = np.pad(seen, ((0, 0), (0, len(factors))), constant_values=True)
    variances = stacked(some, partial(shock_variances, sampler), job.shown)
    job.add_draws("variance", series, variances, present)
    for name, shocks in zip(series, standardised(sampler, some[::4]).T, strict=True):
        for lags in range(1, _ARCH_LAGS + 1):
            job.add_point(f"arch_lm_p:{lags}", name, arch_lm(shocks, lags))


def _form(settings: Regional, job: Job) -> tuple[Form, list[str]]:
    """And the factors' names. A region's first market is its anchor."""
    markets, regions = job.markets, {}
    for name, listed in settings.regions.items():
        members = [markets.index(market) for market in listed if market in markets]
        if len(members) == len(markets):
            job.warn(f"{name} gets no factor: with every market in it, that is the world's")
        elif len(members) < 2:
            job.warn(f"{name} gets no factor: with under two markets, that is a country's own part")
        else:
            regions[name] = members
    numbers = np.zeros(len(markets), int)
    for number, members in enumerate(regions.values(), 1):
        numbers[members] = number
    if settings.anchor and settings.anchor not in markets:
        raise InputError(f"{job.model}: the anchor {settings.anchor!r} is not among its markets")
    outside = [market for market, number in zip(markets, numbers, strict=True) if not number]
    anchor = markets.index(settings.anchor or job.oldest(outside or markets))
    orders = (settings.garch_by_market.get(market, settings.garch) for market in markets)
    form = Form(
        regions=numbers.tolist(),
        anchors=[anchor, *(members[0] for members in regions.values())],
        regimes=[settings.world_regimes, *[settings.region_regimes] * len(regions)],
        garch=[(p, q) for p, q in orders],
        order=settings.order,
        lagged=settings.lagged,
        method=settings.factor_draw,
    )
    return form, ["", *regions]
