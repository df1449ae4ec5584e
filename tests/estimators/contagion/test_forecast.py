import numpy as np
import pytest

from spillwatch.estimators.contagion import joint
from spillwatch.estimators.contagion.data import by_lane
from spillwatch.estimators.contagion.forecast import draw_scenarios, quantiles, value_at_risk
from spillwatch.estimators.contagion.model import State
from spillwatch.estimators.risk.levels import CUTS, LEVELS
from tests.estimators.contagion.reference import Problem


def fill(data, state, scratch, spans, stream, scenarios):
    states = State(*(array[None] for array in state))
    for first in range(0, scenarios.shape[2], 8):
        draw_scenarios(data, states, scratch, spans, stream[None], scenarios, first)


@pytest.mark.parametrize("ahead", [[1, 1, 1, 1], [1, 2, 4, 1]])
def test_var_and_es_match_simulated_next_returns(generator, stream, ahead):
    """Market 1 has been shut for two days; ``ahead`` is each one's days to its next close."""
    problem, count = Problem(markets=4), 1_000_000
    problem.seen[-2:, 1] = problem.link[-2:, 1] = False
    missed, ahead, drift = np.array([0, 2, 0, 0]), np.array(ahead), np.array([0.1, -0.2, 0.0, 0.3])
    draw = problem.prior_draw(generator)
    draw.value["ar"][-1] = 0.5  # so that the coming days' factors are far from independent
    returns, value = problem.returns_given(draw, generator), draw.value
    residual = returns[-1] - draw.slope[-1] * draw.factor[-1]
    linked = problem.seen[-1] & (problem.spans[-1] == 1) & (ahead == 1)
    carried = np.where(linked, value["ar"][:-1] * residual, 0)

    log_variance, factor = draw.log_variance[-1], draw.factor[-1]
    high, loading = draw.regime[-1], draw.loading[-1]
    exposure, loss = (missed > 0) * draw.factor[-2:].sum(), np.empty((count, 4))
    for day in range(1, ahead.max() + 1):
        mean = value["mu"] + value["phi"] * (log_variance - value["mu"])
        log_variance = generator.normal(mean, value["sigma2"] ** 0.5, (count, 5))
        shock = np.exp(log_variance / 2) * generator.standard_t(value["nu"], (count, 5))
        factor = value["ar"][-1] * factor + shock[:, -1:]
        exposure = exposure + factor
        high = generator.random((count, 4)) < np.where(high, value["p"][:-1], 1 - value["q"][:-1])
        loading = generator.normal(loading, value["sigma2_loading"][:-1] ** 0.5, (count, 4))
        common = (loading + value["gamma"][:-1] * high) * exposure
        change = drift + common + carried + (missed + ahead) ** 0.5 * shock[:, :-1]
        loss[:, ahead == day] = -change[:, ahead == day]
    var = np.quantile(loss, LEVELS, axis=0)
    es = [np.mean(loss, axis=0, where=loss > limit) for limit in var]

    (data, scratch), state = problem.layout(returns), draw.to_state()
    scenarios = np.empty((1, 2, 400_000, 8), np.float32)
    spans = np.float32([by_lane(missed), np.maximum(by_lane(ahead), 1)])
    fill(data, state, scratch, spans, stream, scenarios)
    np.testing.assert_allclose(value_at_risk(scenarios, drift), [var, es], rtol=0.015, atol=0.01)


def test_joint_scenarios_have_the_mixtures_margins_and_stress_its_formula(generator, stream):
    problem, missed, ahead = Problem(markets=4), np.array([0, 2, 0, 0]), np.ones(4, int)
    problem.seen[-2:, 1] = problem.link[-2:, 1] = False
    draw = problem.prior_draw(generator)
    returns, state = problem.returns_given(draw, generator), draw.to_state()
    (data, scratch), mixture = problem.layout(returns), np.empty((1, 2, 200_000, 8), np.float32)
    spans = np.float32([by_lane(missed), np.maximum(by_lane(ahead), 1)])
    fill(data, state, scratch, spans, stream, mixture)

    chosen, last = np.array([3, 1, 0]), np.where(problem.spans[-1] == 1, returns[-1], np.nan)
    today = joint.Today.of(State(*(array[None] for array in state)), chosen, 4, last[chosen])
    full, calm = joint.scenarios(today, missed[chosen], ahead[chosen], generator)
    below = quantiles(mixture, np.zeros(4))[:, None, chosen] > full.T
    np.testing.assert_allclose(below.mean(axis=1), np.tile(CUTS[:, None], 3), atol=0.012)
    value = {name: draws[chosen] for name, draws in draw.value.items()}
    chance = np.where(draw.regime[-1, chosen], value["p"], 1 - value["q"])
    np.testing.assert_allclose((full != calm).mean(axis=1), chance, atol=0.012)

    low, high = (np.expm1(-0.05 * (draw.loading[-1, chosen] + s * value["gamma"])) for s in (0, 1))
    expected = [high[0], *(chance * high + (1 - chance) * low)[1:]]
    np.testing.assert_allclose(joint.stressed(today, -5, chosen == 3), expected, rtol=1e-5)


def test_legs_of_unequal_days_share_only_the_factor_of_the_days_that_both_cover(generator):
    value = {"mu": [[-30, -30, 0]], "nu": [[50] * 3], "ar": [[0] * 3], "gamma": [[0] * 3]}
    value |= {name: [[0] * 3] for name in ("phi", "sigma2", "sigma2_loading")}
    pair = np.ones((1, 2))
    today = joint.Today(
        {k: np.array(v) for k, v in value.items()},
        np.zeros((1, 3)),
        pair,
        0 * pair,
        0 * pair,
        0 * pair,
    )
    full, _ = joint.scenarios(today, np.zeros(2, int), np.array([4, 1]), generator)
    assert np.corrcoef(full)[0, 1] == pytest.approx(0.5, abs=0.02)
    assert full[0].std() / full[1].std() == pytest.approx(2, rel=0.02)
