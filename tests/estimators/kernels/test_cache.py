"""Kernels on disk, each in a process of its own."""

import os
import subprocess
import sys

SCRIPT = """
import logging, sys
import numpy as np
from spillwatch.estimators.kernels import jit, reports
from spillwatch.estimators.risk.mixture import tail_risk

logging.basicConfig(level="INFO", format="%(message)s")
reports._FEWEST = 1
was_there, out = jit.is_compiled(tail_risk), np.empty((2, 1, 8))
tail_risk(np.zeros((4, 8), "f"), np.ones((4, 8), "f"), np.array([0.99]), out)
print(was_there, "numba.np.linalg" in sys.modules, round(out[0, 0, 0], 3))
"""


def run(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    line = [sys.executable, "-c", SCRIPT]
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=True)


def test_a_kernel_reports_its_compilation_and_is_then_loaded_without_the_compiler(tmp_path):
    first, second = run(tmp_path), run(tmp_path)
    assert first.stdout == "False True 2.326\n" and "Compiling risk" in first.stderr
    assert second.stdout == "True False 2.326\n" and not second.stderr


def test_with_no_folder_to_write_to_it_is_compiled_all_the_same(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache").stdout == "False True 2.326\n"
