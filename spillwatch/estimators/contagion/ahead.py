"""While the sweep compiles, another process compiles the kernels that are needed after it.

numba compiles under Python's lock, so a thread would gain nothing. The cache passes them over.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.model import Priors
from spillwatch.estimators.contagion.signals import add_all_signals, new_totals
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.contagion.sweep import sweep_all
from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.kernels.jit import is_compiled, thread_count
from spillwatch.estimators.kernels.random import new_streams


@contextmanager
def compiling_ahead(threads: int) -> Iterator[None]:
    """Around a fit. Should that process fail or be late, the fit compiles them itself."""
    with ExitStack() as stack:
        if thread_count(threads) > 1 and sys.executable and not is_compiled(sweep_all):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with suppress(OSError):
                process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                stack.enter_context(process)
                stack.callback(process.kill)
        yield


def _call_each() -> None:
    generator = np.random.default_rng(0)
    returns = generator.normal(size=(50, 3))
    data = prepare(returns, np.ones(returns.shape, int), np.zeros(3))
    states = dispersed_start(data, 1, generator, Priors())
    summarise(returns[None].astype(np.float32))
    add_all_signals(data, states, new_scratch(data), new_totals(data))
    advance(data, states, new_scratch(data), new_streams(generator, 1), np.empty((1, 1)))


if __name__ == "__main__":
    _call_each()
