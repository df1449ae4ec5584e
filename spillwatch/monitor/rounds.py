"""How long a cold fit goes on, and how it is kept for resuming."""

import logging
import math
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.estimators.rounds import Rounds
from spillwatch.monitor.model_config import Contagion
from spillwatch.monitor.models.base import Sampled
from spillwatch.monitor.progress import Progress, Tick
from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT, Checkpoint
from spillwatch.storage import checkpoints

SAVE_EVERY = 30.0  # seconds
_FEWEST_SWEEPS = 100  # in a round
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Shelf:
    """The file in which an unfinished fit is kept."""

    path: Path
    saved: Checkpoint | None = None  # to go on from


class Ending(NamedTuple):
    """Why a fit stopped."""

    finished: bool  # or else it ran out of time or sweeps, and can be resumed
    reason: str


@dataclass(frozen=True)
class Keeper:
    """Puts one fit on a shelf, and takes it from there."""

    shelf: Shelf
    fit: ColdFit
    day: date
    description: dict[str, Any]  # all else that the fit depends on

    def restore(self) -> float | None:
        """If there is a saved fit, go on from it, and return its seconds a sweep."""
        if not (saved := self.shelf.saved):
            return None
        _check_same(saved.description, self.description)
        self.fit.restore(saved.arrays)
        return float(saved.arrays["pace"])

    def save(self, pace: float) -> bool:
        """Say if that worked."""
        arrays = self.fit.to_arrays() | {"pace": np.array(pace)}
        try:
            checkpoints.write_file(self.shelf.path, Checkpoint(self.day, self.description, arrays))
        except OSError as error:
            _log.warning("The fit goes on, but cannot be saved for resuming: %s", error)
            return False
        return True


def run(
    fit: Rounds,
    model: Contagion | Sampled,
    label: str,
    progress: Progress,
    keeper: Keeper | None = None,
) -> Ending:
    """The burn-in and one round always run.

    A round is cut short only if the time budget has no room for it, so a fit that converges well
    within that is repeatable.
    """
    began = kept = time.monotonic()
    pace, auto = _Pace(model.chains), model.draws == "auto"
    if keeper and (seconds := keeper.restore()) is not None:
        pace.seconds = seconds
    elif model.burn:
        with progress(f"{label}: burn-in", model.chains * model.burn) as tick:
            fit.burn_in(pace.watching(tick))

    def room() -> float:
        left = model.time_budget - (time.monotonic() - began)
        return left / pace.seconds if auto and pace.seconds else math.inf

    before, limit = fit.sweeps, None
    while fit.planned and not limit:
        sweeps = int(min(fit.planned, max(room(), _FEWEST_SWEEPS)))
        state = f", to improve on {_state(fit)}" if fit.sweeps and auto else ""
        with progress(f"{label}: {sweeps:,} sweeps a chain{state}", model.chains * sweeps) as tick:
            fit.run(sweeps, pace.watching(tick))
        if room() < _FEWEST_SWEEPS:
            limit = f"its time budget of {model.time_budget:g} s"
        elif auto and fit.sweeps - before >= model.most_sweeps:
            limit = "its limit of sweeps"
        if keeper and fit.planned and (limit or time.monotonic() - kept > SAVE_EVERY):
            keeper, kept = keeper if keeper.save(pace.seconds) else None, time.monotonic()
    return _ending(fit, auto, limit, resumable=bool(keeper))


class _Pace:
    """Seconds for a sweep of all chains."""

    def __init__(self, chains: int) -> None:
        self.seconds, self._chains, self._warm = 0.0, chains, False

    def watching(self, tick: Tick) -> Tick:
        """The time up to the very first tick may be compilation, and is left out."""
        began, done = time.monotonic(), 0

        def watch(sweeps: int) -> None:
            nonlocal began, done
            done += sweeps
            if self._warm:
                self.seconds = (time.monotonic() - began) / done * self._chains
            else:
                began, done, self._warm = time.monotonic(), 0, True
            tick(sweeps)

        return watch


def _check_same(saved: dict[str, Any], now: dict[str, Any]) -> None:
    for key in (key for key, value in now.items() if saved.get(key) != value):
        if key in ("chains", "particles", "seed"):
            raise InputError(
                f"the unfinished fit has {key} = {saved.get(key)}; resume it with that"
            )
        raise InputError(
            "the unfinished fit was of other data or priors; leave out --resume to start anew"
        )


def _state(fit: Rounds) -> str:
    return f"R-hat {fit.rhat:.3f} and ESS {fit.ess:.0f}"


def _ending(fit: Rounds, auto: bool, limit: str | None, resumable: bool) -> Ending:
    sweeps = f"{fit.sweeps:,} sweeps a chain"
    if not auto:
        return Ending(True, f"It ran the {sweeps} that were asked for.")
    if fit.converged:
        return Ending(True, f"It stopped when its diagnostics passed, after {sweeps}.")
    return Ending(
        False,
        f"It stopped at {limit}, after {sweeps}, with {_state(fit)} where it aims for "
        f"{LARGEST_RHAT} and {ENOUGH_ESS:.0f}." + " `spillwatch fit --resume` goes on." * resumable,
    )
