"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior unchanged."""

from functools import cache

import numpy as np
import pytest

from spillwatch.estimators.contagion import sweep as sampler
from spillwatch.estimators.contagion.model import AR, FACTOR_PARAMETERS, PARAMETERS
from spillwatch.estimators.contagion.proposals import tuned_steps
from spillwatch.estimators.kernels.lanes import to_blocks
from spillwatch.estimators.kernels.random import new_streams
from tests.estimators.contagion.reference import PRIORS, Draw, Problem
from tests.statistics import LIMIT, batch_error


def features(problem, draw, returns):
    """Functions of unknowns and data together, bounded so that their means are well behaved."""
    shocks = problem.shocks(returns, draw) / np.exp(draw.log_variance / 2)
    value, ends = draw.value, [0, -1]
    parts = [value[name][:-1][ends] for name in PARAMETERS]
    parts += [value[name][-1:] for name in PARAMETERS[:FACTOR_PARAMETERS]]
    parts += [draw.loading[ends][:, ends], draw.regime[ends][:, ends], draw.factor[[0, 4, -1]]]
    parts += [draw.log_variance[ends][:, ends]]
    first = np.concatenate([np.ravel(part) for part in parts])
    averages = [value[name][:-1].mean() for name in PARAMETERS] + [
        np.mean(np.diff(draw.loading, axis=0) ** 2 / value["sigma2_loading"][:-1]),
        np.mean(np.diff(draw.log_variance, axis=0) ** 2),
        np.mean(draw.regime[1:] * draw.regime[:-1]),
        np.mean(np.tanh(shocks[1:] * shocks[:-1])),
        np.mean(np.tanh(shocks[:, :-1] ** 2)),
        np.mean(np.tanh(shocks[:, -1] ** 2)),
    ]
    return np.concatenate([np.arcsinh(first), np.arcsinh(first) ** 2, averages])


@cache
def prior_moments(markets, count):
    problem, generator = Problem(markets), np.random.default_rng(1)
    draws = (problem.prior_draw(generator) for _ in range(count))
    values = np.array([features(problem, d, problem.returns_given(d, generator)) for d in draws])
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(count)


def worst_score(sweep, markets, rounds, prior_draws=15_000):
    problem, generator = Problem(markets), np.random.default_rng(2)
    draw = problem.prior_draw(generator)
    state, stream = draw.to_state(), new_streams(generator, 1)[0]
    data, scratch = problem.layout(problem.returns_given(draw, generator))
    movable = np.diff(data.attention, prepend=0) > 0
    data.attention[:] = movable.cumsum() / movable.sum()  # the data change, so favour no day
    pilot = [[*problem.prior_draw(generator).value.values()] for _ in range(200)]
    steps, values = tuned_steps(np.array([pilot])), []
    for _ in range(rounds):
        returns = problem.returns_given(draw, generator)
        data.returns[:] = to_blocks(
            np.column_stack([np.nan_to_num(returns), np.zeros(problem.days)])
        )
        sweep(data, state, scratch, PRIORS, steps, stream, False)
        draw = Draw.of(state, markets)
        values.append(features(problem, draw, returns))
        if not np.all(np.abs(draw.log_variance) < 20):
            return np.inf  # the chain has run away
    mean, error = prior_moments(markets, prior_draws)
    values = np.array(values)
    return np.max(np.abs(values.mean(axis=0) - mean) / np.hypot(error, batch_error(values)))


@pytest.mark.parametrize("markets", [3, 9])
def test_the_sampler_keeps_the_joint_distribution(markets):
    assert worst_score(sampler.sweep, markets, 30_000) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("markets", [3, 8])
def test_the_sampler_keeps_the_joint_distribution_closely(markets):
    assert worst_score(sampler.sweep, markets, 250_000, 100_000) < LIMIT


def previous_residual_subtracted(block):
    """The paper's appendix: the AR term is taken from the last draw's residual."""

    def broken(data, state, scratch, *rest):
        lag = state.parameters[:, None, AR] * data.link * np.roll(scratch.residual, 1, axis=1)
        plain = data._replace(returns=np.float32(data.returns - lag), link=0 * data.link)
        block(plain, state, scratch, *rest)

    return broken


def ar_terms_dropped(block):
    return lambda data, *rest: block(data._replace(link=0 * data.link), *rest)


def spans_ignored(block):
    def broken(data, *rest):
        block(data._replace(weight=np.sign(data.weight), catch_ups=data.catch_ups[:0]), *rest)

    return broken


def mixture_mean_subtracted_twice(block):
    def broken(data, state, scratch, *rest):
        block(data, state, scratch._replace(residual=scratch.residual * np.float32(1.887)), *rest)

    return broken


def with_priors(**changes):
    def damage(block):
        def broken(data, state, scratch, priors, *rest):
            block(data, state, scratch, priors._replace(**changes), *rest)

        return broken

    return damage


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("draw_factor", previous_residual_subtracted),
        ("draw_factor", spans_ignored),
        ("draw_loadings", ar_terms_dropped),
        ("move_big_day", ar_terms_dropped),
        ("draw_volatility", mixture_mean_subtracted_twice),
        ("draw_regimes", with_priors(q=(3.0, 1.0))),  # as if the logit's Jacobian were forgotten
        ("draw_persistence", with_priors(p=(4.0, 3.0))),  # a day too many
        ("draw_loading_variance", with_priors(sigma2_loading=(7.0, 0.15))),  # a Jacobian too many
        ("draw_autoregression", with_priors(ar=(0.5, 0.03))),
    ],
)
def test_a_broken_block_fails_the_test(monkeypatch, name, damage):
    monkeypatch.setattr(sampler, name, damage(getattr(sampler, name)))
    assert worst_score(sampler.sweep.py_func, 3, 15_000) > LIMIT
