"""The marginal likelihood of a form, by bridge sampling (Meng and Wong 1996).

The regimes' paths are summed out exactly. Draws are of one naming of the regimes, so the integral
is taken over that part of the space, and multiplied by the number of namings.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.population import copied
from spillwatch.estimators.synchronization.model import State
from spillwatch.estimators.synchronization.regimes import log_likelihood
from spillwatch.estimators.synchronization.sampler import Sampler, relabel

_DEGREES, _ROUNDS, _BATCHES = 8, 100, 10
_DRAWS_A_DIMENSION = 8


class Evidence(NamedTuple):
    """In logs."""

    value: float
    error: float  # its Monte Carlo standard error


def log_marginal(
    sampler: Sampler, states: Sequence[State], generator: np.random.Generator
) -> Evidence | None:
    """``states`` are posterior draws, in their chains' order. None if they are too few."""
    from scipy import stats  # slow to load, and only a fit needs it

    points, shifts = np.array([_free(sampler, one) for one in states]), sampler.form.shifts
    if len(points) < _DRAWS_A_DIMENSION * points.shape[1]:
        return None
    cases = np.array([shifts.index(tuple(one.shifts.tolist())) for one in states])
    # Neighbours are alike, so whole stretches make the proposal, and the others the bridge.
    fitted = np.arange(len(points)) * 2 * _BATCHES // len(points) % 2 == 0
    spread = np.cov(points[fitted].T) * (_DEGREES - 2) / _DEGREES
    proposal = stats.multivariate_t(points[fitted].mean(axis=0), spread, _DEGREES)
    chances = np.bincount(cases[fitted], minlength=len(shifts)) + 0.5
    chances /= chances.sum()

    def log_ratios(points: Array, cases: Array) -> Array:
        pairs = zip(points, cases, strict=True)
        target = [_log_density(sampler, point, shifts[case]) for point, case in pairs]
        return np.asarray(np.array(target) - proposal.logpdf(points) - np.log(chances[cases]))

    count = int(np.sum(~fitted))
    own = log_ratios(points[~fitted], cases[~fitted])
    new = log_ratios(
        proposal.rvs(count, generator), generator.choice(len(shifts), count, p=chances)
    )
    value = float(np.median(own))
    for _ in range(_ROUNDS):
        above, below = special.expit(new - value), special.expit(value - own)
        value += math.log(above.mean() / below.mean())
    batches = np.array([one.mean() for one in np.array_split(below, _BATCHES)])
    error = (
        above.var() / above.mean() ** 2 / count + batches.var(ddof=1) / below.mean() ** 2 / _BATCHES
    )
    namings = math.lgamma(sampler.form.regimes + 1) * (1 + sampler.data.independent)
    return Evidence(value + namings, math.sqrt(error))


def _free(sampler: Sampler, state: State) -> Array:
    """The continuous parameters, each on the whole line."""
    moves = np.log(state.transitions[: 1 + sampler.data.independent])
    own = state.means, np.log(state.volatilities), np.arctanh(state.correlations)
    return np.concatenate(
        [*own, moves[..., 1:] - moves[..., :1], state.ar[: 2 * sampler.form.ar]], None
    )


def _log_density(sampler: Sampler, point: Array, shifts: tuple[int, ...]) -> float:
    """Prior times likelihood in the terms of `_free`; 0 under another naming."""
    form, priors, scales = sampler.form, sampler.priors, sampler.data.scales[:, None]
    count, chains = form.regimes, 1 + sampler.data.independent
    ends = np.cumsum([2 * count, 2 * count, count, chains * count * (count - 1)])
    means, logs, turned, odds, ar = np.split(point, ends)
    means, logs, ar = means.reshape(2, -1), logs.reshape(2, -1), np.append(ar, np.zeros(4))[:4]
    odds = np.insert(odds.reshape(chains, count, -1), 0, 0, axis=2)
    moves = odds - np.logaddexp.reduce(odds, axis=2, keepdims=True)
    if max(np.abs(turned).max() / 15, np.abs(logs).max() / 50) > 1 or not _is_stationary(ar):
        return -math.inf
    transitions = np.exp(moves[[0, -1]])
    parts = means, np.exp(logs), np.tanh(turned), ar.reshape(2, 2), transitions, np.array(shifts)
    state = State(*map(np.ascontiguousarray, parts))
    relabel(named := copied(state), form)
    if not np.array_equal(named.means, state.means):
        return -math.inf
    shape, ratio = priors.variance[0], priors.variance[1] * scales * np.exp(-2 * logs)
    found = np.sum(shape * np.log(ratio) - ratio + math.log(2) - math.lgamma(shape))
    found -= (
        np.sum(means**2 / (priors.mean * scales) + np.log(2 * np.pi * priors.mean * scales)) / 2
    )
    found += np.sum(np.log((1 - state.correlations**2) / 2))
    found += moves.sum() + chains * count * math.lgamma(count) - math.log(len(sampler.data.windows))
    if form.ar:
        found -= np.sum(ar**2 / priors.ar + np.log(2 * np.pi * priors.ar)) / 2
        found -= math.log(_stationary_share(priors.ar))
    return float(found + log_likelihood(sampler.data, state))


def _is_stationary(ar: Array) -> Array:
    determinant = ar[0] * ar[3] - ar[1] * ar[2]
    return np.asarray((determinant < 1) & (np.abs(ar[0] + ar[3]) < 1 + determinant))


@cache
def _stationary_share(variance: float) -> float:
    """Of the AR terms' normal prior, before it is cut."""
    draws = np.random.default_rng(0).normal(0, math.sqrt(variance), (4, 500_000))
    return float(_is_stationary(draws).mean())
