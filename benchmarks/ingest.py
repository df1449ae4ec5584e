"""Time and memory of `ingest` as a whole command, and how quickly it refuses what is too large.

    SPILLWATCH_DATA=DIR python benchmarks/ingest.py

DIR holds panels/us-stocks335.csv.gz. Run it on an idle machine. If SPILLWATCH_RELEASE names a
checkout of an earlier release, that takes turns on the same files.
"""

import contextlib
import gzip
import os
import tempfile
from datetime import date, timedelta
from pathlib import Path

from commands import command

TIMES, RUNS = 10, 5


def stored(folder: Path, path: Path, expected: int = 0) -> tuple[float, float]:
    with tempfile.TemporaryDirectory(dir=folder) as workspace:
        command("init", workspace)
        return command("-C", workspace, "ingest", path, expected=expected)


def written(path: Path, lines) -> Path:
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def wider(lines: list[str]):
    """Each market ten times over, under new names."""
    header, *rows = (line.partition(",") for line in lines)
    names = (f"{name}{copy}" for copy in range(TIMES) for name in header[2].split(","))
    yield ",".join(["date", *names])
    yield from (",".join([day, *[cells] * TIMES]) for day, _, cells in rows)


def longer(lines: list[str]):
    """The history forwards and backwards in turn, on ten times the days."""
    header, *rows = lines
    there_and_back = (rows + rows[::-1]) * (TIMES // 2)
    first = date(2025, 12, 31) - timedelta(len(there_and_back))
    yield header
    for day, row in enumerate(there_and_back):
        yield f"{first + timedelta(day)},{row.partition(',')[2]}"


def long_layout(lines: list[str]):
    """A row for each date and market."""
    names = lines[0].split(",")[1:]
    yield "date,ticker,close"
    for day, *cells in (line.split(",") for line in lines[1:]):
        yield from (f"{day},{name},{cell}" for name, cell in zip(names, cells, strict=True))


def main(folder: Path) -> None:
    source = Path(os.environ["SPILLWATCH_DATA"], "panels", "us-stocks335.csv.gz")
    lines = gzip.decompress(source.read_bytes()).decode().splitlines()
    roots = {"now": Path(__file__).parents[1], "the release": os.environ.get("SPILLWATCH_RELEASE")}
    roots = {name: root for name, root in roots.items() if root}
    long = written(folder / "long.csv.gz", long_layout(lines))
    for layout, path, larger in (
        ("wide", source, {"markets": wider, "days": longer}),
        ("long", long, {"markets": lambda lines: long_layout(list(wider(lines)))}),
    ):
        runs = {name: [] for name in roots}
        for name in [*roots] * RUNS:
            with contextlib.chdir(roots[name]):  # python -m looks there first
                runs[name].append(stored(folder, path))
        medians = {name: sorted(own)[RUNS // 2] for name, own in runs.items()}
        for name, (took, held) in medians.items():
            print(f"{layout}, {name}: {took:.1f} s (median of {RUNS}), {held:.0f} MB", flush=True)
        seconds, peak = medians["now"]
        for what, shape in larger.items():
            took, held = stored(folder, written(folder / "input.csv.gz", shape(lines)))
            print(f"  ten times the {what}: time {took / seconds:.1f}x, memory {held / peak:.1f}x")

    for label, content in (
        ("10 GiB in a gzip file", lambda: gzip.compress(bytes(2**24)) * 640),
        ("a million columns", lambda: b"date" + b",x" * 10**6 + b"\n2020-03-11,1\n"),
        ("a cell of 100 MB", lambda: b"date,x\n2020-03-11," + b"1" * 10**8),
    ):
        (folder / "input").write_bytes(content())
        print(f"Refusing {label}: {stored(folder, folder / 'input', expected=2)[0]:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
