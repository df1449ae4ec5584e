"""The weekly and monthly models on simulated data, where the truth is known.

python -m benchmarks.studies [coverage | leads | factors | bands]...
"""

import sys
from collections import Counter

import numpy as np

from spillwatch.estimators import population
from spillwatch.estimators.efficiency.varying import Varying, null_degrees
from spillwatch.estimators.kernels.lanes import to_blocks
from spillwatch.estimators.regional import model as regional
from spillwatch.estimators.regional.sampler import Sampler as Regional
from spillwatch.estimators.regional.switching import regime_chances
from spillwatch.estimators.synchronization import choice
from spillwatch.estimators.synchronization.model import Form, State
from spillwatch.estimators.synchronization.sampler import Sampler as Pair
from tests.estimators.regional.simulate import returns_given, with_paths
from tests.estimators.synchronization.simulate import simulate


def fitted(sampler, sweeps: int) -> population.Estimate:
    fit = population.ColdFit(sampler, population.Effort(2, 500, sweeps, 8, 1, [0], 0))
    fit.burn_in(lambda _: None)
    fit.run(sweeps, lambda _: None)
    return fit.conclude()


def coverage(samples=1000) -> None:
    """The last of 300 months, for three correlated markets that cannot be predicted."""
    generator = np.random.default_rng(0)
    for name, wander in ("constant", 0.0), ("persistent", 0.15):
        inside, above = Counter(), Counter()
        for seed in range(samples):
            logs = np.zeros(300)
            for t in range(1, 300):
                logs[t] = 0.95 * logs[t - 1] + wander * generator.normal()
            shocks = generator.normal(0, 3, (300, 3)) + generator.normal(0, 4, (300, 1))
            returns = 0.5 + shocks * np.exp(logs)[:, None]
            degree = Varying.of(returns, 1, 1e4).long_run()[1][-1]
            for method in "wild", "bootstrap", "monte_carlo":
                null = null_degrees(returns, 1, 1e4, method, 400, [seed], 1, 1)
                low, high = np.quantile(null, [0.025, 0.975])
                inside[method] += low <= degree <= high
                above[method] += degree > high
        shown = (f"{m} {inside[m] / samples:.1%} ({above[m] / samples:.1%} above)" for m in inside)
        print(f"With {name} volatility the 95% bands cover:", *shown, flush=True)


def leads(samples=10) -> None:
    """534 months with the parameters of Table 2 in Çakmaklı and others."""
    generator, cycles = (
        np.random.default_rng(0),
        ["perfect", "symmetric", "asymmetric", "independent"],
    )
    moves = np.array([[0.516, 0.440, 0.044], [0.064, 0.875, 0.061], [0.215, 0.066, 0.719]])
    means, sizes = (
        [[3.77, 0.11, -1.34], [6.31, -0.52, -2.08]],
        [[2.9, 3.35, 7.8], [4.16, 3.91, 11.19]],
    )
    table = [
        *map(np.array, (means, sizes, [0.305, 0.724, 0.709])),
        np.zeros((2, 2)),
        np.array([moves] * 2),
    ]
    for cycle, shifts in zip(cycles, [(0, 0, 0), (1, 1, 1), (0, -1, 0), (0, 0, 0)], strict=True):
        picked, recovered = Counter(), 0
        for seed in range(samples):
            returns = simulate(State(*table, np.array(shifts)), Form(3, cycle), 534, generator)[0]
            found = {
                form: choice.predictive_likelihood(returns, form, 267, [seed], 0, lambda _: None)
                for form in (Form(3, one) for one in cycles)
            }
            picked[choice.choose(found).cycle] += 1
            if cycle != "independent":
                drawn = Counter(
                    tuple(one.shifts) for one in fitted(Pair(returns, Form()), 2000).states
                )
                recovered += drawn.most_common(1)[0][0] == shifts
        print(
            f"{cycle}: picked {dict(picked)}"
            + f"; κ = {shifts} is the mode in {recovered} of {samples}" * (cycle != "independent"),
            flush=True,
        )


def design(number, generator):
    """Of Tsiaplias's section 5. It prints no markets' parameters or drivers, so those are ours."""
    designs = (0.0, 0.9, 0.85, False), (0.2, 0.8, 0.5, False), (0.2, 0.8, 0.95, True)
    ar, stay, persistence, full = designs[number - 1]
    form = regional.Form([0] * 15, [0], [2], [(1, 1)] * 15, order=1, lagged=False, intercepts=True)
    slopes, garch = np.zeros((6, 15)), np.zeros((5, 15))
    slopes[1] = [1, *generator.uniform(0.5, 1.5, 14)]
    slopes[[0, 5]] = full * generator.uniform(-0.4, 0.4, (2, 15))
    garch[0], garch[1] = generator.uniform(0.3, 1, 15), generator.uniform(0.08, 0.25, 15)
    garch[3] = persistence - garch[1]
    switching = [[[5.0, 2.0], [1.0, 7.0]]], [[2.0, 6.0]], [[ar]], [[[stay, 1 - stay], [0.4, 0.6]]]
    own = to_blocks(slopes), to_blocks(garch, 0.1), None, None, *map(np.array, switching)
    drivers = generator.normal(size=(415, 2))
    truth = with_paths(regional.State(*own), form, drivers, generator)
    return form, truth, drivers, returns_given(truth, form, np.ones((415, 15), bool), generator)


def bands() -> None:
    """How often the exact draw's 95% bands hold the truth. Seeds under 200 chose the prior."""
    usual = regional.Priors()
    for samples, number, priors in (
        (60, 3, usual),
        (30, 2, usual),
        (20, 3, usual._replace(powers=(1.0, 1.0))),
    ):
        print(f"Design {number}, {samples} samples, the prior's powers being {priors.powers}:")
        held_in(samples, number, priors)


def held_in(samples, number, priors) -> None:
    held = []
    for seed in range(200, 200 + samples):
        form, truth, drivers, returns = design(number, np.random.default_rng(seed))
        sampler = Regional(returns, form, priors, drivers)
        draws, true = (
            np.concatenate(fitted(sampler, 1000).posterior.draws),
            sampler.parameters(truth),
        )
        held.append(np.mean(draws < true, axis=0))
    ranks, names = np.array(held), np.array([name for name, _ in sampler.names(["second"])])
    inside = np.abs(ranks - 0.5) < 0.475
    kinds = {name: names == name for name in (*regional.SLOPES, *regional.GARCH) if name in names}
    kinds |= {"the factor's": ~np.any([*kinds.values()], axis=0), "all": names != ""}
    for name, own in kinds.items():
        shares = inside[:, own].mean(axis=1)
        print(
            f"{name}: {shares.mean():.1%} ± {shares.std() / samples**0.5:.1%}; the truth is above "
            f"{ranks[:, own].mean():.0%} of the draws",
            flush=True,
        )
    print("Parameters held in each sample:", np.sort(inside.sum(axis=1)))


def factors() -> None:
    """The exact draw beside the two approximations, on one sample of each design."""
    for number in 1, 2, 3:
        form, truth, drivers, returns = design(number, np.random.default_rng(number))
        exact = None
        for method in "exact", "h1", "h2":
            sampler = Regional(returns, form._replace(method=method), drivers=drivers)
            estimate, true = fitted(sampler, 3000), sampler.parameters(truth)
            draws = np.concatenate(estimate.posterior.draws)
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            chances = np.mean([regime_chances(sampler.data, s, 0) for s in estimate.states], axis=0)
            path = np.mean([state.factors[0] for state in estimate.states], axis=0)
            exact = draws.mean(axis=0) if exact is None else exact
            right = np.mean(chances.argmax(axis=1) == truth.regimes[0])
            gap = np.max(abs(draws.mean(axis=0) - exact) / draws.std(axis=0))
            print(
                f"Design {number}, {method}: {np.sum((low <= true) & (true <= high))} of "
                f"{len(true)} parameters in their 95% bands; regimes right {right:.1%}; "
                f"factor's correlation {np.corrcoef(path, truth.factors[0])[0, 1]:.3f}; "
                f"means at most {gap:.2f} deviations from the exact ones\n   ",
                np.median(draws, axis=0)[-11:].round(2),
                flush=True,
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, leads, factors, bands)}
    for name in sys.argv[1:] or parts:
        parts[name]()
