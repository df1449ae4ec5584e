"""The synchronization model's measures for one period. Each pair is a model of its own."""

import json
from collections import Counter
from contextlib import nullcontext
from itertools import product

import numpy as np

from spillwatch.errors import InputError
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.synchronization import choice
from spillwatch.estimators.synchronization.evidence import Evidence, log_marginal
from spillwatch.estimators.synchronization.model import Form, State
from spillwatch.estimators.synchronization.regimes import smoothed
from spillwatch.estimators.synchronization.sampler import Sampler
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.periodic.sampling import sample
from spillwatch.monitor.models.synchronization.settings import Synchronization
from spillwatch.records import SMOOTHED, Tick

_LISTED = 0.01  # the least probability of a set of shifts that gets a row


def estimate(settings: Synchronization, job: Job) -> None:
    """The reference's own regimes are averaged over the pairs that have the usual number."""
    reference = settings.reference or job.oldest(job.markets)
    pairs = _pairs(settings, job, reference)
    each = settings.model_copy(update={"time_budget": settings.time_budget / len(pairs)})
    seen, lags, chances, volatilities = job.returns.notna(), [], [], []
    with job.progress(f"Fitting {job.model} against {reference}", len(pairs)) as tick:

        def quietly(_label: str, _total: int) -> nullcontext[Tick]:
            """A pair shows no bar of its own, but can be stopped."""
            return nullcontext(lambda _: tick(0))

        for market, returns in pairs.items():
            sampler = Sampler(returns, _form(settings, job, market, returns, lambda _: tick(0)))
            names, part = [(name, market) for name in sampler.names], job.markets.index(market)
            states = sample(job, each, sampler, State, names, part, quietly)
            found, sizes = _smoothed(sampler, states)
            if job.cold and not settings.has_a_choice:
                generator = np.random.default_rng([job.seed, part])
                _add_evidence(job, market, sampler.form, log_marginal(sampler, states, generator))
            job.warn_if_empty(found, f"{market}'s pair leaves a regime nearly empty")
            present = (seen[market] & seen[reference]).to_numpy()
            _add_regimes(job, market, found[job.shown, 1], present)
            lags.append(_add_shifts(job, market, sampler.form, states))
            gap = ((len(present) - len(found), 0), (0, 0))
            job.add_path("volatility", [market], sizes[job.shown, 1:], present=present[:, None])
            volatilities.append(np.pad(sizes[:, :1], gap) * present[:, None])
            chances.append(np.pad(found[:, 0], gap) * present[:, None])
            tick(1)
    usual = Counter(one.shape for one in chances).most_common(1)[0][0]
    summed = np.sum([one for one in chances if one.shape == usual], axis=0)[job.shown]
    count = summed.sum(axis=1, keepdims=True)
    _add_regimes(job, reference, summed / np.maximum(count, 1e-9), count[:, 0] > 0)
    pairs_seen = np.count_nonzero(volatilities, axis=0)[job.shown]
    implied = np.sum(volatilities, axis=0)[job.shown] / np.maximum(pairs_seen, 1)
    job.add_path("volatility", [reference], implied, present=pairs_seen > 0)
    job.add_path("realised_volatility", job.markets, job.prepared[job.shown])
    job.add_point("p_leads", reference, max(lags))
    job.add_point("reference", reference, 1)
    if not seen[reference].iloc[-1]:
        job.warn(f"the reference {reference} has no return, so no regimes are published")


def _pairs(settings: Synchronization, job: Job, reference: str) -> dict[str, Array]:
    """Each market beside the reference, from their first period together."""
    if reference not in job.markets:
        raise InputError(f"{job.model}: the reference {reference!r} is not among its markets")
    pairs = {}
    for market in (market for market in job.markets if market != reference):
        pair = job.returns[[reference, market]]
        both = pair.notna().all(axis=1)
        if both.sum() < settings.fewest_returns:
            job.warn(f"{market} is left out, as it shares {both.sum()} periods with {reference}")
        elif not abs(pair[reference].corr(pair[market])) < 1 - 1e-6:
            job.warn(f"{market} is left out, as it only repeats {reference}")
        else:
            pairs[market] = pair.where(both)[both.cummax()].to_numpy()
    if not pairs:
        raise InputError(f"{job.model}: no market can be set against {reference!r}")
    return pairs


def _form(settings: Synchronization, job: Job, market: str, returns: Array, tick: Tick) -> Form:
    """A choice among several is made in a cold fit, and stands until the next."""
    key, shifts = f"{job.markets.index(market)}.form", (settings.most_shift, settings.most_spread)
    own = [one == "own" for one in settings.covariance]
    options = product(settings.regimes, settings.cycle, own, settings.ar)
    forms = list(dict.fromkeys(Form(*option, *shifts) for option in options))
    form = forms[0]
    if job.earlier and key in job.earlier:
        form = Form(*json.loads(str(job.earlier[key])))
    elif not job.may_fit:
        raise InputError(f"{job.model}: the pair of {market} is new, and needs a cold fit")
    elif len(forms) > 1:
        held_out, seed = int(settings.held_out * len(returns)), [job.seed, len(returns)]
        found = {
            one: choice.predictive_likelihood(returns, one, held_out, seed, job.threads, tick)
            for one in forms
        }
        form = choice.choose(found)
        for one, value in found.items():
            _add_score(job, f"log_predictive:{_name(one)}", market, value)
            evidence = choice.marginal_likelihood(returns, one, seed, job.threads, tick)
            _add_evidence(job, market, one, evidence)
    job.arrays[key] = np.array(json.dumps(form))
    job.add_point(f"form:{_name(form)}", market, 1)
    return form


def _smoothed(sampler: Sampler, states: list[State]) -> tuple[Array, Array]:
    """The regimes' chances, (periods, 2, regimes), and the volatilities that those imply."""
    chances = sizes = np.zeros(())
    for state in states:
        own = smoothed(sampler.data, state)[1]
        setting = own if sampler.form.own_variance else own[:, :1]
        chances, sizes = chances + own, sizes + np.sum(setting * state.volatilities, axis=2)
    return chances / len(states), sizes / len(states)


def _add_evidence(job: Job, market: str, form: Form, found: Evidence | None) -> None:
    """Its band is of the Monte Carlo error."""
    if not found:
        job.warn(f"{market}'s pair has too few draws for a marginal likelihood")
        return
    _add_score(job, f"log_marginal:{_name(form)}", market, *found)


def _add_score(job: Job, name: str, market: str, value: float, error: float = np.nan) -> None:
    """Among the smoothed rows too, which a refit of a published date renews."""
    figures = np.array([[value], [value - 1.645 * error], [value + 1.645 * error]])
    for measure in name, SMOOTHED + name:
        job.add_rows(measure, [market], *figures)


def _name(form: Form) -> str:
    covariance = "own" if form.own_variance else "reference"
    return f"{form.regimes},{form.cycle},{covariance}" + ",ar" * form.ar


def _add_regimes(job: Job, market: str, chances: Array, present: Array) -> None:
    names = [*(f"p_regime_{number + 1}" for number in range(chances.shape[1])), "p_crisis"]
    for name, path in zip(names, [*chances.T, chances[:, -1]], strict=True):
        job.add_path(name, [market], np.minimum(path[:, None], 1), present=present[:, None])


def _add_shifts(job: Job, market: str, form: Form, states: list[State]) -> float:
    """The posterior of κ. Returns the chance that the market lags into a crisis."""
    shifts = np.array([state.shifts for state in states])
    job.add_point("p_leads", market, float(np.mean(shifts[:, -1] > 0)))
    job.add_point("p_lags", market, lags := float(np.mean(shifts[:, -1] < 0)))
    if form.cycle != "independent":
        for number, own in enumerate(shifts.T, 1):
            job.add_point(f"lead_{number}", market, own)
        for values, count in zip(*np.unique(shifts, axis=0, return_counts=True), strict=True):
            if count >= _LISTED * len(shifts):
                job.add_point(f"p_shifts:{','.join(map(str, values))}", market, count / len(shifts))
    return lags
