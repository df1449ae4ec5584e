"""The particles' forecast of tomorrow, as the few moments that the pooled forecast is built on."""

import numpy as np

from spillwatch.estimators.contagion.model import FAST, PARAMETERS, SLOW, State
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import Array, from_blocks
from spillwatch.estimators.risk.moments import Moments

_FEWEST_DEGREES = 4.0  # under that a t's variance says little of its quantiles


def moments(particles: State, structure: Structure, p_high: Array) -> Moments:
    """``p_high`` is the last day's. Deviations are averaged, as one draw can swamp a variance."""
    count, series = structure.markets, structure.series
    value = dict(
        zip(PARAMETERS, from_blocks(particles.parameters, series).swapaxes(0, 1), strict=True)
    )
    own, factor = {name: draws[:, :count] for name, draws in value.items()}, [count]
    usual, high, low = (
        from_blocks(path[:, :, -1:], count)[:, 0]
        for path in (particles.loading, particles.regime, particles.low)
    )
    variance = _variances(particles, value, factor)
    squared = (1 - value["lag"]) ** 2 * variance[:, factor] + (
        value["lag"] * particles.factor[:, -1:]
    ) ** 2
    deviation = np.sqrt(variance * (1 + value["growth"] ** 2 * squared)).mean(axis=0)

    low_chance = np.where(low, own["p_low"], 1 - own["q_low"])
    loading = usual - own["drop"] * low_chance
    unsure = loading.var(axis=0) + np.mean(own["drop"] ** 2 * low_chance * (1 - low_chance), axis=0)
    stays, enters = own["p"].mean(axis=0), 1 - own["q"].mean(axis=0)
    return Moments(
        factor=np.asarray(deviation[count]),
        loading=loading.mean(axis=0),
        jump=np.average(
            own["gamma"], axis=0, weights=np.where(high, own["p"], 1 - own["q"]) + 1e-9
        ),
        chance=p_high * stays + (1 - p_high) * enters,
        usual_chance=enters / (enters + 1 - stays),
        lag=own["lag"].mean(axis=0),
        own=np.sqrt(deviation[:count] ** 2 + unsure * squared[:, :count].mean(axis=0)),
        group=structure.group,
        grouped=structure.loading * deviation[count + 1 + structure.group] * (structure.group >= 0),
    )


def _variances(particles: State, value: dict[str, Array], factor: list[int]) -> Array:
    """(particles, series): tomorrow's shock's expected deviation, squared, without growth."""
    today = from_blocks(particles.log_variance[:, :, -1:], value["mu"].shape[1])[:, 0] - value["mu"]
    level = value["mu"] + value["phi"] * today + value["sigma2"] / 4
    for row, part in (SLOW, "slow"), (FAST, "fast"):
        keep, sd = (value[f"{name}_{part}"][:, factor] for name in ("phi", "sd"))
        tie = value[f"tie_{part}"]
        level += tie * (keep - value["phi"]) * particles.common[:, [row], -1]
        level += (tie * sd) ** 2 * (1 - keep**2) / 4
    nu = np.maximum(value["nu"], _FEWEST_DEGREES)
    return np.asarray(np.exp(level) * nu / (nu - 2))
