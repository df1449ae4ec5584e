"""The paper's variant with rare jumps in the mean (eq. 11): y = βf + kζ + ε.

Given the jumps, the rest is the ordinary model of y - kζ. So a sweep is the ordinary one, and then
the blocks here. They are plain NumPy, as the variant is a check and not part of the daily cycle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, expit, logit

from spillwatch.estimators.contagion.data import Data, Scratch, daily_means, new_scratch, prepare
from spillwatch.estimators.contagion.factor import set_exposure, set_residual
from spillwatch.estimators.contagion.model import AR, NU, Priors, State
from spillwatch.estimators.contagion.posterior import Settings
from spillwatch.estimators.contagion.proposals import burn_in, first_steps
from spillwatch.estimators.contagion.signals import add_signals, new_totals
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.contagion.sweep import sweep
from spillwatch.estimators.fitting import MOST_DRAWS
from spillwatch.estimators.kernels.jit import in_threads
from spillwatch.estimators.kernels.lanes import Array, from_blocks, to_blocks
from spillwatch.estimators.kernels.random import new_streams

JUMP_PARAMETERS = ("jump_chance", "jump_mean", "jump_log_variance")  # w, μ_k and log σ²_k
DRAWS = 5000  # sweeps a chain, unless the settings fix them


class JumpPriors(NamedTuple):
    """The paper's, which follow Chan and Grant (2016)."""

    chance: float = 0.1  # uniform up to this
    mean: tuple[float, float] = (0.0, 10.0)  # normal: mean, variance
    log_variance: tuple[float, float] = (float(np.log(10)), 1.0)


@dataclass
class Jumps:
    """One draw."""

    sizes: Array  # (days, markets): kζ
    parameters: Array  # (`JUMP_PARAMETERS`, markets)


def draw_sizes(
    data: Data, state: State, scratch: Scratch, jumps: Jumps, generator: np.random.Generator
) -> None:
    """Draw the t weights, and then ζ with k summed out, and k. ``data`` has y - kζ.

    Through the AR term a jump touches its own day's shock and the next, so even days go first.
    """
    set_exposure(data, state, scratch)
    set_residual(data, state, scratch)
    residual, link, weight, log_variance, parameters = (
        from_blocks(array, data.markets)
        for array in (
            scratch.residual,
            data.link,
            data.weight,
            state.log_variance,
            state.parameters,
        )
    )
    padding = ((0, 1), (0, 0))  # a day after the last, about which nothing is known
    lag, nu = np.pad(parameters[AR] * link, padding), parameters[NU]
    shocks = np.pad(residual - lag[:-1] * np.roll(residual, 1, axis=0), padding)
    precision = np.pad(weight * np.exp(-log_variance), padding)
    precision = precision * generator.chisquare(nu + 1, shocks.shape) / (nu + precision * shocks**2)
    chance, mean, variance = *jumps.parameters[:2], np.exp(jumps.parameters[2])
    for first in 0, 1:
        now, then = slice(first, len(residual), 2), slice(first + 1, None, 2)
        old, onward = jumps.sizes[now], precision[then] * lag[then]
        information = precision[now] + onward * lag[then]
        pull = precision[now] * shocks[now] - onward * shocks[then] + information * old
        total, centre = information + 1 / variance, pull + mean / variance
        evidence = (centre**2 / total - mean**2 / variance - np.log(total * variance)) / 2
        happens = (generator.random(old.shape) < expit(logit(chance) + evidence)) & (
            weight[now] > 0
        )
        new = np.zeros(old.shape)
        centre, total = centre[happens], total[happens]
        new[happens] = centre / total + generator.standard_normal(len(total)) / np.sqrt(total)
        shocks[now] -= new - old
        shocks[then] += lag[then] * (new - old)
        jumps.sizes[now] = new


def draw_parameters(
    jumps: Jumps, seen: Array, priors: JumpPriors, generator: np.random.Generator
) -> None:
    """Draw w and μ_k from their conditionals, and move log σ²_k. ``seen`` counts the returns."""
    happened = jumps.sizes != 0
    count, (chance, mean, log_variance) = happened.sum(axis=0), jumps.parameters
    shape = count + 1, seen - count + 1
    chance[:] = betaincinv(*shape, generator.random(len(count)) * betainc(*shape, priors.chance))
    np.clip(chance, 1e-12, priors.chance, out=chance)
    total = count * np.exp(-log_variance) + 1 / priors.mean[1]
    centre = jumps.sizes.sum(axis=0) * np.exp(-log_variance) + priors.mean[0] / priors.mean[1]
    mean[:] = centre / total + generator.standard_normal(len(count)) / np.sqrt(total)
    squares = ((jumps.sizes - mean) ** 2 * happened).sum(axis=0)

    def density(value: Array) -> Array:
        prior = (value - priors.log_variance[0]) ** 2 / priors.log_variance[1]
        return np.asarray(-(count * value + squares * np.exp(-value) + prior) / 2)

    spread = 2.4 / np.sqrt(count / 2 + 1 / priors.log_variance[1])
    proposed = log_variance + spread * generator.standard_normal(len(count))
    accepted = np.log(generator.random(len(count))) < density(proposed) - density(log_variance)
    log_variance[accepted] = proposed[accepted]


class Chain:
    """One chain of the variant."""

    def __init__(
        self, data: Data, state: State, priors: Priors, generator: np.random.Generator
    ) -> None:
        self.returns = from_blocks(data.returns, data.markets + 1).copy()
        self.data, self.state = data._replace(returns=to_blocks(self.returns)), state
        self.priors, self.jump_priors = priors, JumpPriors()
        start = generator.uniform([0.001, -1, 1.5], [0.01, 1, 3], (data.markets, 3)).T.copy()
        self.jumps = Jumps(np.zeros((len(self.returns), data.markets)), start)
        self.steps, self._scratch = first_steps(data.markets + 1), new_scratch(data)
        self._generator, self._stream = generator, new_streams(generator, 1)[0]

    def sweep(self) -> None:
        """Draw every unknown once."""
        data, jumps = self.data, self.jumps
        data.returns[:] = to_blocks(self.returns - np.pad(jumps.sizes, ((0, 0), (0, 1))))
        sweep(data, self.state, self._scratch, self.priors, self.steps, self._stream, False)
        draw_sizes(data, self.state, self._scratch, jumps, self._generator)
        seen = data.counts.ravel()[: data.markets]
        draw_parameters(jumps, seen, self.jump_priors, self._generator)

    def _parameters(self) -> Array:
        return from_blocks(self.state.parameters, self.data.markets + 1)[: self.priors.rows].copy()

    def run(self, burn: int, draws: int, tick: Callable[[int], None]) -> tuple[Array, Array, Array]:
        """The signals, and draws of the model's parameters and of the jumps'."""
        totals = new_totals(self.data)

        def tune(length: int, steps: Array) -> Array:
            self.steps, trace = steps, []
            for _ in range(length):
                self.sweep()
                trace.append(self._parameters())
                tick(1)
            return np.array([trace])

        self.steps = burn_in(self.steps, self.data.markets, burn, tune)
        kept, spacing = [], -(-draws // MOST_DRAWS)
        for number in range(draws):
            self.sweep()
            if number % spacing == 0:
                add_signals(self.data, self.state, self._scratch, totals)
                kept.append((self._parameters(), self.jumps.parameters.copy()))
            tick(1)
        own, of_jumps = (np.array(part) for part in zip(*kept, strict=True))
        return from_blocks(totals / len(kept), self.data.markets), own, of_jumps


def fit(
    returns: Array, spans: Array, settings: Settings, tick: Callable[[int], None]
) -> tuple[Array, Array, Array]:
    """As `Chain.run`, with the signals averaged over the chains, and the draws by chain."""
    data = prepare(returns, spans, daily_means(returns, spans))
    generator = np.random.default_rng([settings.seed, len(returns)])
    starts = dispersed_start(data, settings.chains, generator, settings.priors)
    chains = [
        Chain(data, State(*(array[index] for array in starts)), settings.priors, own)
        for index, own in enumerate(generator.spawn(settings.chains))
    ]

    def work(index: int) -> tuple[Array, Array, Array]:
        return chains[index].run(settings.burn, settings.draws or DRAWS, tick)

    runs = in_threads(work, range(len(chains)), settings.threads)
    signals, draws, of_jumps = (np.array(part) for part in zip(*runs, strict=True))
    return signals.mean(axis=0), draws, of_jumps
