"""The model's parameters, priors and state, in the layout that the kernels compute on.

The series are the N markets, the factor, and then each group's factor, dealt into blocks of eight
lanes. The factor rides along as a market with return 0, loading -1 and no jump: its "residual" is
then f_t itself, and the code for the residuals' AR term, volatility and tails serves it unchanged.
A group's factor does the same with a group loading of -1. Lanes left over hold no data.

The paper's model is the case in which every parameter after ``sigma2_loading`` is 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.kernels.jit import inline
from spillwatch.estimators.kernels.lanes import (
    Array,
    Lanes,
    aligned,
    load,
    load_shared,
    single,
    zeros,
)
from spillwatch.estimators.kernels.references import by_reference

PARAMETERS = (
    # In the paper: μ_h, φ_h, σ²_ψ, θ, ν_ε, γ_1, q, p, σ²_ω. For the factor: μ_g, φ_g, σ²_η, ρ, ν_κ.
    *("mu", "phi", "sigma2", "ar", "nu", "gamma", "q", "p", "sigma2_loading"),
    *("drop", "q_low", "p_low"),  # the low regime: its size, and the chances of staying out and in
    *("growth", "lag", "group_loading"),  # the last is held where the `Structure` puts it
    *("tie_slow", "tie_fast"),  # of the log variance to the scatter; 1 for all but the factor
    *("phi_slow", "sd_slow", "phi_fast", "sd_fast"),  # the scatter's own, in the factor's lane
)
MU, PHI, SIGMA2, AR, NU, GAMMA, Q, P, SIGMA2_LOADING, DROP, Q_LOW, P_LOW = range(12)
GROWTH, LAG, GROUP_LOADING, TIE_SLOW, TIE_FAST, PHI_SLOW, SD_SLOW, PHI_FAST, SD_FAST = range(12, 21)
FACTOR_PARAMETERS, PAPER_PARAMETERS = NU + 1, SIGMA2_LOADING + 1
SLOW, FAST, FIRST_GROUP = range(3)  # rows of `State.common`
SLOW_RANGE, FAST_RANGE = (0.95, 0.999), (0.0, 0.9)  # of the uniform priors on their persistence


@by_reference
class Priors(NamedTuple):
    """For daily returns in percent; those up to ``regimes`` are Table 1 of the paper.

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

    scatter: bool = False  # True adds all that follows
    most_high: float = 0.2  # the high regime's greatest long-run share of the days
    most_low: float = 0.5
    drop: tuple[float, float] = (0.7, 0.09)  # normal, cut to positive values
    q_low: tuple[float, float] = (4.0, 0.5)  # beta
    p_low: tuple[float, float] = (2.0, 2.0)  # beta
    growth: float = 0.15  # exponential: mean
    lag: tuple[float, float] = (0.0, 0.25)  # normal
    tie_slow: tuple[float, float] = (1.0, 0.25)  # normal
    tie_fast: tuple[float, float] = (0.5, 0.04)  # normal
    scatter_sd: float = 0.5  # exponential: mean

    @property
    def rows(self) -> int:
        """How many of the `PARAMETERS` the model has."""
        return len(PARAMETERS) if self.scatter else PAPER_PARAMETERS


class State(NamedTuple):
    """One draw of all unknowns. With one more axis in front, a set of chains or particles."""

    parameters: Array  # (blocks, PARAMETERS, 8), double
    log_variance: Array  # (blocks, days, 8), single: h, or the factor's g, plus the scatter's part
    loading: Array  # (blocks, days, 8), single: the random walk β̃
    regime: Array  # (blocks, days, 8), bytes: S
    low: Array  # (blocks, days, 8), bytes: L
    factor: Array  # (days,), double: f
    common: Array  # (2 + groups, days), double: the slow and fast scatter, and the groups' factors


BY_BLOCK = State._fields.index("factor")  # so many of the fields have a block for their first axis


@inline
def member(states: State, index: int) -> State:
    """A view of one chain or particle."""
    return State(
        states.parameters[index],
        states.log_variance[index],
        states.loading[index],
        states.regime[index],
        states.low[index],
        states.factor[index],
        states.common[index],
    )


@inline
def regime_sizes(state: State, block: int) -> tuple[Lanes, Lanes]:
    """γ and δ, for `switched`."""
    return single(load(state.parameters[block], GAMMA)), single(load(state.parameters[block], DROP))


@inline
def switched(state: State, block: int, day: int, sizes: tuple[Lanes, Lanes]) -> Lanes:
    """γ·S - δ·L: what the regimes add to the loading."""
    return sizes[0] * load(state.regime[block], day) - sizes[1] * load(state.low[block], day)


@inline
def scatter_ties(state: State, block: int) -> tuple[Lanes, Lanes]:
    """For `scattered`."""
    parameters = state.parameters[block]
    return single(load(parameters, TIE_SLOW)), single(load(parameters, TIE_FAST))


@inline
def scattered(state: State, day: int, ties: tuple[Lanes, Lanes]) -> Lanes:
    """What the scatter adds to the log variance."""
    return ties[0] * load_shared(state.common[SLOW], day) + ties[1] * load_shared(
        state.common[FAST], day
    )


@inline
def growth_rate(state: State, block: int) -> Lanes:
    """τ, the square of ``growth``: a shock's variance is 1 + τ·x² times as large at x."""
    growth = single(load(state.parameters[block], GROWTH))
    return growth * growth


def select(states: State, members: slice | Array, days: slice = slice(None)) -> State:
    """A contiguous copy of some members on some days."""
    paths = (path[members, :, days] for path in states[1:BY_BLOCK])
    shared = (path[members][..., days] for path in states[BY_BLOCK:])
    return State(*map(aligned, (states.parameters[members], *paths, *shared)))


def _joined(arrays: Sequence[Array], axis: int) -> Array:
    shape = list(arrays[0].shape)
    shape[axis] = sum(array.shape[axis] for array in arrays)
    return np.concatenate(arrays, axis, out=zeros(tuple(shape), arrays[0].dtype))


def join(sets: Sequence[State]) -> State:
    """Several sets of members as one."""
    return State(*(_joined(arrays, 0) for arrays in zip(*sets, strict=True)))


def one_day_on(states: State, dropped: int) -> State:
    """A copy without its first ``dropped`` days, and with the last repeated."""
    paths = (_joined([path[:, :, dropped:], path[:, :, -1:]], 2) for path in states[1:BY_BLOCK])
    shared = (_joined([path[..., dropped:], path[..., -1:]], -1) for path in states[BY_BLOCK:])
    return State._make([aligned(states.parameters), *paths, *shared])


def estimated(structure: Structure, priors: Priors) -> tuple[Array, Array]:
    """The parameter and the series of each quantity that the model has, series by series."""
    markets = structure.markets
    exists = np.zeros((structure.series, len(PARAMETERS)), bool)
    exists[:, :FACTOR_PARAMETERS] = exists[:markets, SIGMA2_LOADING] = True
    exists[:markets, [GAMMA, Q, P]] = priors.regimes
    if priors.scatter:
        exists[:markets, [DROP, Q_LOW, P_LOW]] = exists[markets, TIE_SLOW:] = True
        exists[:, GROWTH] = np.arange(structure.series) != markets
        exists[:markets, LAG] = structure.lag != 0
    series, parameter = np.nonzero(exists)
    return parameter, series
