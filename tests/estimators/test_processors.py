"""The exactness tests again, on kernels compiled for older processors."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# "generic" is SSE2 on x86, with no fused multiply-add. "haswell" is AVX2 without AVX-512.
TESTS = [HERE / "kernels", HERE / "contagion"]


@pytest.mark.slow
@pytest.mark.parametrize("processor", ["generic", "haswell"])
def test_the_kernels_are_right_on(processor):
    if processor != "generic" and platform.machine() != "x86_64":
        pytest.skip("this is no x86 processor")
    outcome = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *TESTS],
        env=os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""},
        capture_output=True,
        text=True,
    )
    assert outcome.returncode == 0, outcome.stdout
