"""Time a whole command, as a user would run it."""

import os
import subprocess
import sys
import time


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
