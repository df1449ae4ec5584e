"""While the sweep compiles, another process compiles its last blocks, and then the later kernels.

numba compiles under Python's lock, so a thread would gain nothing. The cache passes them over.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.big_day import move_big_day
from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.factor import draw_factor
from spillwatch.estimators.contagion.groups import draw_group_factors
from spillwatch.estimators.contagion.lags import draw_lags
from spillwatch.estimators.contagion.loading_variance import draw_loading_variance
from spillwatch.estimators.contagion.loadings import draw_loadings
from spillwatch.estimators.contagion.model import Priors, State
from spillwatch.estimators.contagion.proposals import first_steps
from spillwatch.estimators.contagion.scale_path import move_scale_path
from spillwatch.estimators.contagion.scatter import draw_scatter
from spillwatch.estimators.contagion.scatter_share import draw_scatter_share
from spillwatch.estimators.contagion.signals import add_all_signals, new_totals
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.contagion.sweep import sweep_all
from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.kernels.jit import compile_part, is_compiled, thread_count
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.estimators.risk.panel.estimation import estimate
from spillwatch.estimators.risk.panel.features import build
from spillwatch.estimators.risk.panel.forward import Dynamics, simulate
from spillwatch.estimators.risk.panel.priors import PRIORS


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


def _compile_sampler() -> None:
    generator = np.random.default_rng(0)
    returns = generator.normal(size=(50, 3))
    data = prepare(returns, np.ones(returns.shape, int), np.zeros(3))
    states = dispersed_start(data, 1, generator, Priors())
    state, stream = State(*(array[0] for array in states)), new_streams(generator, 1)[0]
    own, priors, steps = (data, state, new_scratch(data)), Priors(), first_steps(4)
    for block, *rest in (  # from the end, to meet the other process in the middle
        (move_big_day, priors, stream, False),
        (move_scale_path, priors, stream),
        (draw_factor, stream, False),
        (draw_lags, priors, stream),
        (draw_loadings, priors, stream, False),
        (draw_loading_variance, priors, steps, stream, False),
        (draw_group_factors, stream, False),
        (draw_scatter_share, priors, steps, stream),
        (draw_scatter, priors, steps, stream, False),
    ):
        compile_part(block, *own, *rest)
    summarise(returns[None].astype(np.float32))
    add_all_signals(data, states, new_scratch(data), new_totals(data))
    advance(data, states, new_scratch(data), new_streams(generator, 1), np.empty((1, 1)))


def _compile_forecast() -> None:
    returns, ones = np.random.default_rng(0).normal(size=(300, 3)), np.ones(3, int)
    features = build(returns, np.ones(returns.shape, int))
    dynamics, paths = Dynamics.of(features, estimate(features, PRIORS)), returns.T
    simulate(dynamics, paths, ones, ones, paths, ones, [2])


if __name__ == "__main__":
    gc.disable()
    _compile_sampler()
    _compile_forecast()
