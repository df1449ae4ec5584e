"""Time a whole command, as a user would run it."""

import os
import subprocess
import sys
import time
from pathlib import Path


def command(*arguments, expected: int = 0, shown: bool = False) -> tuple[float, float]:
    """Run spillwatch in a new process; return its seconds and its peak memory in MB."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "spillwatch", *map(str, arguments)]
    with subprocess.Popen(
        line, stdout=None if shown else subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) != expected:
        raise SystemExit(messages.decode())
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def fill_draws(folder: Path) -> None:
    """Give a short fit's checkpoint a full one's size, by repeating its draws with some noise."""
    import numpy as np

    from spillwatch.estimators.fitting import MOST_DRAWS
    from spillwatch.monitor.workspace import Workspace
    from spillwatch.storage import checkpoints

    database, generator = Workspace.open(folder).database, np.random.default_rng(0)
    saved = checkpoints.load(database, "contagion")
    draws = saved.arrays["draws"]
    draws = draws.take(generator.integers(draws.shape[1], size=MOST_DRAWS), axis=1)
    saved.arrays["draws"] = draws * (1 + 1e-3 * generator.standard_normal(draws.shape, np.float32))
    with database.writing() as connection:
        checkpoints.replace(connection, "contagion", saved)
    database.let_go()
