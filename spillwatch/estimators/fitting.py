"""A cold fit runs in rounds, so that it can stop when its chains have converged."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT, Tick

MOST_DRAWS = 1000  # kept of a chain, evenly spaced: memory does not grow with sweeps
_SHORTEST_ROUND = 1000  # sweeps a chain; the first is twice as long


class Fit(ABC):
    """`burn_in` or `restore` it, then `run` the rounds that are `planned`."""

    growth = 0.25  # a later round adds that share to the sweeps so far

    def __init__(self, draws: int, shortest_round: int = _SHORTEST_ROUND) -> None:
        """``draws`` is the sweeps a chain after the burn-in; 0 goes on until they converge."""
        self._wanted, self._shortest = draws, min(shortest_round, _SHORTEST_ROUND)
        self.sweeps = 0  # a chain, since the burn-in
        self.rhat, self.ess = np.inf, 0.0  # the worst of all parameters

    @property
    def converged(self) -> bool:
        """Whether every parameter passes the checks."""
        return bool(self.rhat <= LARGEST_RHAT and self.ess >= ENOUGH_ESS)

    @property
    def finished(self) -> bool:
        """Whether a fit that goes on until it converges may stop."""
        return self.converged

    @property
    def planned(self) -> int:
        """The sweeps a chain of the next round; 0 if there is none."""
        full = max(int(self.growth * self.sweeps), self._shortest * (1 if self.sweeps else 2))
        if self._wanted:
            return min(max(self._wanted - self.sweeps, 0), full)
        return 0 if self.finished else full

    def burn(self, sweeps: int) -> int:
        """The sweeps a chain that `burn_in` makes, if the settings ask for so many."""
        return sweeps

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

    def _judge(self, rhat: Array, ess: Array) -> None:
        """Take the worst of these `checks`."""
        self.rhat, self.ess = rhat.max(), ess.min()


def checks(
    draws: Array, threads: int, discrete: bool = False, chosen: Array | None = None
) -> tuple[Array, Array]:
    """R-hat and ESS as by `summarise`, and the worst possible where it has none."""
    if not np.isfinite(draws).all():
        raise FloatingPointError("a parameter is not finite")
    summary = summarise(draws, threads, discrete, chosen)
    return np.nan_to_num(summary["rhat"], nan=np.inf, posinf=np.inf), np.nan_to_num(summary["ess"])


def thinned(count: int, most: int) -> Array:
    """Up to ``most`` evenly spaced positions among ``count``."""
    kept = min(count, most)
    return np.arange(kept) * count // max(kept, 1)


def spaced(count: int, start: int, end: int) -> list[int]:
    """``count`` evenly spaced sweep numbers after ``start``, the last being ``end``."""
    return [start - (-step * (end - start) // count) for step in range(1, count + 1)]
