import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

WRAPPER = Path(__file__).parents[3] / "docker" / "spillwatch"


def image(folder, *levels):
    (folder / "bin").mkdir()
    for level in levels:
        (folder / "kernels" / level).mkdir(parents=True)
    return shutil.copy(WRAPPER, folder / "bin")


def test_the_images_command_takes_the_best_kernels_that_it_has_and_can_run(tmp_path):
    command = image(tmp_path, "generic", "x86-64-v3")
    (fake := tmp_path / "bin" / "python").write_text('#!/bin/sh\necho "$NUMBA_CACHE_DIR" "$@"')
    fake.chmod(0o755)
    environment = os.environ | {"PATH": f"{fake.parent}:{os.environ['PATH']}"}
    said = subprocess.check_output([command, "status"], env=environment, text=True)
    level = "x86-64-v3" if "avx2" in Path("/proc/cpuinfo").read_text() else "generic"
    assert said.endswith(f"/kernels/{level} -P -m spillwatch status\n")


@pytest.mark.slow
def test_after_compile_the_demo_compiles_nothing(tmp_path):
    command = image(tmp_path, "generic")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run([command, "compile"], env=environment, check=True)
    kernels = sorted(tmp_path.rglob("*.nbc"))
    brief = (
        "--set=contagion.burn=100",
        "--set=contagion.draws=100",
        "--set=contagion.daily_sweeps=4",
    )
    subprocess.run([command, "demo", tmp_path / "demo", *brief], env=environment, check=True)
    assert kernels and sorted(tmp_path.rglob("*.nbc")) == kernels
