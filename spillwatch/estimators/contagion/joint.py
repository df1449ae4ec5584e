"""Tomorrow for several markets at once, from the particles: what the regime adds, and stress."""

from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators.contagion.model import FAST, FIRST_GROUP, PARAMETERS, SLOW, State
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import Array, from_blocks

SCENARIOS = 32_000
_CAP = 1 - 1e-4  # e^t has no mean, so a rise counts up to this quantile of its scenarios


class Today(NamedTuple):
    """Each particle's last day for some markets. The series are those, the factor, the groups'."""

    value: dict[str, Array]  # the parameters, (particles, series)
    log_variance: Array  # (particles, series), without the scatter
    scatter: Array  # (particles, 2): slow and fast
    loading: Array  # (particles, markets)
    chance: Array  # (particles, markets): of the high regime tomorrow
    low_chance: Array  # the same for the low
    factors: Array  # (particles, 1 + groups, days), the last day last
    group: Array  # (markets,): each one's row of ``factors``; without a group, any
    residual: Array  # (particles, markets); 0 without a one-day return

    @classmethod
    def of(cls, particles: State, markets: Array, structure: Structure, centred: Array) -> Self:
        """``centred`` has these markets' last one-day returns less their means, or NaN."""
        series = np.append(markets, np.arange(structure.markets, structure.series))
        parameters = from_blocks(particles.parameters, structure.series)[..., series]
        value = dict(zip(PARAMETERS, parameters.swapaxes(0, 1), strict=True))
        own = {name: draws[:, : len(markets)] for name, draws in value.items()}
        paths = particles.log_variance, particles.loading, particles.regime, particles.low
        variance, loading, high, low = (
            from_blocks(path[:, :, -1:], structure.series)[:, 0, chosen]
            for path, chosen in zip(paths, (series, markets, markets, markets), strict=True)
        )
        scatter, group = particles.common[:, :FIRST_GROUP, -1], structure.group[markets] + 1
        factors = np.hstack([particles.factor[:, None], particles.common[:, FIRST_GROUP:]])
        exposure = factors[:, :1, -1] + own["lag"] * (factors[:, :1, -2] - factors[:, :1, -1])
        common = (loading + own["gamma"] * high - own["drop"] * low) * exposure
        return cls(
            value,
            variance - _shared(value, scatter),
            scatter,
            loading,
            np.where(high, own["p"], 1 - own["q"]),
            np.where(low, own["p_low"], 1 - own["q_low"]) * (own["drop"] > 0),
            factors,
            group,
            np.nan_to_num(centred - common - own["group_loading"] * factors[:, group, -1]),
        )


def _shared(value: dict[str, Array], scatter: Array) -> Array:
    return np.asarray(
        value["tie_slow"] * scatter[:, [SLOW]] + value["tie_fast"] * scatter[:, [FAST]]
    )


class _Drawn(dict[str, Array]):
    """Each scenario's parameters, fetched when they are first needed."""

    def __init__(self, value: dict[str, Array], source: Array) -> None:
        self._value, self._source = value, source

    def __missing__(self, name: str) -> Array:
        draws = self._value[name]
        self[name] = draws[self._source] if draws.any() else draws[:1]
        return self[name]


def scenarios(
    today: Today, missed: Array, ahead: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """Centred returns, (markets, `SCENARIOS`), and the same draws with no regime high.

    The shocks of a return over several days are one day's, scaled by the root of their number.
    """
    source, count = np.arange(SCENARIOS) % len(today.factors), len(missed)
    value, shape = _Drawn(today.value, source), (SCENARIOS, today.log_variance.shape[1])
    markets, factor, spans = slice(count), slice(count, count + 1), missed + ahead
    level = value["mu"] + value["phi"] * (today.log_variance[source] - value["mu"])
    level += np.sqrt(value["sigma2"]) * generator.standard_normal(shape)
    shocks = generator.standard_t(value["nu"])
    step = generator.standard_normal((SCENARIOS, count))
    high = generator.random((SCENARIOS, count)) < today.chance[source]
    low = generator.random((SCENARIOS, count)) < today.low_chance[source]
    keep, sd = (
        np.hstack([today.value[f"{name}_{part}"][:, factor] for part in ("slow", "fast")])[source]
        for name in ("phi", "sd")
    )
    scatter = keep * today.scatter[source] + sd * np.sqrt(1 - keep**2) * generator.normal(
        size=sd.shape
    )
    shocks *= np.exp((level + _shared(value, scatter)) / 2)

    # The factor, and then the groups' factors, whose shocks grow with it.
    latest, paths = today.factors[source, :, -1], today.factors[..., ::-1]
    carried, past = value["ar"][:, count:] * latest, paths.cumsum(axis=-1) - paths
    tomorrow, groups = carried[:, :1] + shocks[:, factor], slice(count + 1, None)
    shocks[:, groups] *= np.sqrt(1 + (value["growth"][:, groups] * tomorrow) ** 2)
    coming = carried[:, :1] + np.sqrt(ahead) * shocks[:, factor]
    exposure = coming + past[:, 0, missed][source]
    exposure += value["lag"][:, markets] * (paths[:, 0, missed][source] - coming / ahead)
    regional = carried[:, today.group] + np.sqrt(ahead) * shocks[:, count + today.group]
    regional += past[:, today.group, missed][source]

    own = value["ar"][:, markets] * today.residual[source] * (spans == 1)
    own += np.sqrt(spans + (value["growth"][:, markets] * exposure) ** 2) * shocks[:, markets]
    loading = today.loading[source] + np.sqrt(ahead * value["sigma2_loading"][:, markets]) * step
    loading -= value["drop"][:, markets] * low
    calm = loading * exposure + value["group_loading"][:, markets] * regional + own
    returns = calm + value["gamma"][:, markets] * high * exposure
    cap = np.quantile(returns, _CAP, axis=0)
    return np.minimum(returns, cap).T, np.minimum(calm, cap).T


def stressed(today: Today, factor: float, forced: Array) -> Array:
    """Each market's expected simple return if the factor's log return is ``factor`` percent.

    The ``forced`` markets are in the high regime, and the others in either by their own chance. A
    market's own shock is left out: this is what the common shock alone does, once a market that
    closes early has caught up with it.
    """
    high, low = np.where(forced, 1.0, today.chance), np.where(forced, 0.0, today.low_chance)
    jump, drop = (today.value[name][:, : len(forced)] for name in ("gamma", "drop"))
    outcomes = (
        (high if up else 1 - high)
        * (low if down else 1 - low)
        * np.expm1((today.loading + up * jump - down * drop) * factor / 100)
        for up in (0, 1)
        for down in (0, 1)
    )
    return np.asarray(np.mean(sum(outcomes), axis=0))
