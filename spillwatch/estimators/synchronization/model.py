"""The model's forms, unknowns and data. Series 0 is the reference, and series 1 the market.

Each series' mean and volatility follow its regime (eqs. 1, 6). A spell of regime j that starts at
t in the reference starts at t - κ_j in the market, so a positive ``shift`` is a lead.
"""

from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from spillwatch.estimators.kernels.lanes import Array

Cycle = Literal["perfect", "symmetric", "asymmetric", "independent"]  # the simplest first


class Form(NamedTuple):
    """One specification."""

    regimes: int = 3
    cycle: Cycle = "asymmetric"
    own_variance: bool = True  # eq. 8; or else eq. 7, where the reference's regime sets both
    ar: bool = False
    most: int = 2  # c, the longest lead or lag
    spread: int = 1  # d, the most by which two regimes' shifts differ

    @property
    def shifts(self) -> list[tuple[int, ...]]:
        """The set over which the prior on κ is uniform (eq. 13)."""
        most = self.most if self.cycle in ("symmetric", "asymmetric") else 0
        spread = self.spread if self.cycle == "asymmetric" else 0
        every = product(range(-most, most + 1), repeat=self.regimes)
        return [one for one in every if max(one) - min(one) <= spread]


class State(NamedTuple):
    """One draw, with the regimes' paths summed out."""

    means: Array  # (2, regimes)
    volatilities: Array  # (2, regimes)
    correlations: Array  # (regimes,), by the reference's regime
    ar: Array  # (2, 2)
    transitions: Array  # (2, regimes, regimes); the market's count only if it is independent
    shifts: Array  # (regimes,)


class Priors(NamedTuple):
    """Weak and proper, and the same for every regime. Correlations and transitions are uniform."""

    mean: float = 1.0  # a normal's variance, about 0, in units of the series' variance
    variance: tuple[float, float] = (1.5, 0.75)  # inverse gamma, its scale in the same unit
    ar: float = 1.0  # a normal's variance, cut to stationary values


class Data(NamedTuple):
    """The returns, and the form as tables.

    A *case* numbers a period's two regimes, and with AR terms the period before's too.
    """

    returns: Array  # (periods, 2), with 0 where missing
    seen: Array  # whether the period has both
    link: Array  # whether the AR term applies
    scales: Array  # (2,): each series' variance
    cases: Array  # (shifts, windows): see `markov`; each row counts up to its ``windows``
    windows: Array  # (shifts,)
    rows: Array  # for κ + ``most`` as the digits of a number, its row in those; or else -1
    most: int
    independent: bool
    own_variance: bool
    ar: bool


def prepare(returns: Array, form: Form, scales: Array) -> Data:
    """A period in which either series is missing counts for neither."""
    seen = np.isfinite(returns.sum(axis=1))
    link = seen & np.append(False, seen[:-1]) & form.ar
    tables = [_cases(form, np.array(shifts)) for shifts in form.shifts]
    windows, most = np.array([len(table) for table in tables]), int(np.max(form.shifts))
    rows = np.full((2 * most + 1,) * form.regimes, -1)
    rows[tuple(np.transpose(form.shifts) + most)] = np.arange(len(tables))
    return Data(
        np.ascontiguousarray(np.where(seen[:, None], returns, 0.0)),
        seen,
        link,
        np.asarray(scales, float),
        np.array([np.pad(table, (0, windows.max() - len(table))) for table in tables]),
        windows,
        rows.ravel(),
        most,
        form.cycle == "independent",
        form.own_variance,
        form.ar,
    )


def _cases(form: Form, shifts: Array) -> Array:
    """The market's regime is that of the latest period whose shifted date has come (eq. 5).

    So a lead makes the window reach into the reference's future, which the filter sums over.
    """
    pairs = form.regimes**2
    if form.cycle == "independent":  # one chain, on pairs of regimes
        return np.arange(pairs**2) % (pairs**2 if form.ar else pairs)
    ahead = max(shifts.max(), 0)
    length = max(ahead - min(shifts.min(), 0) + 1 + form.ar, 2)
    windows = np.array([*product(range(form.regimes), repeat=length)])

    def pair(now: int) -> Array:
        come = np.arange(length) - shifts[windows] <= now
        latest = length - 1 - come[:, ::-1].argmax(axis=1)
        return np.asarray(windows[:, now] * form.regimes + windows[np.arange(len(windows)), latest])

    now = length - 1 - ahead
    return pair(now) + (pair(now - 1) * pairs if form.ar else 0)
