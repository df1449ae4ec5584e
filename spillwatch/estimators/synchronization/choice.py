"""The choice among forms by predictive likelihood, and their marginal one (section 3.4)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import get_args

import numpy as np

from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.population import walk
from spillwatch.estimators.synchronization.evidence import Evidence, log_marginal
from spillwatch.estimators.synchronization.model import Cycle, Form
from spillwatch.estimators.synchronization.sampler import Sampler
from spillwatch.records import Tick

STAGES = 8
MARGIN = 2.0  # log points by which a form must beat a simpler one
_CHAINS, _BURN, _SWEEPS, _DRAWS = 2, 500, 600, 150
_WHOLE_SWEEPS, _WHOLE_DRAWS = 2000, 400


def predictive_likelihood(
    returns: Array, form: Form, held_out: int, seed: Sequence[int], threads: int, tick: Tick
) -> float:
    """The log density of the last ``held_out`` periods, given those before.

    It is a product over `STAGES`, with the chains carried on between them. One average over the
    first posterior estimates the same figure, but rests on a few draws. Each stage is a ``tick``.
    """
    generator, result = np.random.default_rng(seed), 0.0
    ends = np.unique(np.linspace(len(returns) - held_out, len(returns), STAGES + 1).astype(int))
    scales = np.nanvar(returns[: ends[0]], axis=0)
    samplers = [Sampler(returns[:end], form, scales=scales) for end in ends]
    chains = [samplers[0].start(generator) for _ in range(_CHAINS)]
    walk(samplers[0], chains, generator, threads, _BURN)
    for (start, known), (end, later) in pairwise(zip(ends, samplers, strict=True)):
        walk(known, chains, generator, threads, _SWEEPS // 4)
        states = walk(known, chains, generator, threads, _SWEEPS, states=_DRAWS)[1]
        logs = [later.predictive(state, end - start) for state in states]
        result += float(np.logaddexp.reduce(logs) - np.log(len(logs)))
        tick(1)
    return result


def marginal_likelihood(
    returns: Array, form: Form, seed: Sequence[int], threads: int, tick: Tick
) -> Evidence | None:
    """Of all the periods, from chains of its own."""
    generator, sampler = np.random.default_rng(seed), Sampler(returns, form)
    chains = [sampler.start(generator) for _ in range(2 * _CHAINS)]
    walk(sampler, chains, generator, threads, _BURN)
    states = walk(
        sampler, chains, generator, threads, _WHOLE_SWEEPS, states=_WHOLE_DRAWS, tick=tick
    )
    return log_marginal(sampler, states[1], generator)


def choose(likelihoods: Mapping[Form, float]) -> Form:
    """The simplest form within `MARGIN` of the best. One that nests the truth predicts as well."""
    best = max(likelihoods.values())
    return min(
        (form for form, value in likelihoods.items() if value > best - MARGIN),
        key=lambda f: (f.regimes, f.ar, get_args(Cycle).index(f.cycle), -likelihoods[f]),
    )
