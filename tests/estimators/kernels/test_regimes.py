import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import regimes
from spillwatch.estimators.kernels.lanes import TILE, double, lane
from tests.statistics import assert_mean

SHIFT, JUMP, STAY, FIRST, NU = -0.2, 0.9, (0.85, 0.55), 0.3, 6.0


@numba.njit
def run(inputs, uniforms, draws):
    space = np.empty((4 * TILE, 8), np.float32), np.empty_like(inputs[0])
    slope, stay = (double(SHIFT), double(JUMP)), (double(STAY[0]), double(STAY[1]))
    likelihood = double(0.0)
    for index in range(len(draws)):
        likelihood = regimes.draw_switch(
            inputs, slope, stay, double(FIRST), double(NU), uniforms[index], space, draws[index]
        )
    return lane(likelihood, 0)


def filtered(error, x, lag, unit, generator, count):
    rows = unit * np.array([error - lag * np.roll(error, 1), x, lag * np.roll(x, 1)]) / NU**0.5
    inputs, draws = (
        np.repeat(np.float32(rows)[..., None], 8, -1),
        np.empty((count, len(x), 8), "u1"),
    )
    likelihood = run(inputs, generator.random(draws.shape, np.float32), draws)
    return likelihood, draws.swapaxes(1, 2).reshape(-1, len(x))


@pytest.mark.parametrize("outlier", [1.0, 1e4])
def test_filter_and_draws_match_every_path_enumerated(generator, outlier):
    days = 6
    x, error = generator.normal(size=(2, days))
    x[4], error[4] = outlier * x[4], outlier * (SHIFT + JUMP) * x[4]
    lag = np.array([0, 0.6, 0, 0, 0.6, 0])
    seen, scale = np.array([1, 1, 0, 1, 1, 1]), 0.7

    every = np.array(list(itertools.product((0, 1), repeat=days)))
    errors = error - (SHIFT + JUMP * every) * x
    shocks = errors - lag * np.roll(errors, 1, axis=1)
    density = seen * (stats.t.logpdf(shocks / scale, NU) - stats.t.logpdf(0, NU))
    transition = np.array([[STAY[0], 1 - STAY[0]], [1 - STAY[1], STAY[1]]])
    joint = (
        np.log(np.where(every[:, 0], FIRST, 1 - FIRST))
        + np.log(transition[every[:, :-1], every[:, 1:]]).sum(axis=1)
        + density.sum(axis=1)
    )
    probability = special.softmax(joint)

    likelihood, draws = filtered(error, x, lag, seen / scale, generator, 10_000)
    rounding = 2 * float(np.spacing(np.float32(outlier)))  # the outlier's, in single precision
    assert likelihood == pytest.approx(special.logsumexp(joint), abs=3e-5 + rounding)
    both = np.einsum("p,pi,pj->ij", probability, every, every)
    assert_mean(draws[:, :, None] * draws[:, None, :], both)


def test_the_likelihood_holds_over_thirty_years(generator):
    days, lag = 8000, np.append(0, np.full(7999, 0.3))
    x = generator.standard_t(4, days)
    error = generator.standard_t(NU, days) + JUMP * x * (generator.random(days) < 0.2)
    errors = error - np.array([[SHIFT], [SHIFT + JUMP]]) * x
    shocks = errors[None] - lag * np.roll(errors, 1, axis=1)[:, None]
    density = stats.t.pdf(shocks, NU) / stats.t.pdf(0, NU)
    state, expected = np.array([1.0, 0.0]), 0.0
    for day in range(days):
        steps = [[STAY[0], 1 - STAY[0]], [1 - STAY[1], STAY[1]]] if day else [1 - FIRST, FIRST]
        state = state @ (steps * density[..., day])
        expected, state = expected + np.log(state.sum()), state / state.sum()
    assert filtered(error, x, lag, 1.0, generator, 1)[0] == pytest.approx(expected, abs=0.02)
