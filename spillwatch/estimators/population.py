"""Chains and particles for the weekly and monthly models.

Their histories are short, so a particle is a whole draw, as a chain is, and the sampler's own
sweep moves it. A model supplies a `Sampler`, whose state is a named tuple of arrays.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from spillwatch.estimators.fitting import MOST_DRAWS, Fit, checks, spaced, thinned
from spillwatch.estimators.kernels.jit import in_threads
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.kernels.one_step import resample
from spillwatch.estimators.kernels.random import new_streams
from spillwatch.records import Remote, Tick

State: TypeAlias = Any
COLLAPSED = 0.1  # an effective sample under this share of the particles
_RENEWED = 4  # one in so many particles gives way to a chain's draw in an ordinary update
_EXTRA_EFFORT = 3  # times the chains' sweeps, after a collapse or a correction
_MOVES = 25  # a particle makes one sweep for so many of a chain's
_MOST_STATES, _FEWEST_STATES, _STATE_BYTES = 1000, 100, 120_000_000  # kept for the measures
_BATCH = 500  # sweeps between looks at the progress bar and at Ctrl-C


class Sampler(Protocol):
    """A model on one data set."""

    def start(self, generator: np.random.Generator) -> State:
        """A starting point, dispersed."""

    def sweep(self, state: State, stream: Array, count: int) -> None:
        """Move the state in place, so many times."""

    def extend(self, state: State, generator: np.random.Generator) -> tuple[State, float]:
        """Add the last period to a state that lacks it; with the log density of its data."""

    def parameters(self, state: State) -> Array:
        """What is summarised and checked for convergence, in one row."""


@dataclass(frozen=True)
class Effort:
    """How hard to work. ``draws`` of 0 goes on until the chains converge."""

    chains: int
    burn: int
    draws: int
    particles: int
    update_sweeps: int
    seed: Sequence[int]
    threads: int


@dataclass(frozen=True)
class Posterior:
    """All that the next period needs from this one."""

    chains: list[State]
    particles: list[State]
    draws: Array  # (chains, draws, parameters), oldest first, of earlier periods too
    spacing: int  # sweeps between those

    def to_arrays(self, prefix: str = "") -> dict[str, Array]:
        """Plain named arrays, for a checkpoint."""
        members = [*self.chains, *self.particles]
        fields = zip(members[0]._fields, map(np.array, zip(*members, strict=True)), strict=True)
        arrays = {"draws": self.draws, "spacing": np.array(self.spacing)}
        arrays |= {f"state.{name}": array for name, array in fields}
        return {prefix + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], kind: Any, prefix: str = "") -> Self:
        """The reverse of `to_arrays`; ``kind`` is the states' class."""
        fields = (arrays[f"{prefix}state.{name}"] for name in kind._fields)
        members, draws = [kind(*one) for one in zip(*fields, strict=True)], arrays[f"{prefix}draws"]
        spacing = int(arrays[f"{prefix}spacing"])
        return cls(members[: len(draws)], members[len(draws) :], draws, spacing)


class Estimate(NamedTuple):
    """A posterior, and equally weighted draws from it."""

    posterior: Posterior
    states: list[State]
    draws: Array  # (chains, draws, parameters), all of them of this posterior
    weights: tuple[float, float] | None = None  # an update's log density, and effective particles


def copied(state: State) -> State:
    """A state that shares no memory with this one."""
    return state._make(array.copy() for array in state)


class ColdFit(Fit):
    """`burn_in`, `run` the rounds that are `planned`, and `conclude`."""

    def __init__(self, sampler: Sampler, effort: Effort, remote: Remote | None = None) -> None:
        super().__init__(effort.draws)
        self._effort = effort
        self._generator = np.random.default_rng(effort.seed)
        self._chains = [sampler.start(self._generator) for _ in range(effort.chains)]
        size = len(sampler.parameters(self._chains[0]))
        self._draws = np.empty((effort.chains, 0, size), np.float32)
        self._states: list[State] = []
        self._walk = partial(
            walk, sampler, self._chains, self._generator, effort.threads, remote=remote
        )

    def burn_in(self, tick: Tick) -> None:
        """Nothing is tuned: the samplers' steps suit themselves to the data."""
        self._walk(self._effort.burn, tick=tick)

    def run(self, sweeps: int, tick: Tick) -> None:
        """See `Fit`."""
        most = _states_a_chain(self._chains)
        draws, states = self._walk(
            sweeps, self._share(sweeps, MOST_DRAWS), self._share(sweeps, most), tick=tick
        )
        older = thinned(self._draws.shape[1], MOST_DRAWS - draws.shape[1])
        self._draws = np.concatenate([self._draws[:, older], draws], axis=1)
        survivors = thinned(len(self._states), most * len(self._chains) - len(states))
        self._states = [*(self._states[index] for index in survivors), *states]
        self.sweeps += sweeps
        self._judge(*checks(self._draws, self._effort.threads, discrete=True))

    def to_arrays(self) -> dict[str, Array]:
        """The kept states stand where a posterior has its particles."""
        generator = np.array(json.dumps(self._generator.bit_generator.state))
        own = {"generator": generator, "sweeps": np.array(self.sweeps)}
        return Posterior(self._chains, self._states, self._draws, 1).to_arrays() | own

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """See `Fit`."""
        saved = Posterior.from_arrays(arrays, type(self._chains[0]))
        self._chains[:], self._states, self._draws = saved.chains, saved.particles, saved.draws
        self._generator.bit_generator.state = json.loads(str(arrays["generator"]))
        self.sweeps = int(arrays["sweeps"])
        self._judge(*checks(self._draws, self._effort.threads, discrete=True))

    def conclude(self) -> Estimate:
        """The particles are evenly spaced draws."""
        particles = _some(self._states, self._effort.particles)
        spacing = max(self.sweeps // self._draws.shape[1], 1)
        posterior = Posterior(self._chains, particles, self._draws, spacing)
        return Estimate(posterior, self._states, self._draws)


def update(sampler: Sampler, posterior: Posterior, effort: Effort, stale: bool = False) -> Estimate:
    """Take in the sampler's last period; ``posterior``, for those before, is left as it is.

    ``stale`` says that earlier returns were corrected, so that no particle can be trusted.
    """
    generator = np.random.default_rng(effort.seed)
    particles, logs = zip(*(sampler.extend(p, generator) for p in posterior.particles), strict=True)
    if not np.isfinite(top := np.max(logs)):
        raise FloatingPointError("the new returns have no density")
    weights = np.exp(np.array(logs) - top)
    ess = weights.sum() ** 2 / np.sum(weights**2)
    renew = stale or ess < COLLAPSED * len(weights) or len(weights) != effort.particles

    chains = [sampler.extend(chain, generator)[0] for chain in posterior.chains]
    sweeps = effort.update_sweeps * (_EXTRA_EFFORT if renew else 1)
    move = partial(walk, sampler, generator=generator, threads=effort.threads)
    move(chains, sweeps=sweeps // 4)
    sweeps -= sweeps // 4
    kept = min(_states_a_chain(chains) // 2, sweeps)
    draws, states = move(chains, sweeps=sweeps, draws=-(-sweeps // posterior.spacing), states=kept)

    chosen = generator.permutation(resample(np.array([logs]), generator))
    survivors = [copied(particles[i]) for i in chosen[len(chosen) // _RENEWED :] if not renew]
    moved = [*survivors, *_some(states, effort.particles - len(survivors))]
    moves = -(-effort.update_sweeps // _MOVES)
    move(moved, sweeps=moves // 2)
    moves -= moves // 2
    states += move(moved, sweeps=moves, states=min(-(-len(states) // len(moved)), moves))[1]
    draws = np.concatenate([posterior.draws, draws], axis=1)[:, -MOST_DRAWS:]
    rows = [sampler.parameters(one) for one in states[: len(states) // len(chains) * len(chains)]]
    own = np.array(rows, np.float32).reshape(len(chains), -1, draws.shape[2])
    if not (np.isfinite(draws).all() and np.isfinite(own).all()):
        raise FloatingPointError("a parameter is not finite")
    found = float(top + np.log(weights.mean())), float(ess)
    return Estimate(Posterior(chains, moved, draws, posterior.spacing), states, own, found)


class _Walker(NamedTuple):
    """One chain or particle, and what is kept of it at the sweeps of those numbers."""

    sampler: Sampler
    state: State
    stream: Array
    row_stops: set[int]
    state_stops: set[int]
    rows: list[Array]
    states: list[State]

    def walk(self, cuts: Sequence[int]) -> Self:
        """From after the first sweep of ``cuts`` to the last."""
        stops = {*self.row_stops, *self.state_stops, *cuts}
        for done, number in pairwise(sorted(one for one in stops if cuts[0] <= one <= cuts[-1])):
            self.sampler.sweep(self.state, self.stream, number - done)
            if number in self.row_stops:
                self.rows.append(self.sampler.parameters(self.state))
            if number in self.state_stops:
                self.states.append(copied(self.state))
        return self


def walk(
    sampler: Sampler,
    members: list[State],
    generator: np.random.Generator,
    threads: int,
    sweeps: int,
    draws: int = 0,
    states: int = 0,
    tick: Tick = lambda _: None,
    remote: Remote | None = None,
) -> tuple[Array, list[State]]:
    """Move each member on, and keep so many evenly spaced rows of parameters and states."""
    stops = set(spaced(draws, 0, sweeps)), set(spaced(states, 0, sweeps))
    streams, cuts = new_streams(generator, len(members)), [*range(0, sweeps, _BATCH), sweeps]
    walkers = [_Walker(sampler, *one, *stops, [], []) for one in zip(members, streams, strict=True)]
    if remote:
        for index, walker in enumerate(remote(_Walker.walk, [(one, cuts) for one in walkers])):
            walkers[index], members[index] = walker, walker.state
            tick(sweeps)
    for pair in () if remote else pairwise(cuts):
        in_threads(partial(_Walker.walk, cuts=pair), walkers, threads)
        tick((pair[1] - pair[0]) * len(members))
    rows = np.array([one.rows for one in walkers], np.float32)
    return rows, [state for one in walkers for state in one.states]


def stacked(
    states: Sequence[State], read: Callable[[State], Array], periods: slice = slice(None)
) -> Array:
    """Some periods of what ``read`` makes of each state, along a new first axis."""
    result = np.empty((len(states), *read(states[0])[periods].shape), np.float32)
    for index, state in enumerate(states):
        result[index] = read(state)[periods]
    if not np.isfinite(result).all():
        raise FloatingPointError("a measure is not finite")
    return result


def _states_a_chain(chains: Sequence[State]) -> int:
    room = _STATE_BYTES // sum(array.nbytes for array in chains[0])
    return max(min(max(room, _FEWEST_STATES), _MOST_STATES) // len(chains), 2)


def _some(states: Sequence[State], count: int) -> list[State]:
    return [copied(states[index * len(states) // count]) for index in range(count)]
