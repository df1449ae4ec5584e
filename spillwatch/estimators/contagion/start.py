"""Where cold chains start."""

import numpy as np

from spillwatch.estimators.contagion.data import Data
from spillwatch.estimators.contagion.model import (
    GAMMA,
    MU,
    NU,
    PARAMETERS,
    PHI,
    SIGMA2,
    SIGMA2_LOADING,
    P,
    Priors,
    Q,
    State,
)
from spillwatch.estimators.kernels.lanes import LANES, aligned, from_blocks

_RANGES = {
    PHI: (0.9, 0.99),
    SIGMA2: (0.01, 0.05),
    NU: (5.0, 25.0),
    GAMMA: (0.2, 1.2),
    Q: (0.7, 0.98),
    P: (0.35, 0.65),
    SIGMA2_LOADING: (0.0003, 0.002),
}


def dispersed_start(
    data: Data, chains: int, generator: np.random.Generator, priors: Priors
) -> State:
    """Chains that start far apart in their parameters, so that R-hat can show a failure to meet.

    The factor starts as the day's average return, and each loading at 1.
    """
    blocks, days, _ = data.returns.shape
    returns = from_blocks(data.returns, data.markets).astype(np.float64)
    weight = from_blocks(data.weight, data.markets)
    factor = (returns * weight).sum(axis=1) / np.maximum((weight > 0).sum(axis=1), 1)
    residual = data.returns - factor[:, None]
    variance = (residual**2 * data.weight).sum(axis=1) / np.maximum((data.weight > 0).sum(1), 1)

    parameters = np.zeros((chains, blocks, len(PARAMETERS), LANES))
    for row, (low, high) in _RANGES.items():
        parameters[:, :, row] = generator.uniform(low, high, (chains, blocks, LANES))
    parameters[:, :, GAMMA] *= data.is_market * priors.regimes
    nu, (low, high) = parameters[:, :, NU], priors.nu
    nu[:] = np.where((nu > low) & (nu < high), nu, low + (high - low) * nu / 30)
    parameters[:, :, MU] = np.log(variance + 0.01) + generator.normal(0, 0.3, (chains, 1, LANES))

    paths = np.zeros((chains, blocks, days, LANES), np.float32)
    return State(
        parameters=parameters,
        log_variance=aligned(paths + parameters[:, :, None, MU].astype(np.float32)),
        loading=aligned(paths + (2 * data.is_market[:, None] - 1)),
        regime=paths.astype(np.uint8),
        factor=np.tile(factor, (chains, 1)),
    )
