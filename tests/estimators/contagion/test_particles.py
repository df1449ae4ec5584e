"""One particle update against the exact answer, on a problem small enough for brute force.

Three markets have returns on two days. Paths drawn from the model and weighted by yesterday's
returns are yesterday's posterior, and weighted by today's too they are the answer. The first
market's γ is small in half of the paths and large in the rest; only the weights can learn which.
"""

from functools import cache

import numpy as np
from scipy import stats

from spillwatch.estimators.contagion import particles
from spillwatch.estimators.contagion.data import prepare
from spillwatch.estimators.contagion.model import GAMMA, PARAMETERS, State
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import LANES
from tests.estimators.contagion.reference_scatter import PRIORS

PATHS, PARTICLES, DAYS, SERIES = 1_500_000, 4096, 4, 5
STRUCTURE = Structure(np.array([-1, 0, 0]), np.array([0, 0.8, 1.2]), np.array([0, 0, 0.3]))
VALUE = dict.fromkeys(PARAMETERS, 0.0) | {
    "mu": [-1.0, -0.7, -0.7, 0.7, -1.2],
    "phi": 0.8,
    "sigma2": [0.02, 0.8, 0.02, 0.02, 0.02],
    "ar": 0.2,
    "nu": 12.0,
    "gamma": [1.0, 0.7, 0.7, 0, 0],
    "q": 0.8,
    "p": 0.6,
    "sigma2_loading": 0.002,
    "drop": [0.6, 0.6, 0.6, 0, 0],
    "q_low": 0.9,
    "p_low": 0.5,
    "growth": [0.1, 0.2, 0.2, 0, 0.2],
    "lag": [0, 0, 0.3, 0, 0],
    "group_loading": [0, 0.8, 1.2, 0, -1],
    "tie_slow": [1, 1, 1, 1.3, 1],
    "tie_fast": [1, 1, 1, 0.5, 1],
    "phi_slow": 0.96,
    "sd_slow": 0.3,
    "phi_fast": 0.3,
    "sd_fast": 0.5,
}
VALUE = {name: np.broadcast_to(value, SERIES) for name, value in VALUE.items()}
JUMPS, YESTERDAY = (0.2, 1.6), [0.9, 0.4, 0.7]
# On the first day the first market overshoots. On the second the second's volatility bursts.
TODAYS = {"telling": [-4.6, -1.5, -1.2], "wild": [0.3, -5.5, 0.4]}


@cache
def paths():
    """Each is (paths, days, ...). The first two days are the same in all."""
    generator, v = np.random.default_rng(5), VALUE

    def normal(width):
        return generator.standard_normal((PATHS, width), np.float32)

    own, common = np.zeros((2, PATHS, DAYS, SERIES), np.float32)
    scatter, loading = np.zeros((PATHS, DAYS, 2), np.float32), np.ones((PATHS, DAYS, 3), np.float32)
    high, low = np.zeros((2, PATHS, DAYS, 3), bool)
    keep, sd = (np.array([v[f"{name}_slow"][0], v[f"{name}_fast"][0]]) for name in ("phi", "sd"))
    ties = np.float32([v["tie_slow"], v["tie_fast"]])
    for day in range(2, DAYS):
        own[:, day] = v["phi"] * own[:, day - 1] + np.sqrt(v["sigma2"]) * normal(SERIES)
        scatter[:, day] = keep * scatter[:, day - 1] + sd * np.sqrt(1 - keep**2) * normal(2)
        loading[:, day] = loading[:, day - 1] + np.sqrt(v["sigma2_loading"][:3]) * normal(3)
        for states, q, p in (high, "q", "p"), (low, "q_low", "p_low"):
            chance = np.where(states[:, day - 1], v[p][0], 1 - v[q][0])
            states[:, day] = generator.random((PATHS, 3), np.float32) < chance
        scale = np.exp((v["mu"] + own[:, day] + scatter[:, day] @ ties)[:, 3:] / 2)
        shocks, carried = scale * generator.standard_t(12, (PATHS, 2)), 0.2 * common[:, day - 1, 3:]
        common[:, day, 3] = factor = carried[:, 0] + shocks[:, 0]
        common[:, day, 4] = carried[:, 1] + shocks[:, 1] * np.hypot(1, v["growth"][4] * factor)
    jump = np.tile(np.float32(v["gamma"][:3]), (PATHS, 1))
    jump[:, 0] = generator.choice(JUMPS, PATHS)
    log_variance = np.float32(v["mu"]) + own + scatter @ ties
    return jump, log_variance, loading, high, low, common[..., 3], common[..., 4], scatter


@cache
def likelihoods(today):
    """Of yesterday's returns and of today's, in each path."""
    jump, log_variance, loading, high, low, factor, group, _ = paths()
    v, residual, found = {name: value[:3] for name, value in VALUE.items()}, 0, []
    for day, returns in (2, YESTERDAY), (3, TODAYS[today]):
        x = (1 - v["lag"]) * factor[:, [day]] + v["lag"] * factor[:, [day - 1]]
        slope = loading[:, day] + jump * high[:, day] - v["drop"] * low[:, day]
        before, residual = residual, returns - slope * x - v["group_loading"] * group[:, [day]]
        scale = np.exp(log_variance[:, day, :3] / 2) * np.hypot(1, v["growth"] * x)
        shocks = (residual - v["ar"] * before) / scale
        found.append(np.prod(stats.t.pdf(0, 12) * (1 + shocks**2 / 12) ** -6.5 / scale, axis=1))
    return found


def yesterdays_particles(chosen):
    jump, log_variance, loading, high, low, factor, group, scatter = (
        one[chosen] for one in paths()
    )

    def blocked(path, dtype):
        padding = (0, 0), (0, 0), (0, LANES - path.shape[-1])
        return np.pad(path[:, :-1], padding)[:, None].astype(dtype, order="C")

    parameters = np.pad([*VALUE.values()], ((0, 0), (0, LANES - SERIES)), "edge")
    parameters[PARAMETERS.index("growth") :, SERIES:] = 0
    parameters = np.tile(parameters, (len(chosen), 1, 1, 1))
    parameters[:, 0, GAMMA, :3] = jump
    return State(
        parameters,
        blocked(log_variance, np.float32),
        blocked(np.dstack([loading, -np.ones(factor.shape)]), np.float32),
        blocked(high, np.uint8),
        blocked(low, np.uint8),
        factor[:, :-1].astype(float),
        np.dstack([scatter, group])[:, :-1].swapaxes(1, 2).astype(float, order="C"),
    )


def gaps(today):
    """Ours less the exact: the log density, Pr(γ is large), and today's states."""
    generator, (past, new) = np.random.default_rng(6), likelihoods(today)
    old = yesterdays_particles(generator.choice(PATHS, PARTICLES, p=past / past.sum()))
    returns, none = np.array([[np.nan] * 3, YESTERDAY, TODAYS[today]]), np.zeros(3, int)
    data = prepare(returns, np.ones((3, 3), int), np.zeros(3), STRUCTURE)
    moved, weights = particles.reweight(data, old, generator, 1)
    signals, _ = particles.refresh(data, moved, PRIORS, none, none + 1, generator, 1, False)

    jump, log_variance, _, high, low, factor, group, scatter = paths()
    exact = past * new / (past @ new)
    return {
        "density": weights.log_density - np.log(past @ new / past.sum()),
        "gamma": np.mean(moved.parameters[:, 0, GAMMA, 0] > 1) - exact @ (jump[:, 0] > 1),
        "p_high": np.abs(signals[0, -1] - exact @ (high & ~low)[:, -1]).max(),
        "factor": moved.factor[:, -1].mean() - exact @ factor[:, -1],
        "group": moved.common[:, 2, -1].mean() - exact @ group[:, -1],
        "scatter": moved.common[:, 1, -1].mean() - exact @ scatter[:, -1, 1],
        "volatility": moved.log_variance[:, 0, -1, 1].mean() - exact @ log_variance[:, -1, 1],
    }


# Three deviations of each gap over ten seeds; most of that is the brute force's own error.
NOISE = {
    "telling": [0.08, 0.025, 0.04, 0.045, 0.025, 0.055, 0.18],
    "wild": [0.18, 0.1, 0.02, 0.045, 0.045, 0.03, 0.045],
}
FAMILY_BIAS = 0.07  # resampling within eight takes in a surprising day a little too weakly


def faults(bias=FAMILY_BIAS):
    return {
        (today, name): round(float(gap), 3)
        for today in TODAYS
        for (name, gap), noise in zip(gaps(today).items(), NOISE[today], strict=True)
        if not abs(gap) < noise + bias * {"density": 0, "p_high": 0.3}.get(name, 1)
    }


def test_an_update_of_one_large_family_gives_the_exact_posterior(monkeypatch):
    monkeypatch.setattr(particles, "FAMILY", PARTICLES)
    assert not faults(bias=0)


def test_an_update_in_families_of_eight_stays_near_it():
    assert not faults()


def test_wrong_weights_fail(monkeypatch):
    right = particles.resample
    monkeypatch.setattr(particles, "resample", lambda weights, *rest: right(-weights, *rest))
    assert ("telling", "gamma") in faults()


def test_a_skipped_resampling_fails(monkeypatch):
    monkeypatch.setattr(particles, "resample", lambda weights, _: np.arange(weights.size))
    assert ("telling", "gamma") in faults()


def test_a_skipped_refresh_fails(monkeypatch):
    monkeypatch.setattr(particles, "sweep_all", lambda *_: None)
    assert ("wild", "volatility") in faults()
