import numba
import numpy as np
from scipy import special, stats

from spillwatch.estimators.kernels.lanes import load, store
from spillwatch.estimators.kernels.transport import move_with_path
from tests.statistics import assert_mean

DAYS, BLOCKS = 70, 1500
PRIORS = (-0.5, 0.3), (0.8, 0.02), (5.0, 0.4), (3.0, 20.0)


@numba.njit
def move(squares, weight, paths, values, steps, stream):
    space = np.empty_like(weight), np.empty((4 * DAYS, 8), np.float32)
    for block in range(len(paths)):
        own = values[block]
        for _ in range(12):
            now = load(own, 0), load(own, 1), load(own, 2), load(own, 3)
            walks = steps, load(steps, 3)
            new = move_with_path(
                squares[block], weight, paths[block], now, walks, PRIORS, stream, space
            )
            for row in range(4):
                store(own, row, new[row])


def features(values, paths, squares):
    mu, phi, sigma2, nu = values.swapaxes(0, 1)
    own = paths - mu[:, None]
    steps = np.mean((own[:, 1:] - phi[:, None] * own[:, :-1]) ** 2, axis=1) / sigma2
    first, fit = (
        own[:, 0] ** 2 * (1 - phi**2) / sigma2,
        special.expit(np.log(squares + 1e-9) - paths),
    )
    found = (
        mu,
        phi,
        np.log(sigma2),
        np.log(nu),
        steps,
        first,
        fit.mean(axis=1),
        own.mean(axis=1) ** 2,
    )
    return np.reshape(found, (len(found), -1)).T


def test_draws_from_the_joint_law_stay_in_it_and_move_far(generator, stream):
    """Each lane is a replication of its own, so the changes are independent."""
    shape, (centre, variance) = (BLOCKS, 8), PRIORS[1]
    ends = (np.array([-1, 1]) - centre) / variance**0.5
    phi = stats.truncnorm.rvs(*ends, centre, variance**0.5, shape, random_state=generator)
    mu, nu = generator.normal(-0.5, 0.3**0.5, shape), generator.uniform(*PRIORS[3], shape)
    sigma2 = PRIORS[2][1] / generator.gamma(PRIORS[2][0], size=shape)
    paths = generator.normal(size=(DAYS, *shape)) * np.sqrt(sigma2)
    paths[0] /= np.sqrt(1 - phi**2)
    for day in range(1, DAYS):
        paths[day] += phi * paths[day - 1]
    paths, weight = paths + mu, np.float32(generator.random((DAYS, 8)) > 0.2)
    squares = np.exp(paths) * generator.standard_t(nu, paths.shape) ** 2 * weight[:, None]
    paths, squares = (one.swapaxes(0, 1).astype(np.float32, order="C") for one in (paths, squares))
    values = np.stack([mu, phi, sigma2, nu], axis=1)

    before = features(values, paths, squares)
    move(squares, weight, paths, values, np.repeat([[1.0], [0.0], [0.6], [0.6]], 8, axis=1), stream)
    after = features(values, paths, squares)
    assert_mean(after - before, 0)
    assert all(np.corrcoef(before[:, k], after[:, k])[0, 1] < 0.75 for k in (1, 2, 3))
