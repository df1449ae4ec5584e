"""Where cold chains start."""

import numpy as np

from spillwatch.estimators.contagion import model
from spillwatch.estimators.contagion.data import Data, by_lane
from spillwatch.estimators.contagion.model import MU, NU, PARAMETERS, Priors, State
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.lanes import LANES, Array, aligned, from_blocks, to_blocks

_RANGES = {
    model.PHI: (0.9, 0.99),
    model.SIGMA2: (0.01, 0.05),
    model.NU: (5.0, 25.0),
    model.GAMMA: (0.2, 1.2),
    model.Q: (0.7, 0.98),
    model.P: (0.35, 0.65),
    model.SIGMA2_LOADING: (0.0003, 0.002),
}
_SCATTER_RANGES = {
    model.Q: (0.93, 0.99),
    model.DROP: (0.3, 1.0),
    model.Q_LOW: (0.9, 0.99),
    model.P_LOW: (0.3, 0.8),
    model.GROWTH: (0.03, 0.4),
}
_FACTOR_RANGES = {
    model.GROWTH: (0.0, 0.0),
    model.TIE_SLOW: (0.3, 1.3),
    model.TIE_FAST: (0.2, 0.8),
    model.PHI_SLOW: (0.97, 0.995),
    model.SD_SLOW: (0.2, 0.8),
    model.PHI_FAST: (0.1, 0.7),
    model.SD_FAST: (0.1, 0.6),
}


def dispersed_start(
    data: Data,
    chains: int,
    generator: np.random.Generator,
    priors: Priors,
    structure: Structure | None = None,
) -> State:
    """Chains that start far apart in their parameters, so that R-hat can show a failure to meet.

    The factor starts as the day's average return, a group's as half of what that leaves of the
    group's, and each loading at 1.
    """
    blocks, days, _ = data.returns.shape
    structure = structure or Structure.plain(data.markets)
    returns = from_blocks(data.returns, data.markets).astype(np.float64)
    weight = from_blocks(data.weight, data.markets)

    def average(values: Array, members: Array) -> Array:
        counted = weight[:, members]
        return np.asarray(
            (values[:, members] * counted).sum(1) / np.maximum((counted > 0).sum(1), 1)
        )

    factor = average(returns, structure.lag == 0)
    returns -= factor[:, None]
    groups = [0.5 * average(returns, structure.group == one) for one in range(structure.groups)]
    residual = to_blocks(np.column_stack([returns, factor, *groups]))
    variance = (residual**2 * data.weight).sum(axis=1) / np.maximum((data.weight > 0).sum(1), 1)

    parameters = np.zeros((chains, blocks, len(PARAMETERS), LANES))
    for row, (low, high) in (_RANGES | (_SCATTER_RANGES if priors.scatter else {})).items():
        parameters[:, :, row] = generator.uniform(low, high, (chains, blocks, LANES))
    parameters[:, :, model.GAMMA] *= data.is_market * priors.regimes
    nu, (low, high) = parameters[:, :, NU], priors.nu
    nu[:] = np.where((nu > low) & (nu < high), nu, low + (high - low) * nu / 30)
    parameters[:, :, MU] = np.log(variance + 0.01) + generator.normal(0, 0.3, (chains, 1, LANES))
    if priors.scatter:
        _start_extensions(data, structure, parameters, generator)

    paths = np.zeros((chains, blocks, days, LANES), np.float32)
    return State(
        parameters=parameters,
        log_variance=aligned(paths + parameters[:, :, None, MU].astype(np.float32)),
        loading=aligned(paths + (data.is_market + data.fixed_loading)[:, None]),
        regime=paths.astype(np.uint8),
        low=paths.astype(np.uint8),
        factor=np.tile(factor, (chains, 1)),
        common=np.tile([0 * factor, 0 * factor, *groups], (chains, 1, 1)),
    )


def _start_extensions(
    data: Data, structure: Structure, parameters: Array, generator: np.random.Generator
) -> None:
    is_series = to_blocks(np.ones((1, structure.series)))[:, 0]
    parameters[:, :, model.DROP] *= data.is_market
    parameters[:, :, model.GROWTH] *= is_series
    parameters[:, :, model.TIE_SLOW] = parameters[:, :, model.TIE_FAST] = is_series
    parameters[:, :, model.LAG] = by_lane(structure.lag, structure.groups)
    on_group = by_lane(structure.loading, structure.groups)
    parameters[:, :, model.GROUP_LOADING] = np.where(
        data.is_market, on_group, -1.0 * (data.group >= 0)
    )
    block, slot = divmod(data.markets, LANES)
    for row, (low, high) in _FACTOR_RANGES.items():
        parameters[:, block, row, slot] = generator.uniform(low, high, len(parameters))
