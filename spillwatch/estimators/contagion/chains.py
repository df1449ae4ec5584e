"""MCMC chains over the full history, on this machine's threads or on a cluster's workers."""

import operator
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spillwatch.estimators.contagion.advance import advance
from spillwatch.estimators.contagion.data import Data, Scratch, new_scratch, new_team, series_count
from spillwatch.estimators.contagion.model import (
    SIGMA2_LOADING,
    Priors,
    State,
    join,
    select,
)
from spillwatch.estimators.contagion.particles import WINDOW
from spillwatch.estimators.contagion.proposals import burn_in, first_steps
from spillwatch.estimators.contagion.signals import add_all_signals, new_totals
from spillwatch.estimators.contagion.sweep import sweep_all
from spillwatch.estimators.fitting import MOST_DRAWS, spaced
from spillwatch.estimators.kernels.jit import in_threads, thread_count
from spillwatch.estimators.kernels.lanes import Array, aligned, from_blocks
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.estimators.kernels.team import new_members
from spillwatch.records import Remote, Tick

_BATCH = 2_500_000  # sweeps × days × blocks between looks at the progress bar and at Ctrl-C
_MOST_STIFF_SWEEPS, _STIFF_VARIANCE = 150, 5e-5
_STIFF: dict[str, Any] = {"sigma2_loading": (1e4, 1e4 * _STIFF_VARIANCE), "p": (1e4, 1e4)}
_FEWEST_ROWS = 1000  # days × blocks that make it worth giving a chain one more thread


class Run(NamedTuple):
    """What the chains saw."""

    draws: Array  # (chains, draws, parameters, series)
    particles: State  # trailing windows of whole draws, evenly spaced, the chains taking turns
    signals: Array | None  # (signals, days, markets): their mean over ``draws``


class _Plan(NamedTuple):
    """What every chain is to do. Sweeps are numbered from 1."""

    data: Data
    priors: Priors
    steps: Array
    sweeps: int
    kept: list[int]
    births: list[int]
    signals: bool
    repeats: Sequence[int]


class _Trip(NamedTuple):
    """One chain, and what it has seen of a plan."""

    state: State  # a set of one
    stream: Array
    draws: Array
    born: list[State]
    totals: Array | None


def _new_team(data: Data, threads: int) -> list[Scratch]:
    blocks, days, _ = data.returns.shape
    return new_team(data, max(min(threads, blocks, blocks * days // _FEWEST_ROWS), 1))


class _Walker:
    """One chain on its way through a plan."""

    def __init__(self, plan: _Plan, state: State, stream: Array) -> None:
        draws = np.empty((len(plan.kept), plan.priors.rows, series_count(plan.data)), np.float32)
        totals = new_totals(plan.data) if plan.signals else None
        self.trip = _Trip(select(state, slice(None)), aligned(stream), draws, [], totals)
        self._plan = plan

    def walk(self, start: int, end: int, team: list[Scratch]) -> None:
        """From after sweep ``start`` to sweep ``end``, with a thread for each of the ``team``."""
        plan, trip, size = self._plan, self.trip, len(team)
        slots, births = {stop: slot for slot, stop in enumerate(plan.kept)}, Counter(plan.births)
        alone = team[0]._replace(member=new_members(1)[0])
        members = [
            *zip(team, [trip.stream, *(aligned(trip.stream) for _ in team[1:])], strict=True)
        ]
        # If a thread cannot be started, the others must fail here and not wait in the kernel.
        gathered = threading.Barrier(size, timeout=60)
        stops = sorted(stop for stop in {*slots, *births, end} if start < stop <= end)
        for done, stop in pairwise([start, *stops]):
            in_threads(partial(self._sweep, gathered, stop - done), members, size)
            if stop in slots:
                parameters = trip.state.parameters[0, :, : plan.priors.rows]
                trip.draws[slots[stop]] = from_blocks(parameters, series_count(plan.data))
                if trip.totals is not None:
                    add_all_signals(plan.data, trip.state, alone, trip.totals)
            if stop in births:
                window = select(trip.state, slice(None), slice(-WINDOW, None))
                trip.born.extend([window] * births[stop])

    def _sweep(
        self, gathered: threading.Barrier, count: int, member: tuple[Scratch, Array]
    ) -> None:
        plan = self._plan
        given = self.trip.state, member[0], plan.priors, plan.steps, member[1][None]
        parts = [
            (plan.data._replace(active=(b, b + 1)), n) for b, n in enumerate(plan.repeats) if n
        ]
        whole = plan.data._replace(brief=len(parts) == len(plan.data.returns))
        gathered.wait()
        for _ in range(count if parts else 1):
            for data, sweeps in parts:
                sweep_all(data, *given, sweeps, False)
            sweep_all(whole, *given, 1 if parts else count, False)


def _whole_trip(plan: _Plan, state: State, stream: Array) -> _Trip:
    """A cluster's task. It changes no argument, so it can be run again if its worker dies."""
    walker = _Walker(plan, state, stream)
    walker.walk(0, plan.sweeps, _new_team(plan.data, 1))
    return walker.trip


class Chains:
    """Chains at work on one data set. ``states`` and ``steps`` change as they go.

    ``repeats`` has each block's focused sweeps before each sweep of all; see `Focus`.
    """

    def __init__(
        self,
        data: Data,
        states: State,
        steps: Array | None,
        priors: Priors,
        generator: np.random.Generator,
        threads: int,
        tick: Tick,
        remote: Remote | None = None,
        repeats: Sequence[int] = (),
    ) -> None:
        self.data, self.states, self.priors = data, states, priors
        self.steps = first_steps(series_count(data), priors.scatter) if steps is None else steps
        self.count, self.repeats = len(states.factor), repeats
        self._streams = new_streams(generator, self.count)
        self._threads, self._tick, self._remote = thread_count(threads), tick, remote

    def draw_last_day(self) -> None:
        """Fill in the last day of chains that were made one day longer."""
        weights = np.empty((self.count, 1))
        advance(self.data, self.states, new_scratch(self.data), self._streams, weights)

    def burn_in(self, sweeps: int) -> Array:
        """Run ``sweeps`` sweeps a chain, tuning the Metropolis steps; return the last half's draws.

        With a low regime, the first hold the loadings stiff and the high regime brief. Otherwise a
        loading can follow a market's spells of low exposure down, its usual days then look high,
        and no chain finds the way back.
        """
        if stiff := self.priors.scatter * min(sweeps // 4, _MOST_STIFF_SWEEPS):
            priors, repeats = self.priors, self.repeats
            self.priors, self.repeats = priors._replace(**_STIFF), ()
            self.states.parameters[:, :, SIGMA2_LOADING] = _STIFF_VARIANCE
            self._tune(stiff)
            self.priors, self.repeats = priors, repeats
            self.steps = first_steps(series_count(self.data), True)
        return self._tune(sweeps - stiff)

    def _tune(self, sweeps: int) -> Array:
        draws = np.empty((self.count, 0, self.priors.rows, series_count(self.data)), np.float32)

        def run(length: int, steps: Array) -> Array:
            nonlocal draws
            self.steps = steps
            return (draws := self.run(length).draws)

        self.steps = burn_in(self.steps, self.data.markets, sweeps, run)
        return draws

    def run(
        self,
        sweeps: int,
        draws: int = MOST_DRAWS,
        particles: int = 0,
        signals: bool = False,
        settling: int = 0,
    ) -> Run:
        """Run ``sweeps`` sweeps a chain, keeping up to ``draws`` of each and ``particles`` in all.

        Nothing is kept of the first ``settling`` of them.
        """
        kept = spaced(min(draws, sweeps - settling), settling, sweeps)
        births = spaced(-(-particles // self.count), settling, sweeps)
        plan = _Plan(
            self.data, self.priors, self.steps, sweeps, kept, births, signals, self.repeats
        )
        starts = [
            (plan, State(*(array[index : index + 1] for array in self.states)), stream)
            for index, stream in enumerate(self._streams)
        ]
        trips = [*(self._there(self._remote, starts) if self._remote else self._here(starts))]
        mean = None
        if signals:  # first and in place, since a wide panel's are the largest arrays
            mean = reduce(operator.iadd, [one.totals for one in trips if one.totals is not None])
            mean, trips = mean / (self.count * len(kept)), [t._replace(totals=None) for t in trips]
        self.states = join([trip.state for trip in trips])
        self._streams = np.array([trip.stream for trip in trips])
        in_turn = [window for turn in zip(*(t.born for t in trips), strict=True) for window in turn]
        return Run(
            np.array([trip.draws for trip in trips]),
            join(in_turn[:particles] or [select(self.states, slice(0), slice(-WINDOW, None))]),
            None if mean is None else from_blocks(mean, self.data.markets),
        )

    def _here(self, starts: Sequence[tuple[_Plan, State, Array]]) -> list[_Trip]:
        walkers = [_Walker(*start) for start in starts]
        at_once = range(min(self._threads, self.count))
        idle = [_new_team(self.data, self._threads // self.count) for _ in at_once]
        blocks, days, _ = self.data.returns.shape
        sweeps, batch = starts[0][0].sweeps, min(max(_BATCH // (blocks * days), 10), 500)

        def work(index: int, start: int, end: int) -> None:
            team = idle.pop()
            try:
                walkers[index].walk(start, end, team)
            finally:
                idle.append(team)

        for start, end in pairwise([*range(0, sweeps, batch), sweeps]):
            in_threads(partial(work, start=start, end=end), range(self.count), self._threads)
            self._tick((end - start) * self.count)
        return [walker.trip for walker in walkers]

    def _there(
        self, remote: Remote, starts: Sequence[tuple[_Plan, State, Array]]
    ) -> Iterator[_Trip]:
        for trip in remote(_whole_trip, starts):
            self._tick(starts[0][0].sweeps)
            yield trip
