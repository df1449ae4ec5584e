import numba
import numpy as np

from spillwatch.estimators.contagion.data import by_lane
from spillwatch.estimators.contagion.factor import set_exposure
from spillwatch.estimators.contagion.forecast import LEVELS, draw_scenarios, value_at_risk
from tests.estimators.contagion.reference import Problem


@numba.njit
def fill(data, state, scratch, spans, stream, scenarios):
    for first in range(0, scenarios.shape[2], 8):
        draw_scenarios(data, state, scratch, spans, stream, scenarios, first)


def test_var_and_es_match_simulated_next_days(generator, stream):
    problem, count = Problem(markets=4), 2_000_000
    problem.seen[-2:, 1] = problem.link[-2:, 1] = (
        False  # shut for two days, so the next spans three
    )
    ahead, drift = np.array([1, 3, 1, 1]), np.array([0.1, -0.2, 0.0, 0.3])
    draw = problem.prior_draw(generator)
    returns, value = problem.returns_given(draw, generator), draw.value

    mean = value["mu"] + value["phi"] * (draw.log_variance[-1] - value["mu"])
    scale = np.exp(generator.normal(mean, value["sigma2"] ** 0.5, (count, 5)) / 2)
    shock = scale * generator.standard_t(value["nu"], (count, 5))
    exposure = (
        value["ar"][-1] * draw.factor[-1] + shock[:, -1:] + (ahead == 3) * draw.factor[-2:].sum()
    )
    high = generator.random((count, 4)) < np.where(
        draw.regime[-1], value["p"][:-1], 1 - value["q"][:-1]
    )
    loading = generator.normal(draw.loading[-1], value["sigma2_loading"][:-1] ** 0.5, (count, 4))
    residual = returns[-1] - draw.slope[-1] * draw.factor[-1]
    carried = np.where(problem.seen[-1] & (problem.spans[-1] == 1), value["ar"][:-1] * residual, 0)
    loss = -(
        drift
        + (loading + value["gamma"][:-1] * high) * exposure
        + carried
        + ahead**0.5 * shock[:, :-1]
    )
    var = np.quantile(loss, LEVELS, axis=0)
    es = [np.mean(loss, axis=0, where=loss > limit) for limit in var]

    (data, scratch), state = problem.layout(returns), draw.to_state()
    scenarios = np.empty((1, 2, 400_000, 8), np.float32)
    set_exposure(data, state, scratch)
    fill(data, state, scratch, np.float32(np.maximum(by_lane(ahead), 1)), stream, scenarios)
    np.testing.assert_allclose(value_at_risk(scenarios, drift), [var, es], rtol=0.015, atol=0.01)
