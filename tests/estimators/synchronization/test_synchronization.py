from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import stats

from spillwatch.estimators import population
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.estimators.synchronization import choice
from spillwatch.estimators.synchronization import sampler as blocks
from spillwatch.estimators.synchronization.model import Form, Priors, State
from spillwatch.estimators.synchronization.regimes import smoothed
from tests import geweke
from tests.estimators.synchronization.simulate import shifted, simulate
from tests.statistics import LIMIT

PRIORS, SCALES, PERIODS = Priors(1.0, (4.0, 3.0), 0.1), np.array([1.0, 2.0]), 10
FORMS = [
    Form(3, "asymmetric", most=1),
    Form(2, "asymmetric", own_variance=False, ar=True, most=2, spread=2),
    Form(2, "independent", ar=True),
]


def prior_draw(form, generator):
    size = 2, form.regimes
    while max(abs(np.linalg.eigvals(ar := generator.normal(0, PRIORS.ar**0.5, (2, 2))))) >= 1:
        pass
    state = State(
        generator.normal(size=size) * np.sqrt(PRIORS.mean * SCALES[:, None]),
        np.sqrt(
            PRIORS.variance[1] * SCALES[:, None] / generator.gamma(PRIORS.variance[0], size=size)
        ),
        generator.uniform(-1, 1, form.regimes),
        ar * form.ar,
        generator.dirichlet(np.ones(form.regimes), size),
        generator.choice(form.shifts),
    )
    blocks.relabel(state, form)
    return state


def test_a_spell_starts_at_its_shifted_date_and_the_larger_shift_takes_a_conflict():
    reference = np.array([0, 0, 0, 1, 1, 1, 2, 0, 0, 0])
    assert shifted(reference, np.array([0, -1, 0])).tolist() == [0, 0, 0, 0, 1, 1, 2, 0, 0, 0]
    assert shifted(reference, np.array([1, 0, 0])).tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 0, 0]
    assert shifted(reference, np.array([0, 0, 2])).tolist() == [0, 0, 0, 1, 2, 2, 2, 0, 0, 0]


def enumerated(returns, state, form):
    """The likelihood and the regimes' chances, from every path, the reference's future included."""
    periods, ahead = len(returns), max(state.shifts.max(), 0)
    before = max(form.ar - min(state.shifts.min(), 0), 1 - ahead)
    paths = np.array([*product(range(form.regimes), repeat=before + periods + ahead)])
    priors = state.transitions[:, paths[:, :-1], paths[:, 1:]].prod(axis=2) / form.regimes
    if form.cycle == "independent":
        first, second = np.indices((len(paths),) * 2).reshape(2, -1)
        weights, pairs = priors[0, first] * priors[1, second], (paths[first], paths[second])
    else:
        weights, pairs = priors[0], (paths, np.array([shifted(p, state.shifts) for p in paths]))
    one, two = (path[:, before:][:, :periods] for path in pairs)
    gaps = returns - np.stack([state.means[0, one], state.means[1, two]], axis=2)
    shocks = gaps.copy()
    shocks[:, 1:] -= np.nan_to_num(gaps[:, :-1] @ state.ar.T)
    u = shocks[..., 0] / (size := state.volatilities[0, one])
    other, rho = state.volatilities[1, two if form.own_variance else one], state.correlations[one]
    given = stats.norm.pdf(shocks[..., 1], rho * other * u, other * np.sqrt(1 - rho**2))
    weights = weights * np.nanprod(stats.norm.pdf(u) / size * given, axis=1)
    chances = np.tensordot(weights, np.eye(form.regimes)[np.stack([one, two], axis=2)], 1)
    return np.log(weights.sum()), chances / weights.sum()


@pytest.mark.parametrize(
    "form",
    [*FORMS, Form(2, "symmetric"), Form(3, "perfect", ar=True), Form(2, "independent", False)],
)
def test_the_likelihood_and_the_chances_equal_the_enumeration_of_every_path(generator, form):
    returns = generator.normal(size=(5, 2))
    returns[2, 1] = np.nan
    sampler = blocks.Sampler(returns, form)
    for shifts in form.shifts:
        state = prior_draw(form, generator)._replace(shifts=np.array(shifts))
        (likelihood, chances), exact = (
            smoothed(sampler.data, state),
            enumerated(returns, state, form),
        )
        assert likelihood == pytest.approx(exact[0], abs=1e-9)
        np.testing.assert_allclose(chances, exact[1], atol=1e-10)
    assert sampler.predictive(state, 2) == pytest.approx(
        exact[0] - enumerated(returns[:3], state, form)[0]
    )


def features(sampler, state, returns):
    return geweke.bounded(
        sampler.parameters(state), returns.mean(axis=0) * state.means.mean(axis=1)
    )


def fresh(state, form, generator):
    return simulate(state, form, PERIODS, generator)[0]


@cache
def prior_moments(form, count):
    generator = np.random.default_rng(1)
    sampler = blocks.Sampler(np.zeros((PERIODS, 2)), form, PRIORS, SCALES)
    states = (prior_draw(form, generator) for _ in range(count))
    return geweke.moments([features(sampler, one, fresh(one, form, generator)) for one in states])


def worst_score(form, rounds, prior_draws=5000):
    generator, chain = np.random.default_rng(2), []
    state, stream = prior_draw(form, generator), new_streams(generator, 1)[0]
    sampler = blocks.Sampler(np.zeros((PERIODS, 2)), form, PRIORS, SCALES)
    for _ in range(rounds):
        sampler.data.returns[:] = fresh(state, form, generator)
        sampler.sweep(state, stream)
        chain.append(features(sampler, state, sampler.data.returns))
    return geweke.worst_score(chain, prior_moments(form, prior_draws))


@pytest.mark.parametrize("form", FORMS)
def test_the_sampler_keeps_the_joint_distribution(form):
    assert worst_score(form, 10_000) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_sampler_keeps_the_joint_distribution_closely(form):
    assert worst_score(form, 120_000, 60_000) < LIMIT


def uncorrelated(block):
    """As the paper's appendix draws the variances."""
    return lambda d, state, *rest: block(
        d, state._replace(correlations=0 * state.correlations), *rest
    )


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        (
            "draw_regimes",
            lambda b: lambda d, s, r: b(d, s._replace(transitions=0.5 + 0 * s.transitions), r),
        ),
        ("draw_regimes", uncorrelated),
        (
            "draw_means",
            lambda b: lambda d, s, p, priors, r: b(d, s, p, priors._replace(mean=2.0), r),
        ),
        (
            "draw_autoregression",
            lambda b: lambda d, s, p, priors, r: b(d, s, p, priors._replace(ar=0.2), r),
        ),
        ("draw_covariances", uncorrelated),
    ],
)
def test_a_broken_block_fails_the_test(monkeypatch, name, damage):
    monkeypatch.setattr(blocks, "sweeps", blocks.sweeps.py_func)
    monkeypatch.setattr(blocks, name, damage(getattr(blocks, name)))
    assert worst_score(FORMS[1], 4000) > LIMIT


def clear_regimes(shifts):
    means, sizes = np.array([[3.0, -3.0], [4.0, -4.0]]), np.array([[2.0, 4.0], [2.5, 5.0]])
    transitions = np.tile([[0.92, 0.08], [0.15, 0.85]], (2, 1, 1))
    return State(
        means, sizes, np.array([0.4, 0.6]), np.zeros((2, 2)), transitions, np.array(shifts)
    )


def test_known_leads_and_parameters_are_recovered(generator):
    truth, form = clear_regimes([1, 2]), Form(2)
    sampler = blocks.Sampler(simulate(truth, form, 500, generator)[0], form)
    fit = population.ColdFit(sampler, population.Effort(4, 500, 1000, 16, 100, [0], 0))
    fit.burn_in(lambda _: None)
    fit.run(1000, lambda _: None)
    draws = np.concatenate(fit.conclude().posterior.draws)
    assert fit.converged
    gaps = np.abs(draws.mean(axis=0) - sampler.parameters(truth))
    np.testing.assert_array_less(gaps, 3.5 * draws.std(axis=0) + 0.05)


def test_a_leading_market_warns_of_the_references_next_regime():
    """Only the market has turned, and the reference's own chances stay where they were."""
    returns = np.array([[3.0, 4.0]] * 8 + [[3.0, -12.0]])
    chances = smoothed(blocks.Sampler(returns, Form(2), scales=SCALES).data, clear_regimes([1, 1]))[
        1
    ]
    assert chances[-1, 1, 1] > 0.99 > 0.2 > chances[-1, 0, 1]


def test_the_choice_takes_the_simplest_of_the_forms_that_predict_best(generator):
    returns = simulate(clear_regimes([1, 1]), Form(2), 300, generator)[0]
    forms = [Form(2, cycle) for cycle in ("asymmetric", "symmetric", "perfect")]
    found = {
        f: choice.predictive_likelihood(returns, f, 150, [0], 0, lambda _: None) for f in forms
    }
    assert choice.choose(found) == forms[1]
