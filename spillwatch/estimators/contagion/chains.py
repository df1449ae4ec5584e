"""MCMC chains over the full history, one thread each."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.data import Data, Scratch, new_scratch
from spillwatch.estimators.contagion.model import (
    PARAMETERS,
    Priors,
    State,
    from_blocks,
    join,
    member,
    select,
)
from spillwatch.estimators.contagion.particles import WINDOW
from spillwatch.estimators.contagion.proposals import first_steps, tuned_steps
from spillwatch.estimators.contagion.signals import add_signals
from spillwatch.estimators.contagion.sweep import sweep
from spillwatch.estimators.kernels.jit import in_threads, kernel
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.random import new_streams

MOST_DRAWS = 1000  # kept from one run of a chain, evenly spaced: memory does not grow with sweeps
_BATCH = 100  # sweeps between looks at the progress bar and at Ctrl-C
TUNING_ROUNDS = (0.1, 0.25, 0.5, 1.0)  # shares of the burn-in after which steps are tuned
FEWEST_TO_TUNE = 50


class Run(NamedTuple):
    """What the chains saw."""

    draws: Array  # (chains, draws, parameters, series)
    particles: State  # trailing windows of whole draws, evenly spaced, the chains taking turns


@kernel
def _sweeps(
    data: Data,
    states: State,
    index: int,
    scratch: Scratch,
    priors: Priors,
    steps: Array,
    stream: Array,
    count: int,
) -> None:
    for _ in range(count):
        sweep(data, member(states, index), scratch, priors, steps, stream, False)


class Chains:
    """Chains at work on one data set. ``states`` and ``steps`` change as they go."""

    def __init__(
        self,
        data: Data,
        states: State,
        steps: Array | None,
        priors: Priors,
        generator: np.random.Generator,
        threads: int,
        tick: Callable[[int], None],
    ) -> None:
        self.data, self.states, self.priors = data, states, priors
        self.steps = first_steps(data.markets + 1) if steps is None else steps
        self.count = len(states.factor)
        self._streams = new_streams(generator, self.count)
        self._scratch = [new_scratch(data) for _ in range(self.count)]
        self._threads, self._tick = threads, tick

    def draw_last_day(self) -> None:
        """Fill in the last day of chains that were made one day longer."""
        advance(self.data, self.states, self._scratch[0], self._streams, np.empty(self.count))

    def burn_in(self, sweeps: int) -> None:
        """Run ``sweeps`` sweeps a chain, tuning the Metropolis steps along the way."""
        ends = [round(share * sweeps) for share in TUNING_ROUNDS]
        for length in np.diff(ends, prepend=0).tolist():
            draws = self.run(length).draws
            if length >= FEWEST_TO_TUNE:
                self.steps = tuned_steps(draws)

    def run(
        self, sweeps: int, draws: int = MOST_DRAWS, particles: int = 0, totals: Array | None = None
    ) -> Run:
        """Run ``sweeps`` sweeps a chain, keeping up to ``draws`` of each and ``particles`` in all.

        The kept draws' signals are added to ``totals``, which has a leading axis for the chains.
        """
        slots = {stop: slot for slot, stop in enumerate(_spaced(min(draws, sweeps), sweeps))}
        births = Counter(_spaced(-(-particles // self.count), sweeps))
        stops = sorted({*slots, *births, *range(_BATCH, sweeps, _BATCH), sweeps})
        series = self.data.markets + 1
        trace = np.empty((self.count, len(slots), len(PARAMETERS), series), np.float32)
        born: list[list[State]] = [[] for _ in range(self.count)]

        def work(index: int, start: int) -> None:
            data, scratch, stream = self.data, self._scratch[index], self._streams[index]
            state = State(*(array[index] for array in self.states))
            batch = [stop for stop in stops if start < stop <= start + _BATCH]
            for done, stop in pairwise([start, *batch]):
                count = stop - done
                _sweeps(data, self.states, index, scratch, self.priors, self.steps, stream, count)
                if stop in slots:
                    trace[index, slots[stop]] = from_blocks(state.parameters, series)
                    if totals is not None:
                        add_signals(data, state, scratch, totals[index])
                if stop in births:
                    window = select(self.states, slice(index, index + 1), slice(-WINDOW, None))
                    born[index] += [window] * births[stop]

        for start in range(0, sweeps, _BATCH):
            in_threads(partial(work, start=start), range(self.count), self._threads)
            self._tick(min(_BATCH, sweeps - start) * self.count)
        in_turn = [window for turn in zip(*born, strict=True) for window in turn]
        return Run(trace, join(in_turn[:particles] or [select(self.states, slice(0))]))


def _spaced(count: int, sweeps: int) -> list[int]:
    """``count`` evenly spaced sweep numbers that end on the last."""
    return [-(-step * sweeps // count) for step in range(1, count + 1)]
