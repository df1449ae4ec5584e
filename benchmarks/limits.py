"""Each limit on size, tried as a whole command under a cap on memory and time.

    python benchmarks/limits.py [WORD]...

Just past a limit, the command must refuse at once. Below it, ten times the size may cost at most
twelve times the CPU time and the peak memory. A WORD keeps the cases whose names have it.
To try another limit, add a row to CASES. It needs Linux.
"""

import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from commands import command

MEMORY, SECONDS = 8 * 2**30, 300  # the caps: bytes of address space, and by the clock
AT_ONCE = 5.0  # seconds of CPU time
MOST_GROWTH = 12
FEED = "--feed"  # this script then stands in for the reader of a topic


class Case(NamedTuple):
    name: str
    limit: int
    size: int  # it is run at this, and at ten times this
    prepare: Callable[[Path, int], Sequence[object]]  # from an empty folder and a size, a command
    status: int = 2  # of the refusal, whose last line must give the limit


class Run(NamedTuple):
    status: int
    seconds: float  # of CPU time
    megabytes: float
    said: str


BRIEF = {"chains": 1, "burn": 50, "draws": 100}
BRIEF_PERIODIC = BRIEF | {"frequency": "weekly", "particles": 8, "update_sweeps": 12}
MODELS = {
    "contagion": BRIEF | {"particles": 64, "daily_sweeps": 12},
    "integration": BRIEF_PERIODIC | {"horizon": 20},
    "synchronization": BRIEF_PERIODIC,
    "regional": BRIEF_PERIODIC,
    "efficiency": {"frequency": "weekly"},
    "spillover": {},
}


def desk(folder: Path, model: str) -> list[object]:
    """Three markets, with brief chains."""
    command("simulate", "--markets", 3, "--days", 530, "-o", folder / "closes.csv")
    settings = [f"--set={model}.{key}={value}" for key, value in MODELS[model].items()]
    command("init", folder, *settings, *["--set=contagion.enabled=false"] * (model != "contagion"))
    command("-C", folder, "ingest", folder / "closes.csv")
    return ["-C", folder]


def fit(model: str, key: str, folder: Path, size: int) -> list[object]:
    return [*desk(folder, model), "fit", "--model", model, f"--set={model}.{key}={size}"]


def update(model: str, key: str, folder: Path, size: int) -> list[object]:
    """One day, or one week."""
    until = "2025-12-30" if model == "contagion" else "2025-12-19"
    command(*(home := desk(folder, model)), "fit", "--model", model, "--until", until)
    return [*home, "update", f"--set={model}.{key}={size}"]


def simulate(shape: Callable[[int], tuple[int, int]], folder: Path, size: int) -> list[object]:
    markets, days = shape(size)
    return ["simulate", "--markets", markets, "--days", days, "-o", folder / "closes.csv"]


def square(cells: int) -> tuple[int, int]:
    return (side := math.isqrt(cells - 1) + 1), side


def parquet(folder: Path, rows: int) -> list[object]:
    """A long table of 5,000 days for each market. Another process keeps this one small."""
    query = f"""
        COPY (
            SELECT DATE '2005-01-03' + (7 * (i % 5000 // 5) + i % 5)::INT AS date,
                'M' || i // 5000 AS market, 100 + hash(i) % 200 / 100 AS close
            FROM range({rows}) t(i)
        ) TO '{folder / "closes.parquet"}'
    """
    line = [sys.executable, "-c", f"import duckdb; duckdb.sql({query!r})"]
    subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
    command("init", folder)
    return ["-C", folder, "ingest", folder / "closes.parquet"]


def groups(folder: Path, count: int) -> list[object]:
    """A day of a book with a label for each position. `breakdown` refuses what a day would."""
    rows = (f"M0{row % 3 + 1},{1000 + row},lot {row}" for row in range(count))
    (folder / "book.csv").write_text("\n".join(["market,value,lot", *rows]))
    line = [
        *update("contagion", "chains", folder, 1),
        "--set=books.all={file='book.csv',groups=['lot']}",
    ]
    return line if count <= 50_000 else ["-C", folder, "breakdown", "all", line[-1]]


def messages(one: Callable[[int], tuple[str, float]], folder: Path, count: int) -> list[object]:
    """So many from Kafka, each a market and its close, in the batches that the reader makes."""
    desk(folder, "contagion")
    closes = [dict(zip(("market", "close"), one(n), strict=True)) for n in range(count)]
    lines = (json.dumps({"date": "2026-01-02", "force": True} | close) for close in closes)
    (folder / "topic").write_text("\n".join(lines))
    return [FEED, folder]


def feed(folder: Path) -> None:
    """As a command would, it ends with status 2 and the cause if any message is refused."""
    from spillwatch.ingest.kafka import MOST_RECORDS, Record, last_of
    from spillwatch.monitor.cli import logs
    from spillwatch.monitor.intake.kafka import store
    from spillwatch.monitor.workspace import Workspace
    from spillwatch.storage import operations

    logs.start()
    workspace, lines = Workspace.open(folder), (folder / "topic").read_bytes().splitlines()
    records = [Record(0, offset, 0, line) for offset, line in enumerate(lines)]
    for start in range(0, len(records), MOST_RECORDS):
        store(workspace, "closes", last_of(records[:start]), records[start:][:MOST_RECORDS])
    sys.exit(2 * bool(operations.read(workspace.database, 0).refused))


def changing(number: int) -> tuple[str, float]:
    return "M01", 100 + number / 1000


def setting(run: Callable[..., list[object]], name: str, limit: int, size: int) -> Case:
    return Case(name, limit, size, partial(run, *name.split(".")))


CASES = [
    setting(fit, "contagion.draws", 10**8, 5000),
    setting(fit, "contagion.burn", 10**8, 5000),
    setting(fit, "contagion.chains", 256, 25),
    setting(fit, "contagion.particles", 65_536, 6500),
    setting(update, "contagion.daily_sweeps", 10**5, 5000),
    setting(fit, "integration.draws", 10**8, 10_000),
    setting(fit, "synchronization.draws", 10**8, 10_000),
    setting(fit, "regional.draws", 10**8, 6000),
    setting(update, "integration.update_sweeps", 10**5, 5000),
    setting(update, "synchronization.update_sweeps", 10**5, 10_000),
    setting(update, "regional.update_sweeps", 10**5, 5000),
    setting(update, "regional.particles", 4096, 400),
    setting(fit, "efficiency.replications", 100_000, 10_000),
    setting(fit, "spillover.replications", 10_000, 1000),
    Case("simulate: markets", 100_000, 10_000, partial(simulate, lambda size: (size, 20))),
    Case("simulate: days", 250_000, 25_000, partial(simulate, lambda size: (8, size))),
    Case("simulate: markets times days", 150_000_000, 10**6, partial(simulate, square)),
    Case("rows in Parquet", 30_000_000, 200_000, parquet),
    Case("groups of a book", 50_000, 5000, groups),
    Case("new markets from Kafka", 2000, 200, partial(messages, lambda n: (f"N{n}", 100.0))),
    # The first message is no revision.
    Case("revisions of a close", 10_000, 1000, lambda at, count: messages(changing, at, count + 1)),
]


def capped(case: Case, size: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        words = [*map(str, case.prepare(Path(folder), size))]
        line = [sys.executable, *([__file__] if words[0] == FEED else ["-m", "spillwatch"]), *words]
        cap = partial(resource.setrlimit, resource.RLIMIT_AS, (MEMORY, MEMORY))
        with subprocess.Popen(
            line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, preexec_fn=cap
        ) as process:
            (timer := threading.Timer(SECONDS, process.kill)).start()
            said = process.stderr.read().strip().rpartition("\n")[2]
            timer.cancel()
            _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    return Run(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss / 1e3, said)


def holds(case: Case) -> bool:
    """Prints its line of the table."""
    past = capped(case, case.limit + 1)
    small, large = capped(case, case.size), capped(case, 10 * case.size)
    growth = large.seconds / small.seconds, large.megabytes / small.megabytes
    is_refused = past.status == case.status and str(case.limit) in past.said.replace(",", "")
    faults = [f"past the limit: {past}"] * (not is_refused or past.seconds > AT_ONCE)
    faults += [f"below the limit: {run}" for run in (small, large) if run.status]
    faults += ["it grows too fast"] * (max(growth) > MOST_GROWTH)
    print(
        f"| {case.name} | {case.limit:,} | {past.seconds:.1f} s | {10 * case.size:,} "
        f"| {large.seconds:.1f} s, {large.megabytes:,.0f} MB | {growth[0]:.1f}, {growth[1]:.1f} |",
        *(f"\n  FAILS: {fault}" for fault in faults),
        flush=True,
    )
    return not faults


if __name__ == "__main__":
    if sys.argv[1:2] == [FEED]:
        feed(Path(sys.argv[2]))
    command("compile")
    print("| Size | Limit | Refused in | Tried at | Which takes | Times a tenth's time, memory |")
    chosen = [one for one in CASES if any(word in one.name for word in sys.argv[1:] or [""])]
    sys.exit(not all([*map(holds, chosen)]))
