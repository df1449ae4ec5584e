"""A cold fit runs in rounds, so that it can stop when its chains have converged."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT, Tick

MOST_DRAWS = 1000  # kept of a chain, evenly spaced: memory does not grow with sweeps
_FIRST_ROUND = 2000  # sweeps a chain
_SHORTEST_ROUND, _GROWTH = 1000, 0.25  # a later round adds that share to the sweeps so far


class Fit(ABC):
    """`burn_in` or `restore` it, then `run` the rounds that are `planned`."""

    def __init__(self, draws: int) -> None:
        """``draws`` is the sweeps a chain after the burn-in; 0 goes on until they converge."""
        self._wanted = draws
        self.sweeps = 0  # a chain, since the burn-in
        self.rhat, self.ess = np.inf, 0.0  # the worst of all parameters

    @property
    def converged(self) -> bool:
        """Whether every parameter passes the checks."""
        return bool(self.rhat <= LARGEST_RHAT and self.ess >= ENOUGH_ESS)

    @property
    def planned(self) -> int:
        """The sweeps a chain of the next round; 0 if there is none."""
        full = max(int(_GROWTH * self.sweeps), _SHORTEST_ROUND) if self.sweeps else _FIRST_ROUND
        if self._wanted:
            return min(max(self._wanted - self.sweeps, 0), full)
        return 0 if self.converged else full

    @abstractmethod
    def burn_in(self, tick: Tick) -> None:
        """Leave the starting points behind."""

    @abstractmethod
    def run(self, sweeps: int, tick: Tick) -> None:
        """One round. What is kept of it and of earlier ones is in proportion to their lengths."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Array]:
        """All that `restore` needs, once a round has run."""

    @abstractmethod
    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Go on from where a fit of the same data and settings stood, to the same numbers."""

    def _share(self, sweeps: int, most: int) -> int:
        """How many of the ``most`` draws that a chain keeps are to come from the next round."""
        return max(round(sweeps / (self.sweeps + sweeps) * min(self.sweeps + sweeps, most)), 1)

    def _judge(self, draws: Array, threads: int, discrete: bool = False) -> None:
        """Take the checks on ``draws``, (chains, draws, quantities)."""
        if not np.isfinite(draws).all():
            raise FloatingPointError("a parameter is not finite")
        summary = summarise(draws, threads, discrete)
        self.rhat = np.nan_to_num(summary["rhat"], nan=np.inf, posinf=np.inf).max()
        self.ess = np.nan_to_num(summary["ess"]).min()


def thinned(count: int, most: int) -> Array:
    """Up to ``most`` evenly spaced positions among ``count``."""
    kept = min(count, most)
    return np.arange(kept) * count // max(kept, 1)


def spaced(count: int, start: int, end: int) -> list[int]:
    """``count`` evenly spaced sweep numbers after ``start``, the last being ``end``."""
    return [start - (-step * (end - start) // count) for step in range(1, count + 1)]
