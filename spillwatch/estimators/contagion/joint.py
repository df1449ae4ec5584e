"""Tomorrow for several markets at once under the paper's model: the regime's part, and stress."""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.model import PARAMETERS, State
from spillwatch.estimators.kernels.lanes import Array, from_blocks

SCENARIOS = 32_000
_CAP = 1 - 1e-4  # e^t has no mean, so a rise counts up to this quantile of its scenarios


class Today(NamedTuple):
    """Each particle's last day for some markets. Where the factor is a series, it is last."""

    value: dict[str, Array]  # the parameters, (particles, markets + 1)
    log_variance: Array  # (particles, markets + 1)
    loading: Array  # (particles, markets)
    chance: Array  # (particles, markets): of the high regime tomorrow
    factor: Array  # (particles, days), the last day last
    residual: Array  # (particles, markets); 0 without a one-day return

    @classmethod
    def of(cls, particles: State, markets: Array, total: int, centred: Array) -> Self:
        """``centred`` has these markets' last one-day returns less their means, or NaN."""
        series = np.append(markets, total)
        parameters = from_blocks(particles.parameters, total + 1)[..., series]
        value = dict(zip(PARAMETERS, parameters.swapaxes(0, 1), strict=True))
        paths = particles.log_variance, particles.loading, particles.regime
        variance, loading, regime = (
            from_blocks(path[:, :, -1:], total + 1)[:, 0, series] for path in paths
        )
        common = (loading + value["gamma"] * regime)[:, :-1] * particles.factor[:, -1:]
        chance = np.where(regime, value["p"], 1 - value["q"])[:, :-1]
        residual = np.nan_to_num(centred - common)
        return cls(value, variance, loading[:, :-1], chance, particles.factor, residual)


def scenarios(
    today: Today, missed: Array, ahead: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Centred returns, (markets, `SCENARIOS`), and the same draws with every regime kept low.

    The volatilities of a return over several days are the first day's.
    """
    source = np.arange(SCENARIOS) % len(today.factor)
    value = {name: draws[source] for name, draws in today.value.items()}
    shape, jumps = value["mu"].shape, value["gamma"][:, :-1]
    level = value["mu"] + value["phi"] * (today.log_variance[source] - value["mu"])
    level += np.sqrt(value["sigma2"]) * generator.standard_normal(shape)
    shocks = np.exp(level / 2) * generator.standard_t(value["nu"])
    past = np.pad(today.factor[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))[:, missed]
    coming = [shocks[:, -1]]  # a market that waits longer gets the factor of further days
    for _ in range(1, ahead.max()):
        coming.append(np.exp(level[:, -1] / 2) * generator.standard_t(value["nu"][:, -1]))
    factor = (
        value["ar"][:, -1:] * today.factor[source, -1:] + np.cumsum(coming, axis=0)[ahead - 1].T
    )
    factor += past[source]
    own = value["ar"][:, :-1] * today.residual[source] * (missed + ahead == 1)
    own += np.sqrt(missed + ahead) * shocks[:, :-1]
    step = np.sqrt(ahead * value["sigma2_loading"][:, :-1]) * generator.standard_normal(own.shape)
    calm = (today.loading[source] + step) * factor + own
    returns = calm + jumps * (generator.random(own.shape) < today.chance[source]) * factor
    cap = np.quantile(returns, _CAP, axis=0)
    return np.minimum(returns, cap).T, np.minimum(calm, cap).T


def stressed(today: Today, factor: float, forced: Array) -> Array:
    """Each market's expected simple return if the factor's log return is ``factor`` percent.

    The ``forced`` markets are in the high regime, and the others by their own chance. A market's
    own shock is left out: this is what the common shock alone does.
    """
    chance = np.where(forced, 1.0, today.chance)
    low, high = (
        np.expm1((today.loading + regime * today.value["gamma"][:, :-1]) * factor / 100)
        for regime in (0, 1)
    )
    return np.asarray(np.mean(chance * high + (1 - chance) * low, axis=0))
