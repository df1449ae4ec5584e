import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import regimes
from spillwatch.estimators.kernels.lanes import TILE, double
from tests.statistics import assert_mean

SHIFT, JUMP, STAY, BEFORE, NU = -0.2, 0.9, (0.85, 0.55), 0.375, 6.0
FIRST = BEFORE * STAY[1] + (1 - BEFORE) * (1 - STAY[0])


@numba.njit
def run(inputs, stream, candidates, chosen, draws):
    """The other candidates are decoys. The days go in two parts, as a sweep's go in many."""
    tile, origins = np.empty((13 * TILE, 8), np.float32), np.empty(draws.shape[1:], np.uint8)
    stay, later = (double(STAY[0]), double(STAY[1])), inputs[:, 3:].copy()
    for draw in range(len(draws)):
        for index in range(len(candidates)):
            jump = double(JUMP + index - chosen)
            regimes.start_filter(candidates[index], jump, stay, double(BEFORE / (1 - BEFORE)))
            candidates[index, regimes.SHIFT] = SHIFT
        regimes.filter_days(inputs, double(NU), candidates, stream, tile, origins[:3])
        regimes.filter_days(later, double(NU), candidates, stream, tile, origins[3:])
        regimes.end_filters(candidates, stream, origins)
        regimes.trace_states(origins, double(chosen), double(1.0), draws[draw])


def filtered(error, x, lag, unit, stream, count, among=(3, 0)):
    rows = unit * np.array([error - lag * np.roll(error, 1), x, lag * np.roll(x, 1)]) / NU**0.5
    inputs, candidates = np.repeat(np.float32(rows)[..., None], 8, -1), np.zeros((among[0], 6, 8))
    run(inputs, stream, candidates, among[1], draws := np.empty((count, len(x), 8), "u1"))
    return candidates[among[1], regimes.LIKELIHOOD, 0], draws.swapaxes(1, 2).reshape(-1, len(x))


@pytest.mark.parametrize("among", [(1, 0), (3, 0), (3, 1), (3, 2)])
@pytest.mark.parametrize("outlier", [1.0, 1e4])
def test_filter_and_draws_match_every_path_enumerated(generator, stream, outlier, among):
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

    likelihood, draws = filtered(error, x, lag, seen / scale, stream, 10_000, among)
    rounding = 2 * float(np.spacing(np.float32(outlier)))  # the outlier's, in single precision
    assert likelihood == pytest.approx(special.logsumexp(joint), abs=3e-5 + rounding)
    both = np.einsum("p,pi,pj->ij", probability, every, every)
    assert_mean(draws[:, :, None] * draws[:, None, :], both)


def test_the_likelihood_holds_over_thirty_years(generator, stream):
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
    assert filtered(error, x, lag, 1.0, stream, 1)[0] == pytest.approx(expected, abs=0.02)
