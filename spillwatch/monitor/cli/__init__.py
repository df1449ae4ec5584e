"""The ``spillwatch`` command. Each command imports what it needs, so that help is quick."""

import atexit
import gc
import io
import logging
import os
import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Context, Option

from spillwatch.errors import FULL_DISK, InputError, SpillwatchError
from spillwatch.monitor.cli import alerts, books, corrections, ingest, logs, research, risk, runs
from spillwatch.monitor.cli.options import (
    AsPublished,
    Globals,
    Output,
    Overrides,
    all_overrides,
    check_output,
    example,
    opened,
)
from spillwatch.monitor.views.terminal import say

app = typer.Typer(
    help="End-of-day monitor of contagion, market integration and one-day VaR and ES.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_A_SIMULATED_CLOSE = 32  # bytes, at the least
_log = logging.getLogger("spillwatch")

app.add_typer(runs.app)
app.add_typer(risk.app)
app.add_typer(books.app)
app.add_typer(research.app)
app.add_typer(corrections.app)
app.add_typer(alerts.app, name="alerts")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"spillwatch {version('spillwatch')}")
        raise typer.Exit


@app.callback()
def _options(
    context: Context,
    folder: Annotated[Path, Option("-C", metavar="DIR", help="The workspace.")] = Path(),
    overrides: Overrides = None,
    _: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print it and exit.")
    ] = False,
) -> None:
    context.obj = Globals(folder, overrides or [])


@app.command("demo", epilog=example("demo"))
def run_demo(
    context: Context,
    folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("spillwatch-demo"),
    overrides: Overrides = None,
) -> None:
    """Replay the Brexit vote on the ECB's exchange rates. Needs no network."""
    from spillwatch.monitor.cli.demo import run

    run(folder, all_overrides(context, overrides))


@app.command(epilog=example("init other --preset europe19"))
def init(
    context: Context,
    folder: Annotated[Path, Argument(metavar="DIR")],
    preset: Annotated[
        str | None, Option(metavar="NAME", help="europe19: the paper's markets.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Make a workspace. What --set gives is written to its config."""
    from spillwatch.monitor.workspace import Workspace

    Workspace.create(folder, all_overrides(context, overrides), preset)
    say(f"Made the workspace {folder}. Next: spillwatch -C {folder} ingest FILE")


@app.command("compile", epilog=example("compile"))
def compile_kernels() -> None:
    """Compile every model for this processor now, and not at its first fit."""
    from spillwatch.monitor.cli.compile import compile_all
    from spillwatch.monitor.progress import bars

    compile_all(bars)
    say("Compiled.")


app.command(epilog=example("-C desk ingest today.csv"))(ingest.ingest)


@app.command(epilog=example("-C desk status"))
def status(context: Context, overrides: Overrides = None) -> None:
    """Show the latest day, the firing alerts, the model's health and what is undelivered."""
    from spillwatch.monitor.views.status import show_status

    show_status(opened(context, overrides))


@app.command(epilog=example("-C desk doctor"))
def doctor(context: Context, overrides: Overrides = None) -> None:
    """Check config, calendars, database, disk, clock, sources and channels. Changes nothing."""
    from spillwatch.monitor.service.doctor import examine
    from spillwatch.records import printable

    failed = []
    for name, (grade, text) in examine(opened(context, overrides, database=False)):
        sys.stdout.write(printable(f"{grade:<8}{name}: {text.removeprefix(f'{name}: ')}") + "\n")
        failed += [name] * (grade == "failed")
    if failed:
        is_input = {"config", "calendars"} & {*failed}
        raise (InputError if is_input else SpillwatchError)(f"not ready: {', '.join(failed)}")


@app.command(epilog=example("-C desk report -o morning.html"))
def report(
    context: Context,
    output: Annotated[
        Path | None, Option("-o", "--output", help="By default report.html in the workspace.")
    ] = None,
    day: Annotated[
        datetime | None,
        Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="A past day."),
    ] = None,
    as_published: AsPublished = False,
    overrides: Overrides = None,
) -> None:
    """Write the morning page: one HTML file that works offline."""
    from spillwatch.monitor.views.export import write_text
    from spillwatch.monitor.views.page import FILE, render

    workspace = opened(context, overrides)
    check_output(workspace, output := output or workspace.folder / FILE)
    write_text(render(workspace.as_published(as_published), day and day.date()), output)
    _log.info("Wrote %s.", output)


@app.command(epilog=example("-C desk metrics"))
def metrics(context: Context, overrides: Overrides = None) -> None:
    """Print the metrics in Prometheus's text format."""
    from spillwatch.monitor.views.metrics import State, as_text, current, stored

    state = State.of(workspace := opened(context, overrides))
    sys.stdout.buffer.write(as_text(stored(state) + current(state, workspace.clock(), {})))


@app.command(epilog=example("-C desk backup desk.zip"))
def backup(
    context: Context, file: Annotated[Path, Argument(metavar="FILE")], overrides: Overrides = None
) -> None:
    """Save the config, the database and the books' files as one zip file. Safe beside serve."""
    from spillwatch.monitor.books.positions import reserve
    from spillwatch.monitor.workspace.backup import save

    save(opened(context, overrides), file, reserve)
    say(f"Saved {file}.")


@app.command(epilog=example("-C desk restore desk.zip"))
def restore(
    context: Context, file: Annotated[Path, Argument(metavar="FILE")], overrides: Overrides = None
) -> None:
    """Put a backup's database in the workspace, and its other files where there are none."""
    from spillwatch.monitor.workspace import backup

    kept = backup.restore(file, context.obj.folder, all_overrides(context, overrides))
    say(f"Restored {file}." + f" The database that it replaces is kept as {kept}." * bool(kept))


@app.command(epilog=example("-C desk export forecasts -o forecasts.parquet"))
def export(
    context: Context,
    table: Annotated[str, Argument(metavar="TABLE")],
    file_format: Annotated[
        Literal["csv", "json", "parquet"] | None,
        Option("--format", help="By default the output's suffix, or else csv."),
    ] = None,
    output: Output = None,
    as_published: AsPublished = False,
    overrides: Overrides = None,
) -> None:
    """Write a table as CSV, JSON or Parquet.

    The tables are returns, signals, history, forecasts, parameters, alerts, cycles, outcomes,
    hindsight, measures, horizons, books, contributions, stress, book_details, book_changes,
    book_groups, systemic, replacements, quality, observations, highs, lows, rates, doubts,
    loads, corrections, provenance, silences and outbox.

    For an optimiser, scenarios and covariance give tomorrow's simple returns, as fractions.
    """
    from spillwatch.monitor.views.export import write
    from spillwatch.storage.tables import read_table

    workspace = opened(context, overrides)
    check_output(workspace, output)
    if table in ("scenarios", "covariance"):
        from spillwatch.monitor.views.latest import forecast

        if as_published:
            raise InputError(f"{table} has no first version: only the latest day's is kept")
        frame = getattr(forecast(workspace), table)()
        write(frame.reset_index(allow_duplicates=True), file_format, output)
        return
    if table in ("returns", "quality"):
        from spillwatch.monitor.workspace.stored_data import refresh

        refresh(workspace)
    write(read_table(workspace.as_published(as_published).database, table), file_format, output)


@app.command(epilog=example("simulate --markets 5 --days 500 -o simulated.csv"))
def simulate(
    markets: Annotated[int, Option(min=1, max=100_000, help="The number of markets.")] = 8,
    days: Annotated[int, Option(min=2, max=250_000, help="The number of closes.")] = 1000,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same closes.")] = 0,
    output: Output = None,
) -> None:
    """Print closes drawn from the contagion model, as a CSV that ingest reads."""
    from spillwatch.ingest.limits import MOST_CELLS
    from spillwatch.monitor.intake.samples import simulated_closes
    from spillwatch.monitor.models import memory
    from spillwatch.monitor.views.export import write

    size, way_out = f"{markets:,} markets by {days:,} days", "Lower --markets or --days."
    if markets * days > MOST_CELLS:
        raise InputError(f"{size} are over the limit of {MOST_CELLS:,} closes. {way_out}")
    whole = _A_SIMULATED_CLOSE * markets * days - memory.LIBRARIES  # it loads few of those
    memory.check(memory.Need(whole, 0), size, way_out)
    write(simulated_closes(markets, days, seed).reset_index(), "csv", output)


def main() -> None:
    """Run the command. The exit status is 2 for bad input or config, and 1 for other failures."""
    # The libraries load many objects and drop few. Searching them for garbage, at start-up and
    # again at exit, would take a sixth of a daily update.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # OpenBLAS's threads wait for each other by spinning. Beside our own threads, or on a busy
    # machine, a small factorisation then takes a hundred times as long as on one thread.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names outside the locale's alphabet
    logs.start()
    try:
        try:
            app(prog_name="spillwatch")
        finally:
            _flush()
    except (SpillwatchError, OSError) as error:
        is_full = isinstance(error, OSError) and error.errno in FULL_DISK
        _log.error("%s%s", error, ". Free some space and try again" * is_full)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _flush() -> None:
    """Output that cannot be written is a failure, and is dropped so that it is reported once."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # the reader has had enough
            sys.exit(1)
        raise


def run_and_leave() -> None:
    """`main`, in a process of its own. Unloading the libraries would add a tenth of a second."""
    status = None

    @atexit.register  # first, so that it runs after the handlers of whatever is loaded later
    def leave() -> None:
        if isinstance(status, int):
            with suppress(OSError, ValueError):  # Python's own ending reports lost output
                for stream in filter(None, (sys.stdout, sys.stderr)):
                    stream.flush()
                os._exit(status)

    try:
        main()
    except SystemExit as end:
        status = end.code
        raise
