"""Simulated panels in which something other than contagion is going on, with or without contagion.

None is drawn from the monitor's own model: each has its own laws and constant loadings.
"""

from typing import NamedTuple

import numpy as np

MARKETS, DAYS, YEAR = 12, 2520, 252
ODD = np.arange(MARKETS) % 3 == 0  # the third of the markets that a world treats differently
WORLDS = {
    "independent": "Independent own shocks",
    "growth": "Own variance grows with the factor's square",
    "uneven_growth": "The same in a third of the markets only",
    "fat_tails": "Shared fat tails",
    "shared_volatility": "Own volatility follows the factor's",
    "region": "A third share a regional factor",
    "weak_region": "The same, at half the size",
    "three_regions": "Three regions, of all markets",
    "early": "A third get 40% of the news a day late",
    "early_hours": "A third miss each afternoon's news until the next day",
    "late": "A third get 40% of the news a day before the others",
    "decoupling": "A third lose their loading on a third of the days",
    "decoupled_spells": "The same in spells of a month",
    "new_loading": "A third's loading rises by half, for good",
    "holidays": "A regional factor, and 4% of closes missing",
    "pairs": "Six loosely tied pairs",
}


class World(NamedTuple):
    """Each is (days, markets), in percent."""

    returns: np.ndarray  # NaN where missing; the next then covers that day too
    high: np.ndarray  # whether the market truly was in the high regime
    excess: np.ndarray  # what that added to its return


def autoregression(generator, phi, sd, *shape):
    path = generator.normal(0, sd, (DAYS, *shape))
    for day in range(1, DAYS):
        path[day] = phi * path[day - 1] + np.sqrt(1 - phi**2) * path[day]
    return path


def student(generator, nu, *shape):
    return generator.standard_t(nu, (DAYS, *shape)) * np.sqrt((nu - 2) / nu)


def spells(generator, share, stay):
    """A Markov chain for each market that is on for ``share`` of the days."""
    on = generator.random((DAYS, MARKETS)) < share
    for day in range(1, DAYS):
        chance = np.where(on[day - 1], stay, share * (1 - stay) / (1 - share))
        on[day] = generator.random(MARKETS) < chance
    return on


def simulate(name, contagion, seed):
    """``contagion`` raises a market's loading by 0.6 to 1.2 on 6% of its days."""
    generator = np.random.default_rng([seed, contagion, [*WORLDS].index(name)])
    volatility = np.exp(autoregression(generator, 0.985, 0.85)[:, None] / 2)
    factor = volatility * student(generator, 10, 1)
    own = generator.uniform(0.45, 0.9, MARKETS) * student(generator, 9, MARKETS)
    own *= np.exp(autoregression(generator, 0.98, 0.5, MARKETS) / 2)
    loading = np.tile(generator.uniform(0.7, 1.3, MARKETS), (DAYS, 1))
    exposure, yesterday = np.tile(factor, MARKETS), np.vstack([[0], factor[:-1]])

    def region():
        size = np.sqrt(volatility) * np.exp(autoregression(generator, 0.97, 0.6, 1) / 2)
        return 0.7 * size * student(generator, 6, 1) * generator.uniform(0.7, 1.3, MARKETS)

    if name in ("growth", "uneven_growth"):
        widening = np.sqrt(0.5 + 0.5 * factor**2 / np.mean(factor**2))
        own *= np.where(ODD | (name == "growth"), widening, 1)
    elif name == "fat_tails":
        scale = np.sqrt(3 / generator.chisquare(5, (DAYS, 1)))
        own, exposure = own * scale, exposure * scale
    elif name == "shared_volatility":
        own *= volatility * np.exp(autoregression(generator, 0.6, 0.5, 1) / 2) / 1.25
    elif name in ("region", "holidays"):
        own += ODD * region()
    elif name == "weak_region":
        own += 0.5 * ODD * region()
    elif name == "three_regions":
        own += sum(np.roll(ODD, shift) * region() for shift in range(3))
    elif name == "pairs":
        own += sum(0.75 * (np.arange(MARKETS) // 2 == pair) * region() for pair in range(6))
    elif name == "early":
        exposure = np.where(ODD, 0.6 * factor + 0.4 * yesterday, factor)
    elif name == "late":
        exposure = np.where(ODD, 0.6 * factor + 0.4 * np.vstack([factor[1:], [0]]), factor)
    elif name == "early_hours":
        afternoon = 0.4 * factor + np.sqrt(0.24) * volatility * student(generator, 10, 1)
        exposure = np.where(ODD, factor - afternoon + np.vstack([[0], afternoon[:-1]]), factor)
    elif name in ("decoupling", "decoupled_spells"):
        loading *= ~(ODD & spells(generator, 1 / 3, 1 / 3 if name == "decoupling" else 0.95))
    elif name == "new_loading":
        starts = generator.integers(DAYS // 4, DAYS - YEAR // 2, MARKETS)
        loading *= 1 + 0.5 * (ODD & (np.arange(DAYS)[:, None] >= starts))

    high = spells(generator, 0.06, generator.uniform(0.4, 0.7, MARKETS)) & contagion
    excess = high * generator.uniform(0.6, 1.2, MARKETS) * exposure
    returns = loading * exposure + excess + own
    if name == "holidays":
        for day, market in np.argwhere(generator.random((DAYS - 1, MARKETS)) < 0.04):
            returns[day + 1, market] += returns[day, market]
            returns[day, market] = np.nan
    return World(returns, high, excess)
