"""Trend integration as it is published month by month, on simulated panels.

    python -m benchmarks.trends [--panels N] [--paper] [WORLD]...

Seven markets have 200 calm months, and then the world's event. From there on each month is an
update with short chains, and the default rule judges every market and the panel.
"""

import argparse

import numpy as np

from spillwatch.alerts.measures import Figure
from spillwatch.estimators import population
from spillwatch.estimators.integration import bursts
from spillwatch.estimators.integration.measures import integration
from spillwatch.estimators.integration.model import Priors
from spillwatch.estimators.integration.sampler import Sampler
from spillwatch.monitor.models.integration.rules import IntegrationChange
from spillwatch.monitor.models.integration.settings import Integration

MARKETS, CALM, USUAL = 7, 200, Integration()
# The months that follow; and for each of them, what multiplies the factor's and the own volatility.
WORLDS = {
    "calm": (48, lambda age: (1, 1)),
    "burst": (48, lambda age: (3 if age < 12 else 1, 1)),
    "crisis": (48, lambda age: (1 + 3 * 0.88**age, 1 + 0.88**age)),
    "ramp": (96, lambda age: (1, 3 ** -min(age / 60, 1))),
    "step": (72, lambda age: (3, 1)),
}


def simulated(world, generator):
    months, scales = WORLDS[world]
    common, own = np.transpose([(1, 1)] * CALM + [scales(age) for age in range(months)])
    factor = 4 * common * generator.normal(size=len(common))
    noise = own[:, None] * generator.normal(size=(len(own), MARKETS))
    loadings, sizes = generator.uniform([[0.7], [3]], [[1.3], [5]], (2, MARKETS))
    return 0.5 + factor[:, None] * loadings + noise * sizes


def judged(states):
    """The panel's two measures, and whether the rule holds for it and for any subject."""
    ends = [-1, -1 - USUAL.horizon]
    plain, trend = (
        np.array([integration(one, MARKETS, kind)[ends] for one in states]) for kind in (0, 1)
    )
    trend = np.concatenate([trend, trend.mean(axis=2, keepdims=True)], axis=2)
    holds = []
    for now, before in trend.T:
        change = Figure(np.mean(now - before), *np.quantile(now - before, [0.05, 0.95]))
        figures = {"fmi_trend": Figure(now.mean(), 0, 0), "fmi_trend_change": change}
        holds.append(bool(IntegrationChange().judge("", figures)[0]))
    return plain[:, 0].mean(), trend[:, 0, -1].mean(), holds[-1], any(holds)


def published(returns, priors, seed):
    effort = population.Effort(2, 200, 300, 16, 100, [seed], 1)
    fit = population.ColdFit(Sampler(returns[:CALM], priors), effort)
    fit.burn_in(lambda _: None)
    fit.run(effort.draws, lambda _: None)
    found = fit.conclude()
    rows = [judged(found.states[::3])]
    for end in range(CALM + 1, len(returns) + 1):
        effort = population.Effort(2, 0, 0, 16, 100, [seed, end], 1)
        found = population.update(Sampler(returns[:end], priors), found.posterior, effort)
        rows.append(judged(found.states))
    return np.array(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("worlds", nargs="*", default=WORLDS)
    parser.add_argument("--panels", type=int, default=100)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--paper", action="store_true", help="without bursts")
    asked = parser.parse_args()
    priors = Priors() if asked.paper else Priors(burst=(bursts.CHANCE, USUAL.longest_burst))
    for world in asked.worlds:
        seeds = range(asked.first, asked.first + asked.panels)
        runs = [published(simulated(world, np.random.default_rng(s)), priors, s) for s in seeds]
        plain, trend, panel, anyone = np.swapaxes(runs, 0, 1)
        moves = (np.median((one - one[:, :1]).max(axis=1)) for one in (plain, trend))
        waits = [own.argmax() for own in anyone if own.any()]
        print(
            "{}: fmi rises by {:.2f} and fmi_trend by {:.2f} at most, in the median panel. ".format(
                world, *moves
            )
            + f"Of {len(runs)}, the panel's alert fires in {panel.any(axis=1).sum()}, and any in "
            + f"{len(waits)}"
            + (f", after a median {np.median(waits):.0f} months" if waits else ""),
            flush=True,
        )
