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


def run(folder, *words):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    line = [sys.executable, *(words or ["-c", SCRIPT])]
    return subprocess.run(line, env=environment, capture_output=True, text=True, check=True)


def test_a_kernel_reports_its_compilation_and_is_then_loaded_without_the_compiler(tmp_path):
    first, second = run(tmp_path), run(tmp_path)
    assert first.stdout == "False True 2.326\n" and "Compiling risk" in first.stderr
    assert second.stdout == "True False 2.326\n" and not second.stderr


def test_with_no_folder_to_write_to_it_is_compiled_all_the_same(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache").stdout == "False True 2.326\n"


SHARED = """
import sys
import numpy as np
from spillwatch.estimators.kernels import jit
from spillwatch.estimators.kernels.lanes import load, store

@jit.kernel
def square(rows):
    store(rows, 0, load(rows, 0) * load(rows, 0))

@jit.kernel
def twice(rows):
    square(rows)
    square(rows)

rows = np.full((1, 8), 3.0)
jit.compile_part(square, rows) if sys.argv[1:] else twice(rows)
print(rows.sum(), len(square._as_fragment.stats.cache_hits))
"""


def test_a_kernel_takes_up_a_part_that_another_process_compiled(tmp_path):
    (script := tmp_path / "shared.py").write_text(SHARED)
    assert run(tmp_path, script, "part").stdout == "24.0 0\n"
    assert run(tmp_path, script).stdout == "648.0 1\n"
