"""The sampler beside its peers, on 19 simulated markets by 7,852 days.

    python benchmarks/sampler.py [sweep | draws | cores | blocks | code]...

Run it on an idle machine. `peers` says how R's packages are found. `sweep` takes in the release
that SPILLWATCH_RELEASE names a checkout of. NUMBA_CPU_NAME=x86-64-v3 with an empty
NUMBA_CPU_FEATURES keeps both versions to AVX2.
"""

import os
import re
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import numba
import numpy as np
import peers

from spillwatch.estimators.contagion import sweep as sampler
from spillwatch.estimators.contagion.chains import Chains
from spillwatch.estimators.contagion.data import new_scratch, prepare
from spillwatch.estimators.contagion.model import AR, NU, PHI, SIGMA2, Priors, State
from spillwatch.estimators.contagion.proposals import first_steps, tuned_steps
from spillwatch.estimators.contagion.simulate import simulate
from spillwatch.estimators.contagion.start import dispersed_start
from spillwatch.estimators.diagnostics import summarise
from spillwatch.estimators.kernels import random

MARKETS, DAYS, ROUNDS = 19, 7852, 5
# One chain of the specification that it is given, in whichever version it is run from. It answers
# each line with the CPU seconds of a sweep.
SWEEPER = """
import sys, time
sys.path.insert(0, "benchmarks")
import sampler
if sys.argv[1] == "default":
    from spillwatch.monitor.config.schema import Config
    from spillwatch.monitor.models.contagion.model import settings_of
    sampler.Priors = lambda: settings_of(Config()).priors
(chain := sampler.chains_on(sampler.panel())).burn_in(200)
for _ in sys.stdin:
    print(sampler.seconds(chain.run, 300, 30) / 300, flush=True)
"""
# The panels of normals and of uniforms that a block draws, and of numbers that it reads or writes.
NEEDS = {
    "draw_regimes": (0, 1, 8),
    "draw_persistence": (0, 0, 1 / 4),
    "draw_volatility": (2, 2, 6),
    "draw_autoregression": (0, 0, 3),
    "draw_loading_variance": (0, 0, 5),
    "draw_loadings": (1, 0, 8),
    "draw_factor": (1 / 24, 0, 6),
    "move_big_day": (0, 0, 2),
    "set_exposure": (0, 0, 2),
    "set_residual": (0, 0, 5),
}


def panel(markets=MARKETS):
    return simulate(markets, DAYS, np.random.default_rng(0)).returns


def chains_on(returns, count=1, threads=1):
    generator = np.random.default_rng(1)
    data = prepare(returns, np.ones(returns.shape, int), returns.mean(axis=0))
    start = dispersed_start(data, count, generator, Priors())
    return Chains(data, start, None, Priors(), generator, threads, lambda _: None)


def arguments(chains):
    """For one call of the sweep on the first chain."""
    state = State(*(array[0] for array in chains.states))
    stream = random.new_streams(np.random.default_rng(2), 1)[0]
    return chains.data, state, new_scratch(chains.data), Priors(), chains.steps, stream, False


def seconds(work, *given, clock=time.process_time):
    started = clock()
    work(*given)
    return clock() - started


def sweep():
    """One chain on one thread. All take turns, so that they meet the same machine."""
    returns, here = panel(), Path(__file__).parents[1]
    runs = {"paper": (here, "paper"), "default": (here, "default")}
    if release := os.environ.get("SPILLWATCH_RELEASE"):
        runs["the release"] = release, "paper"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(
                subprocess.Popen([sys.executable, "-c", SWEEPER, spec], 1, cwd=root, **pipes)
            )
            for name, (root, spec) in runs.items()
        }
        times = defaultdict(list)
        for _ in range(ROUNDS + 1):
            for name, process in processes.items():
                print(file=process.stdin)
                times[name].append(float(process.stdout.readline()))
            times["factorstochvol"].append(peers.factor_sweep(returns))
    found = {name: median(own[1:]) for name, own in times.items() if None not in own}
    print(f"CPU time of a sweep, the median of {ROUNDS}, and how many times that of ours:")
    for name, took in found.items():
        ratios = ", ".join(f"{took / found[ours]:.2f} {ours}" for ours in ("paper", "default"))
        print(f"  {name:15} {1e3 * took:5.2f} ms; {ratios}")
    if "factorstochvol" not in found:
        print("  R with factorstochvol was not found, so there is no ratio to it")


def draws(burn=1000, count=30_000):
    """The volatility block alone, on one series. Its eight lanes are eight chains."""
    series = simulate(1, DAYS, np.random.default_rng(0)).factor
    data, state, scratch, priors, _, stream, _ = arguments(chains_on(np.tile(series[:, None], 7)))
    scratch.residual[:], state.parameters[:, AR] = series[:, None], 0
    kept = np.empty((count, *state.parameters[0].shape))

    def run(sweeps, steps):
        for index in range(sweeps):
            sampler.draw_volatility(data, state, scratch, priors, steps, stream, False)
            kept[index] = state.parameters[0]

    run(burn, first_steps(8))
    took = seconds(run, count, tuned_steps(kept[None, burn // 2 : burn, : priors.rows], 7))
    ours = np.moveaxis(kept[:, [PHI, SIGMA2, NU]], -1, 0)
    rows = {"Spillwatch, all lanes": (ours, took), "Spillwatch, one lane": (ours[:1], took)}
    if peer := peers.one_series(series, burn, count):
        rows["stochvol"] = peer[0][None], peer[1]
    rates = {name: summarise(found)["ess"] / cpu for name, (found, cpu) in rows.items()}
    print("Effective draws a CPU second of φ, σ² and ν, and their posterior means:")
    for name, rate in rates.items():
        ratio = f", {(rate / rates['stochvol']).round(1)} times stochvol's" if peer else ""
        print(f"  {name}: {rate.round(1)}{ratio}; {rows[name][0].mean(axis=(0, 1)).round(3)}")
    if not peer:
        print("  R with stochvol was not found, so there is no ratio to it")


def cores():
    """Wall time, with threads across chains and across one chain's markets."""
    for markets, count, sweeps in (MARKETS, 4, 100), (335, 1, 20):
        pair = [chains_on(panel(markets), count, threads) for threads in (1, 2)]
        times = [
            [seconds(one.run, sweeps, 10, clock=time.perf_counter) for one in pair]
            for _ in range(ROUNDS + 2)
        ]
        gain = median(one / two for one, two in times)
        print(f"Two cores against one, {count} chains of {markets} markets: {gain:.2f} times")


def blocks(sweeps=300):
    """A block's floor is the time that its random numbers and one pass over its arrays take."""
    (chain := chains_on(panel())).burn_in(100)
    given, spent = arguments(chain), defaultdict(float)
    originals = {name: getattr(sampler, name) for name in NEEDS}

    def timed(name):
        def call(*own):
            spent[name] += seconds(originals[name], *own, clock=time.perf_counter) / sweeps

        return call

    sampler.sweep.py_func(*given)
    vars(sampler).update({name: timed(name) for name in NEEDS})
    for _ in range(sweeps):
        sampler.sweep.py_func(*given)
    vars(sampler).update(originals)

    space, stream = np.zeros((2, chain.data.returns.size // 8, 8), np.float32), given[-2]
    units = (
        (numba.njit(lambda stream, out: random.fill_normal(stream, out)), stream, space[0]),
        (numba.njit(lambda stream, out: random.fill_uniform(stream, out)), stream, space[0]),
        (np.copyto, *space),  # which is two panels
    )
    costs = [median(seconds(*unit, clock=time.perf_counter) for _ in range(99)) for unit in units]
    print("Block, ms, share of a sweep, and times its floor:")
    for name, took in sorted(spent.items(), key=lambda item: -item[1]):
        floor = np.dot(NEEDS[name], [costs[0], costs[1], costs[2] / 2])
        print(
            f"  {name:22} {1e3 * took:5.2f} {took / sum(spent.values()):4.0%} {took / floor:5.1f}"
        )


def code():
    """Reads the x86 assembly of a whole sweep, compiled afresh."""
    fresh = numba.jit(**sampler.sweep.targetoptions)(sampler.sweep.py_func)
    fresh(*arguments(chains_on(panel()[:100])))
    text = fresh.inspect_asm(fresh.signatures[0])
    calls = set(re.findall(r"\b(NRT_\w*[aA]lloc\w*|[mc]alloc)\b", text))
    vector = scalar = 0
    for loop in re.finditer(r"^(\.LBB\w+):\n((?:\t.*\n)*?)\tj\w+\t\1\n", text, re.M):
        kinds = re.findall(r"^\tv?(?:add|sub|mul|div|sqrt|fn?m\w+)([ps])[sd]\t", loop[2], re.M)
        vector += 0 < kinds.count("p") >= kinds.count("s")
        scalar += kinds.count("p") < kinds.count("s")
    widest = next(name for name in ("zmm", "ymm", "xmm", "") if name in text)
    print(f"Tight loops with arithmetic: {vector} mostly vector ({widest}), {scalar} mostly scalar")
    print(f"Calls that allocate: {', '.join(sorted(calls)) or 'none'}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sweep, draws, cores, blocks, code)}
    for name in sys.argv[1:] or parts:
        parts[name]()
