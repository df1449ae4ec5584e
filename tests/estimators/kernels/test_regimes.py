import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.kernels import regimes
from spillwatch.estimators.kernels.lanes import double, lane
from tests.statistics import assert_mean

SHIFT, JUMP, STAY, FIRST, NU = -0.2, 0.9, (0.85, 0.55), 0.3, 6.0


@numba.njit
def run(inputs, regressor, stream, draws):
    backward = np.empty((4, *regressor.shape), np.float32)
    slope, stay = (double(SHIFT), double(JUMP)), (double(STAY[0]), double(STAY[1]))
    likelihood, last = regimes.filter_switch(
        inputs, regressor, slope, stay, double(FIRST), double(NU), backward
    )
    for index in range(len(draws)):
        regimes.draw_switch(backward, last, stream, draws[index])
    return lane(likelihood, 0), lane(last, 0)


@pytest.mark.parametrize("outlier", [1.0, 1e4])
def test_filter_and_draws_match_every_path_enumerated(generator, stream, outlier):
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

    def lanes(values):
        return np.repeat(np.asarray(values, np.float32)[..., None], 8, axis=-1)

    draws = np.empty((10_000, days, 8), np.uint8)
    likelihood, last = run(lanes([error, lag, seen / (NU * scale**2)]), lanes(x), stream, draws)
    rounding = 2 * float(np.spacing(np.float32(outlier)))  # the outlier's, in single precision
    assert likelihood == pytest.approx(special.logsumexp(joint), abs=3e-5 + rounding)
    assert last == pytest.approx(probability @ every[:, -1], abs=1e-5)
    draws = draws.swapaxes(1, 2).reshape(-1, days)
    both = np.einsum("p,pi,pj->ij", probability, every, every)
    assert_mean(draws[:, :, None] * draws[:, None, :], both)
