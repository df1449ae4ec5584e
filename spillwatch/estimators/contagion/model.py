"""The model's parameters, priors and state, in the layout that the kernels compute on.

The series are the N markets and then the factor, dealt into blocks of eight lanes. The factor
rides along as a market with return 0, loading -1 and no jump: its "residual" is then f_t itself,
and the code for the residuals' AR term, volatility and tails serves it unchanged. Lanes left over
in the last block hold no data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.kernels.jit import inline
from spillwatch.estimators.kernels.lanes import Array, aligned, zeros

# In the paper: μ_h, φ_h, σ²_ψ, θ, ν_ε, γ_1, q, p, σ²_ω. For the factor: μ_g, φ_g, σ²_η, ρ, ν_κ.
PARAMETERS = ("mu", "phi", "sigma2", "ar", "nu", "gamma", "q", "p", "sigma2_loading")
MU, PHI, SIGMA2, AR, NU, GAMMA, Q, P, SIGMA2_LOADING = range(len(PARAMETERS))
FACTOR_PARAMETERS = NU + 1


class Priors(NamedTuple):
    """Table 1 of the paper, for daily returns in percent. All numbers are floats.

    σ_ω's prior is in units of the average full loading, β̃ + γ·Pr(S=1). In units of β̃ alone it
    would reward a regime that is high most of the time; docs/model.md has the figures.
    """

    mu: tuple[float, float] = (0.0, 5.0)  # normal: mean, variance
    phi: tuple[float, float] = (0.95, 1.0)  # normal, cut to (-1, 1)
    sigma2: tuple[float, float] = (2.25, 0.0625)  # inverse gamma: shape, scale
    ar: tuple[float, float] = (0.0, 1.0)  # normal, cut to (-1, 1)
    nu: tuple[float, float] = (2.0, 50.0)  # uniform; from 0 in the paper, but its FMI needs ν > 2
    gamma: tuple[float, float] = (1.0, 1.0)  # normal, cut to positive values
    q: tuple[float, float] = (7.2, 0.8)  # beta
    p: tuple[float, float] = (12.0, 12.0)  # beta
    sigma2_loading: tuple[float, float] = (2.01, 0.0101)  # inverse gamma
    first_loading: tuple[float, float] = (1.0, 25.0)  # normal, all but flat; the paper gives none
    regimes: bool = True  # False is the paper's variant "rw", in which γ is 0


class State(NamedTuple):
    """One draw of all unknowns. With one more axis in front, a set of chains or particles."""

    parameters: Array  # (blocks, PARAMETERS, 8), double
    log_variance: Array  # (blocks, days, 8), single: h, and g in the factor's lane
    loading: Array  # (blocks, days, 8), single: the random walk β̃
    regime: Array  # (blocks, days, 8), bytes: S
    factor: Array  # (days,), double: f


@inline
def member(states: State, index: int) -> State:
    """A view of one chain or particle."""
    return State(
        states.parameters[index],
        states.log_variance[index],
        states.loading[index],
        states.regime[index],
        states.factor[index],
    )


def select(states: State, members: slice | Array, days: slice = slice(None)) -> State:
    """A contiguous copy of some members on some days."""
    return State(
        aligned(states.parameters[members]),
        aligned(states.log_variance[members, :, days]),
        aligned(states.loading[members, :, days]),
        aligned(states.regime[members, :, days]),
        aligned(states.factor[members, days]),
    )


def _joined(arrays: Sequence[Array], axis: int) -> Array:
    shape = list(arrays[0].shape)
    shape[axis] = sum(array.shape[axis] for array in arrays)
    return np.concatenate(arrays, axis, out=zeros(tuple(shape), arrays[0].dtype))


def join(sets: Sequence[State]) -> State:
    """Several sets of members as one."""
    return State(*(_joined(arrays, 0) for arrays in zip(*sets, strict=True)))


def one_day_on(states: State, dropped: int) -> State:
    """A copy without its first ``dropped`` days, and with the last repeated."""
    paths = (_joined([path[:, :, dropped:], path[:, :, -1:]], 2) for path in states[1:-1])
    factor = _joined([states.factor[:, dropped:], states.factor[:, -1:]], 1)
    return State._make([aligned(states.parameters), *paths, factor])


def estimated(markets: int, priors: Priors) -> tuple[Array, Array]:
    """The parameter and the series of each quantity that the model has, series by series."""
    exists = np.ones((markets + 1, len(PARAMETERS)), bool)
    exists[-1, FACTOR_PARAMETERS:] = False
    exists[:, [GAMMA, Q, P]] &= priors.regimes
    series, parameter = np.nonzero(exists)
    return parameter, series
