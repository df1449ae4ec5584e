"""Compile the kernels ahead of their first use, by a brief fit and an update of each model."""

import logging
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from spillwatch.ingest.frames import from_frame
from spillwatch.monitor.cycle import fits
from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.intake import store
from spillwatch.monitor.intake.samples import simulated_closes
from spillwatch.monitor.progress import Progress
from spillwatch.monitor.workspace import Workspace

_BRIEF, _WEEKLY = ("chains=1", "burn=8", "draws=16"), "frequency=weekly"
# Each job is a model and the settings of its runs. Spillover has no kernels.
_JOBS: dict[str, list[tuple[str, ...]]] = {
    "contagion": [_BRIEF, (*_BRIEF, "spec=panel"), (*_BRIEF, "spec=paper")],
    "regional": [(*_BRIEF, "update_sweeps=8", 'regions={East=["M01","M03"]}')],
    "integration": [(*_BRIEF, "update_sweeps=8", _WEEKLY, "horizon=20")],
    "synchronization": [(*_BRIEF, "update_sweeps=8", _WEEKLY)],
    "efficiency": [(_WEEKLY, "replications=100")],
}


def compile_all(progress: Progress) -> None:
    """A process for each core, as a compilation can use only one."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context) as pool, progress("Compiling", len(_JOBS)) as tick:
        for job in as_completed(pool.submit(_exercise, model) for model in _JOBS):
            job.result()
            tick(1)


def _exercise(model: str) -> None:
    logging.disable(logging.WARNING)  # such brief fits have not converged
    closes = simulated_closes(markets=5, days=560, seed=0)
    for settings in _JOBS[model]:
        with tempfile.TemporaryDirectory() as folder:
            workspace = Workspace.create(Path(folder), [f"{model}.{one}" for one in settings])
            store.store_table(workspace, from_frame(closes, "prices"))
            fits.fit(workspace, model, closes.index[-8].date())
            list(Cycle(workspace).update(model))
