"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior unchanged."""

from functools import cache

import numpy as np
import pytest

from spillwatch.estimators.contagion import sweep as sampler
from spillwatch.estimators.contagion.model import AR, GROWTH, LAG, TIE_FAST, estimated
from spillwatch.estimators.contagion.proposals import (
    SPELL_MODES,
    SPELL_ROWS,
    SPELL_STEPS,
    tuned_steps,
)
from spillwatch.estimators.kernels.lanes import to_blocks
from spillwatch.estimators.kernels.random import new_streams
from tests import geweke
from tests.estimators.contagion.reference import Draw, Problem
from tests.estimators.contagion.reference_scatter import ScatterProblem
from tests.statistics import LIMIT

PLAINLY_WRONG = 6.0  # standard errors, beyond which a run need not go on
PROBLEMS = {
    "paper": Problem(3),
    "wide paper": Problem(9),
    "scatter": ScatterProblem([0, 0, -1], lagging=[0, 1]),
    "wide scatter": ScatterProblem([0, 1, 0, -1, 1, -1, 1], lagging=[1, 6]),
    "plain scatter": ScatterProblem([-1, -1, -1], lagging=[]),
}
CHAINED = tuple(PROBLEMS)
PROBLEMS["two blocks"] = ScatterProblem([0, -1, 0, -1, -1, -1, -1, -1, 0, -1], lagging=[1, 9])


def features(problem, draw, returns):
    """Functions of unknowns and data together, bounded so that their means are well behaved."""
    markets, ends, value = problem.markets, [0, -1], draw.value
    shocks = np.tanh(problem.standardised(returns, draw))
    parameter, series = estimated(problem.structure, problem.priors)
    quantities = np.array([*value.values()])[parameter, series]
    paths = draw.loading, draw.regime, draw.log_variance
    first = [
        quantities[(series == 0) | (series >= markets - 1)],
        *(path[ends][:, ends] for path in paths),
        draw.factor[[0, 4, -1]],
    ]
    averages = [
        np.bincount(parameter, quantities)[np.unique(parameter)],
        np.mean(np.diff(draw.loading, axis=0) ** 2 / draw.own("sigma2_loading")),
        np.mean(np.diff(draw.log_variance, axis=0) ** 2),
        np.mean(draw.regime[1:] * draw.regime[:-1]),
        np.mean(shocks[1:] * shocks[:-1]),
        np.mean(shocks[:, :markets] ** 2),
        np.mean(shocks[:, markets:] ** 2, axis=0),
        problem.own_features(draw, shocks),
    ]
    return np.concatenate([geweke.bounded(*first), *averages], axis=None)


@cache
def prior_moments(name, count):
    problem, generator = PROBLEMS[name], np.random.default_rng(1)
    draws = (problem.prior_draw(generator) for _ in range(count))
    return geweke.moments(
        [features(problem, d, problem.returns_given(d, generator)) for d in draws]
    )


def pilot_steps(problem, generator):
    pilot = [[*problem.prior_draw(generator).value.values()] for _ in range(200)]
    return tuned_steps(np.array([pilot]), problem.markets)


def worst_score(sweep, name, rounds, prior_draws=10_000, broken=False):
    """A ``broken`` sweep's run may end early. Short runs understate their errors, so none other."""
    problem, generator = PROBLEMS[name], np.random.default_rng(2)
    draw, prior = problem.prior_draw(generator), prior_moments(name, prior_draws)
    state, stream = draw.to_state(), new_streams(generator, 1)[0]
    data, scratch = problem.layout(problem.returns_given(draw, generator))
    movable = np.diff(data.attention, prepend=0) > 0
    data.attention[:] = movable.cumsum() / movable.sum()  # the data change, so favour no day
    steps, values = pilot_steps(problem, generator), []
    padded = np.zeros((problem.days, problem.structure.series))
    for done in range(1, rounds + 1):
        returns = problem.returns_given(draw, generator)
        padded[:, : problem.markets] = np.nan_to_num(returns)
        data.returns[:] = to_blocks(padded)
        sweep(data, state, scratch, problem.priors, steps, stream, False)
        draw = Draw.of(state, problem.markets, problem.names)
        values.append(features(problem, draw, returns))
        if not np.all(np.abs(draw.log_variance) < 20):
            return np.inf  # the chain has run away
        looks = broken and done % 4000 == 0
        if looks and (score := geweke.worst_score(values, prior)) > PLAINLY_WRONG:
            return score
    return geweke.worst_score(values, prior)


@pytest.mark.parametrize("name", ["paper", "scatter"])
def test_the_sampler_keeps_the_joint_distribution(name):
    assert worst_score(sampler.sweep, name, 24_000) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINED)
def test_the_sampler_keeps_the_joint_distribution_closely(name):
    assert worst_score(sampler.sweep, name, 250_000, 100_000) < LIMIT


def focused(data, *rest):
    """Each block in turn, of which the last has markets and factors."""
    for block in range(len(data.returns)):
        sampler.sweep(data._replace(active=(block, block + 1)), *rest)
    sampler.settle_scale(data, *rest[:2])


def focused_and_brief(data, *rest):
    for block in range(len(data.returns)):
        sampler.sweep(data._replace(active=(block, block + 1)), *rest)
    sampler.sweep(data._replace(brief=True), *rest)


def worst_change(sweep, name, count, sweeps=10):
    """Sweeps from a draw of the joint law must end in that law. The replications are independent,
    so this suits moves that leave some unknowns alone, and problems on which a chain lingers."""
    problem, generator, changes = PROBLEMS[name], np.random.default_rng(3), []
    steps, stream = pilot_steps(problem, generator), new_streams(generator, 1)[0]
    for _ in range(count):
        draw = problem.prior_draw(generator)
        returns, state = problem.returns_given(draw, generator), draw.to_state()
        if np.nanmax(np.abs(returns)) > 1e4:  # one in a thousand, and beyond single precision
            continue
        data, scratch = problem.layout(returns)
        for _ in range(sweeps):
            sweep(data, state, scratch, problem.priors, steps, stream, False)
        after = Draw.of(state, problem.markets, problem.names)
        changes.append(features(problem, after, returns) - features(problem, draw, returns))
    mean, error = geweke.moments(changes)
    return np.max(np.abs(mean) / (error + 1e-6))


def test_sweeps_of_some_markets_keep_it_too():
    assert worst_change(focused, "two blocks", 3000) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("sweep", [focused, focused_and_brief, sampler.sweep])
@pytest.mark.parametrize("name", ["wide paper", "two blocks"])
def test_sweeps_from_the_joint_law_stay_in_it_closely(sweep, name):
    assert worst_change(sweep, name, 40_000) < LIMIT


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
    assert worst_score(sampler.sweep.py_func, "paper", 16_000, broken=True) > LIMIT


def with_parameter(row, times):
    """The block sees a parameter that it does not draw at a multiple of its value."""

    def damage(block):
        def broken(data, state, *rest):
            kept = state.parameters[:, row].copy()
            state.parameters[:, row] *= times
            block(data, state, *rest)
            state.parameters[:, row] = kept

        return broken

    return damage


def with_scratch(field, times):
    def damage(block):
        def broken(data, state, scratch, *rest):
            changed = {field: getattr(scratch, field) * np.float32(times)}
            block(data, state, scratch._replace(**changed), *rest)

        return broken

    return damage


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "damage"),
    [
        pytest.param("draw_regimes", with_priors(drop=(0.8, 0.04)), id="the drop"),
        pytest.param("draw_regimes", with_priors(most_high=0.6), id="the high share's limit"),
        pytest.param("draw_persistence", with_priors(p_low=(4.0, 3.0)), id="the low's persistence"),
        pytest.param("draw_volatility", with_priors(growth=0.8), id="the growth"),
        pytest.param("draw_scatter", with_scratch("certainty", 0.4), id="the scatter's paths"),
        pytest.param("draw_scatter", with_scratch("residual", 1.2), id="the fast part's days"),
        pytest.param("draw_scatter", with_priors(tie_fast=(0.8, 0.1)), id="the fast part's tie"),
        pytest.param("draw_scatter", with_priors(scatter_sd=0.2), id="the scatter's dynamics"),
        pytest.param("draw_scatter_share", with_priors(scatter_sd=0.2), id="the slow part's sd"),
        pytest.param("draw_scatter_share", with_priors(mu=(0.0, 0.3)), id="the slow part's level"),
        pytest.param("draw_scatter_share", with_parameter(TIE_FAST, 0), id="the slow part's share"),
        pytest.param("draw_scatter_share", with_priors(tie_slow=(0.6, 0.2)), id="the slow tie"),
        pytest.param("draw_volatility", with_priors(sigma2=(7.0, 1.0)), id="the path carried"),
        pytest.param("draw_loading_variance", with_priors(drop=(0.8, 0.04)), id="the sizes"),
        pytest.param("draw_group_factors", ar_terms_dropped, id="the groups' factors"),
        pytest.param("draw_noise", with_parameter(GROWTH, 0), id="the noise"),
        pytest.param("draw_lags", with_scratch("precision", 4), id="the lags"),
        pytest.param("draw_factor", with_parameter(LAG, 0), id="the lagged factor"),
    ],
)
def test_a_broken_new_block_fails_the_test(monkeypatch, name, damage):
    monkeypatch.setattr(sampler, name, damage(getattr(sampler, name)))
    assert worst_score(sampler.sweep.py_func, "scatter", 16_000, broken=True) > LIMIT


def scale_path(data, state, scratch, priors, stream, move=sampler.move_scale_path):
    sampler.draw_noise(data, state, scratch, stream)
    move(data, state, scratch, priors, stream)


def spells(data, state, scratch, priors, stream, move=sampler.move_spells):
    move(data, state, scratch, priors, spell_steps(), stream)


@cache
def spell_steps():
    """The modes differ in σ²_ω, so that the move changes that too."""
    steps = pilot_steps(PROBLEMS["scatter"], np.random.default_rng(4))
    for stop in SPELL_STEPS + SPELL_ROWS, SPELL_STEPS + 2 * SPELL_ROWS:
        steps[:, stop - SPELL_MODES : stop] = np.linspace(-2, 2, SPELL_MODES)[:, None]
    return steps


def big_day(data, state, scratch, priors, stream, move=sampler.move_big_day):
    sampler.draw_noise(data, state, scratch, stream)
    movable = np.diff(data.attention, prepend=0) > 0
    data.attention[:] = movable.cumsum() / movable.sum()
    move(data, state, scratch, priors, stream, False)


def alone(step, damage):
    """The volatilities give it its t weights."""

    def sweep(data, state, scratch, priors, steps, stream, anchored):
        for fill in sampler.set_net, sampler.set_exposure, sampler.set_residual:
            fill(data, state, scratch)
        sampler.draw_volatility(data, state, scratch, priors, steps, stream, anchored)
        step(data, state, scratch, priors, stream, *map(damage, step.__defaults__ * bool(damage)))

    return sweep


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "damage"),
    [
        pytest.param(scale_path, None, id="the scale"),
        pytest.param(scale_path, with_scratch("precision", 6), id="the scale's path"),
        pytest.param(scale_path, with_priors(gamma=(0.8, 0.02)), id="the scale's prior"),
        pytest.param(spells, None, id="the spells"),
        pytest.param(spells, with_parameter(GROWTH, 0), id="the spells' likelihood"),
        pytest.param(spells, with_priors(sigma2_loading=(7.0, 0.15)), id="the spells' walk"),
        pytest.param(spells, with_priors(p_low=(4.0, 3.0)), id="the spells' persistence"),
        pytest.param(big_day, None, id="a big day"),
        pytest.param(big_day, with_parameter(GROWTH, 0), id="a big day's growth"),
    ],
)
def test_a_small_move_alone_keeps_the_joint_law_unless_it_is_broken(step, damage):
    """In a whole sweep the other blocks would undo its error."""
    assert (worst_change(alone(step, damage), "scatter", 3000, 25) > LIMIT) == bool(damage)
