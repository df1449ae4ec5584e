import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("kills", [3, pytest.param(1000, marks=pytest.mark.slow)])
def test_killed_commands_and_a_killed_migration_leave_the_same_tables(kills, fitted):
    line = [sys.executable, "-m", "tests.kills", str(kills)]
    done = subprocess.run(line, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "and equal tables" in done.stdout
