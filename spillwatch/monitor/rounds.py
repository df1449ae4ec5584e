"""How long a cold fit goes on, and how it is kept for resuming."""

import time
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spillwatch.errors import InputError
from spillwatch.estimators.contagion.cold import ColdFit
from spillwatch.monitor.model_config import Contagion
from spillwatch.monitor.progress import Progress
from spillwatch.records import ENOUGH_ESS, LARGEST_RHAT, Checkpoint
from spillwatch.storage import checkpoints

SAVE_EVERY = 30.0  # seconds
MOST_SWEEPS = 50_000  # a chain, in one call: a small panel need not use up the time to give up
_FEWEST_SWEEPS = 100  # in a round


@dataclass(frozen=True)
class Shelf:
    """The file in which an unfinished fit is kept."""

    path: Path
    saved: Checkpoint | None = None  # to go on from


class Ending(NamedTuple):
    """Why a fit stopped."""

    finished: bool  # or else it ran out of time or sweeps, and can be resumed
    reason: str


def run(
    fit: ColdFit,
    model: Contagion,
    label: str,
    progress: Progress,
    shelf: Shelf | None,
    about: tuple[date, dict[str, Any]],
) -> Ending:
    """``about`` is the fit's last day, and all else that it depends on.

    The burn-in and one round always run. Only the last round is cut to fit the time budget, so a
    fit that converges within it is repeatable.
    """
    began = kept = time.monotonic()
    pace = 0.0  # seconds a sweep of all chains
    if shelf and shelf.saved:
        if shelf.saved.description != about[1]:
            raise InputError(
                "the unfinished fit was of other data or settings; leave out --resume to start anew"
            )
        pace = float(shelf.saved.arrays["pace"])
        fit.restore(shelf.saved.arrays)
    elif model.burn:
        with progress(f"{label}: burn-in", model.chains * model.burn) as tick:
            fit.burn_in(tick)
        pace = (time.monotonic() - began) / model.burn
    before, limit = fit.sweeps, None
    while (sweeps := fit.planned) and not limit:
        started = time.monotonic()
        if model.draws == "auto":
            left = model.time_budget - (started - began)
            if pace and pace * sweeps > left:
                limit = f"its time budget of {model.time_budget:g} s"
                sweeps = max(int(left / pace), _FEWEST_SWEEPS)
            if fit.sweeps + sweeps - before >= MOST_SWEEPS:
                limit = limit or "its limit of sweeps"
        state = f", to improve on {_state(fit)}" if fit.sweeps and model.draws == "auto" else ""
        with progress(f"{label}: {sweeps:,} sweeps a chain{state}", model.chains * sweeps) as tick:
            fit.run(sweeps, tick)
        pace = (time.monotonic() - started) / sweeps
        if shelf and fit.planned and (limit or time.monotonic() - kept > SAVE_EVERY):
            arrays = fit.to_arrays() | {"pace": np.array(pace)}
            checkpoints.write_file(shelf.path, Checkpoint(*about, arrays))
            kept = time.monotonic()
    return _ending(fit, model, limit, resumable=bool(shelf))


def _state(fit: ColdFit) -> str:
    return f"R-hat {fit.rhat:.3f} and ESS {fit.ess:.0f}"


def _ending(fit: ColdFit, model: Contagion, limit: str | None, resumable: bool) -> Ending:
    sweeps = f"{fit.sweeps:,} sweeps a chain"
    if model.draws != "auto":
        return Ending(True, f"It ran the {sweeps} that were asked for.")
    if fit.converged:
        return Ending(True, f"It stopped when its diagnostics passed, after {sweeps}.")
    return Ending(
        False,
        f"It stopped at {limit}, after {sweeps}, with {_state(fit)} where it aims for "
        f"{LARGEST_RHAT} and {ENOUGH_ESS:.0f}." + " `spillwatch fit --resume` goes on." * resumable,
    )
