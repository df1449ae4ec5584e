"""Marginal likelihoods on tiny problems."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from spillwatch.estimators.population import walk
from spillwatch.estimators.synchronization.evidence import log_marginal
from spillwatch.estimators.synchronization.model import Form, Priors, State
from spillwatch.estimators.synchronization.regimes import log_likelihood
from spillwatch.estimators.synchronization.sampler import Sampler

PRIORS, SCALES = Priors(1.0, (4.0, 3.0), 0.3), np.array([1.0, 2.0])
RETURNS = np.array([[0.4, 0.9], [-1.6, -0.2], [0.8, -2.1], [0.3, 0.5]])


def bridged(form, generator):
    sampler = Sampler(RETURNS, form, PRIORS, SCALES)
    chains = [sampler.start(generator) for _ in range(2)]
    states = walk(sampler, chains, generator, 1, 6000, states=1500)[1]
    assert log_marginal(sampler, states[:50], generator) is None
    return log_marginal(sampler, states, generator)


def one_regimes_density(returns):
    """Its means are summed out exactly, and its covariance by quadrature."""
    if not len(returns):
        return 1.0
    nodes, weights = np.polynomial.legendre.leggauss(16)
    variances = stats.invgamma(PRIORS.variance[0], scale=PRIORS.variance[1]).ppf((nodes + 1) / 2)
    one, two, rho = np.meshgrid(variances * SCALES[0], variances * SCALES[1], nodes, indexing="ij")
    shared = rho * np.sqrt(one * two)
    own, count = np.array([[one, shared], [shared, two]]).reshape(2, 2, -1).T, len(returns)
    whole = np.kron(np.eye(count), own) + np.kron(np.ones((count, count)), np.diag(SCALES))
    misfit = np.linalg.solve(whole, returns.reshape(-1, 1))[..., 0] @ returns.ravel()
    density = np.exp(-misfit / 2) / np.sqrt(np.linalg.det(2 * np.pi * whole))
    return np.einsum("ijk,i,j,k", density.reshape(one.shape), *[weights / 2] * 3)


def test_it_is_the_sum_over_every_path(generator):
    exact = 0.0
    for path in map(np.array, product(range(2), repeat=len(RETURNS))):
        moves = np.bincount(2 * path[:-1] + path[1:], minlength=4).reshape(2, 2)
        chance = 0.0
        for before in range(2):  # the chain starts one period earlier
            counts = moves + np.outer(np.eye(2)[before], np.eye(2)[path[0]])
            chance += special.beta(*(counts.T + 1)).prod() / 2
        exact += chance * math.prod(one_regimes_density(RETURNS[path == j]) for j in range(2))
    found = bridged(Form(2, "perfect"), generator)
    assert found.error < 0.05
    assert found.value == pytest.approx(math.log(exact), abs=4 * found.error)


@pytest.mark.parametrize(
    "form", [Form(3, "asymmetric", most=1), Form(2, "independent", own_variance=False, ar=True)]
)
def test_it_is_the_priors_mean_likelihood(generator, form):
    data, size, logs = Sampler(RETURNS, form, PRIORS, SCALES).data, (2, form.regimes), []
    shifts = np.array(form.shifts)
    while len(logs) < 15_000:
        ar = generator.normal(0, PRIORS.ar**0.5, (2, 2)) * form.ar
        if np.abs(np.linalg.eigvals(ar)).max() < 1:
            variances = PRIORS.variance[1] / generator.gamma(PRIORS.variance[0], size=size)
            state = State(
                generator.normal(size=size) * np.sqrt(SCALES[:, None]),
                np.sqrt(variances * SCALES[:, None]),
                generator.uniform(-1, 1, form.regimes),
                ar,
                generator.dirichlet(np.ones(form.regimes), size),
                shifts[generator.integers(len(shifts))],
            )
            logs.append(log_likelihood(data, state))
    plain, found = np.exp(logs), bridged(form, generator)
    error = math.hypot(found.error, plain.std() / plain.mean() / len(plain) ** 0.5)
    assert error < 0.1
    assert found.value == pytest.approx(math.log(plain.mean()), abs=4 * error)
