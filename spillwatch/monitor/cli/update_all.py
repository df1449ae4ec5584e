"""``update`` in many workspaces. Each runs in its own process, with its own secrets and locks."""

import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.views.terminal import say


def update_each(
    folders: Sequence[Path], overrides: Sequence[str], flags: Sequence[str], jobs: int
) -> None:
    """``jobs`` at a time. Their output follows in the order given, each line under its folder."""
    command = [sys.executable, "-P", "-m", "spillwatch", *(f"--set={one}" for one in overrides)]

    def update(folder: Path) -> subprocess.CompletedProcess[str]:
        line = [*command, "-C", str(folder), "update", *flags]
        return subprocess.run(line, capture_output=True, text=True, errors="backslashreplace")

    failed = {}
    with ThreadPoolExecutor(jobs) as pool:
        for folder, outcome in zip(folders, pool.map(update, folders), strict=True):
            for line in outcome.stderr.splitlines():  # JSON stays JSON
                print(line if line.startswith("{") else f"{folder}: {line}", file=sys.stderr)
            for line in outcome.stdout.splitlines():
                say(f"{folder}: {line}")
            if outcome.returncode:
                failed[str(folder)] = outcome.returncode
    if failed:
        error = InputError if set(failed.values()) == {2} else SpillwatchError
        raise error(f"{len(failed)} of {len(folders)} workspaces failed: {', '.join(failed)}")
