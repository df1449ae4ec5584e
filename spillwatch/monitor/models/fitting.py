"""How long a cold fit goes on, and how it is kept for resuming."""

import logging
import math
import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spillwatch.errors import InputError
from spillwatch.monitor.config.model import Sampled
from spillwatch.monitor.progress import Progress
from spillwatch.records import DAILY_MODEL, ENOUGH_ESS, LARGEST_RHAT, Checkpoint, Tick
from spillwatch.storage import checkpoints

if TYPE_CHECKING:  # it loads the compiler, which a model without chains can do without
    from spillwatch.estimators.fitting import Fit

SAVE_EVERY = 30.0  # seconds
_FEWEST_SWEEPS = 100  # in a round
_log = logging.getLogger(__name__)


class Ending(NamedTuple):
    """Why a fit stopped."""

    finished: bool  # or else it ran out of time or sweeps, and can be resumed
    reason: str


@dataclass
class FitCheckpoint:
    """An unfinished fit on disk. A model that is several separate ones has a file for each part."""

    folder: Path
    model: str
    day: date
    description: dict[str, Any]  # all else that the fit depends on
    resume: bool
    _begun: bool = False  # whether it has put its own files in the place of any others

    def restore(self, fit: "Fit", part: int | None) -> float | None:
        """If that part was saved, go on from it, and return its seconds a sweep."""
        if not (saved := self.resume and checkpoints.read_file(self._path(part))):
            return None
        _check_same(saved.description, self.description)
        fit.restore(saved.arrays)
        return float(saved.arrays["pace"])

    def save(self, fit: "Fit", part: int | None, pace: float) -> bool:
        """Say if that worked."""
        saved = Checkpoint(self.day, self.description, fit.to_arrays() | {"pace": np.array(pace)})
        try:
            if not (self.resume or self._begun):
                forget(self.folder, self.model)
            self._begun = True
            checkpoints.write_file(self._path(part), saved)
        except OSError as error:
            _log.warning("The fit goes on, but cannot be saved for resuming: %s", error)
            return False
        return True

    def _path(self, part: int | None) -> Path:
        return self.folder / _file(self.model, part or 0)


def _file(model: str, part: object) -> str:
    return "spillwatch.fit.npz" if model == DAILY_MODEL else f"spillwatch.fit.{model}.{part}.npz"


def unfinished(folder: Path, model: str) -> Checkpoint | None:
    """Any part of the model's unfinished fit that can be read."""
    return next(filter(None, map(checkpoints.read_file, folder.glob(_file(model, "*")))), None)


def forget(folder: Path, model: str) -> None:
    """Delete the model's unfinished fit."""
    for path in folder.glob(_file(model, "*")):
        path.unlink(missing_ok=True)


def run(
    fit: "Fit",
    model: Sampled,
    label: str,
    progress: Progress,
    saved: FitCheckpoint | None = None,
    part: int | None = None,
) -> Ending:
    """The burn-in and one round always run.

    A round is cut short only if the time budget has no room for it, so a fit that converges well
    within that is repeatable.
    """
    began = kept = time.monotonic()
    pace, auto = _Pace(model.chains), model.draws == "auto"
    if saved and (seconds := saved.restore(fit, part)) is not None:
        pace.seconds = seconds
    elif model.burn:
        with progress(f"{label}: burn-in", model.chains * fit.burn(model.burn)) as tick:
            fit.burn_in(pace.watching(tick))

    def room() -> float:
        left = model.time_budget - (time.monotonic() - began)
        return left / pace.seconds if auto and pace.seconds else math.inf

    before, limit = fit.sweeps, None
    while fit.planned and not limit:
        allowed = before + model.most_sweeps - fit.sweeps if auto else math.inf
        sweeps = int(min(fit.planned, allowed, max(room(), _FEWEST_SWEEPS)))
        state = f", to improve on {_state(fit)}" if fit.sweeps and auto else ""
        with progress(f"{label}: {sweeps:,} sweeps a chain{state}", model.chains * sweeps) as tick:
            fit.run(sweeps, pace.watching(tick))
        if room() < _FEWEST_SWEEPS:
            limit = f"its time budget of {model.time_budget:g} s"
        elif auto and fit.sweeps - before >= model.most_sweeps:
            limit = "its limit of sweeps"
        due = limit or time.monotonic() - kept > SAVE_EVERY
        if saved and (due if fit.planned else part is not None):  # a whole part waits for the rest
            saved, kept = saved if saved.save(fit, part, pace.seconds) else None, time.monotonic()
    ending = _ending(fit, auto, limit, saved)
    if not ending.finished:
        _log.warning("The fit is unfinished. %s", ending.reason)
    return ending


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


def _state(fit: "Fit") -> str:
    return f"R-hat {fit.rhat:.3f} and ESS {fit.ess:.0f}"


def _ending(fit: "Fit", auto: bool, limit: str | None, saved: FitCheckpoint | None) -> Ending:
    way_out = f" `spillwatch fit --model {saved.model} --resume` goes on." if saved else ""
    sweeps = f"{fit.sweeps:,} sweeps a chain"
    if not auto:
        return Ending(True, f"It ran the {sweeps} that were asked for.")
    if fit.converged:
        return Ending(True, f"It stopped when its diagnostics passed, after {sweeps}.")
    return Ending(
        False,
        f"It stopped at {limit}, after {sweeps}, with {_state(fit)} where it aims for "
        f"{LARGEST_RHAT} and {ENOUGH_ESS:.0f}.{way_out}",
    )
