"""The ``spillwatch`` command. Each command imports what it needs, so that help is quick."""

import atexit
import gc
import io
import logging
import sys
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Context, Option

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor import alert_commands, logs, risk_commands
from spillwatch.monitor.arguments import (
    Globals,
    Output,
    Overrides,
    Until,
    all_overrides,
    check_output,
    example,
    opened,
)
from spillwatch.monitor.terminal import say

app = typer.Typer(
    help="End-of-day monitor of contagion, market integration and one-day VaR and ES.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_log = logging.getLogger("spillwatch")

app.add_typer(risk_commands.app)
app.add_typer(alert_commands.app, name="alerts")


@app.callback()
def _options(
    context: Context,
    folder: Annotated[Path, Option("-C", metavar="DIR", help="The workspace.")] = Path(),
    overrides: Overrides = None,
) -> None:
    context.obj = Globals(folder, overrides or [])


@app.command(epilog=example("demo"))
def demo(
    context: Context,
    folder: Annotated[Path, Argument(metavar="[DIR]")] = Path("spillwatch-demo"),
    overrides: Overrides = None,
) -> None:
    """Replay the Brexit vote on the ECB's exchange rates. Needs no network."""
    from spillwatch.monitor.demo import run
    from spillwatch.monitor.progress import bars

    run(folder, all_overrides(context, overrides), bars)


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


@app.command(epilog=example("-C desk ingest today.csv"))
def ingest(
    context: Context,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...")] = None,
    kind: Annotated[
        Literal["prices", "returns", "fx", "rates"],
        Option(help="fx is the ECB's exchange rates, and rates a bill rate in percent a year."),
    ] = "prices",
    market: Annotated[
        str | None, Option(metavar="NAME", help="Names a file's only market, or picks one.")
    ] = None,
    until: Until = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what was understood; store nothing.")
    ] = False,
    scale: Annotated[Literal["percent", "decimal"] | None, Option(help="Of returns.")] = None,
    compounding: Annotated[Literal["log", "simple"] | None, Option(help="Of returns.")] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="The values' column, by heading or number.")
    ] = None,
    skip_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column that is no market.")
    ] = None,
    date_column: Annotated[str | None, Option(metavar="NAME", help="The dates' column.")] = None,
    market_column: Annotated[
        str | None, Option(metavar="NAME", help="The column that names each row's market.")
    ] = None,
    wide: Annotated[bool, Option("--wide", help="Each column is a market, even LOW.")] = False,
    header_row: Annotated[int | None, Option(metavar="N", help="The header's row.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Read only this sheet.")] = None,
    date_order: Annotated[
        Literal["ymd", "dmy", "mdy"] | None, Option(help="Settles dates such as 03/04/2020.")
    ] = None,
    language: Annotated[
        str | None, Option(metavar="CODE", help="Of the months' names, such as pl.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="Take dates in this zone, such as Asia/Tokyo.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None, Option(help="Settles numbers such as 1.234.")
    ] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")] = None,
    force: Annotated[
        bool, Option("--force", help="Store values that look like another unit or scale.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Store files or folders as vendors write them; with none, collect the config's sources."""
    from spillwatch.ingest.options import Options
    from spillwatch.ingest.parcels import from_paths
    from spillwatch.monitor import intake
    from spillwatch.monitor.intake_report import show_intake

    workspace, last = opened(context, overrides), until and until.date()
    given = {name: value for name, value in locals().items() if name in Options.model_fields}
    options = Options(**{name: value for name, value in given.items() if value is not None})
    if kind != "returns" and (scale or compounding):
        raise InputError("--scale and --compounding describe returns; pass --kind returns too")
    if files:
        parcels = from_paths(files, options)
        show_intake(intake.ingest(workspace, parcels, date.today(), last, dry_run), dry_run)
    elif not workspace.config.sources:
        raise InputError("name a file or a folder, or add [sources] to the config")
    elif options != Options():
        raise InputError("those flags go with a file; for a source, set the keys of the same names")
    elif taken := intake.collect(workspace, date.today(), last, dry_run):
        show_intake(taken, dry_run)
    else:
        say("The sources have nothing new.")


@app.command(epilog=example("-C desk fit --model efficiency"))
def fit(
    context: Context,
    model: Annotated[
        str, Option(metavar="NAME", help="Or integration, efficiency, synchronization, regional.")
    ] = "contagion",
    until: Until = None,
    chains: Annotated[int | None, Option(min=1, help="The number of chains.")] = None,
    burn: Annotated[int | None, Option(min=0, help="Sweeps a chain to discard.")] = None,
    draws: Annotated[
        int | None, Option(min=1, help="Sweeps a chain after those; by default until converged.")
    ] = None,
    time_budget: Annotated[
        float | None, Option(metavar="SECONDS", help="When to stop, if not converged.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on with a fit that was stopped or ran out of time.")
    ] = False,
    refit: Annotated[
        bool, Option("--refit", help="Stop at the last published date, and so publish nothing.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Fit from a cold start, and publish the last date if it is new."""
    from spillwatch.monitor import fit_job

    if resume and (refit or until):
        raise InputError("--resume keeps the unfinished fit's date; leave out --until and --refit")
    if refit and until:
        raise InputError("--refit stops at the last published date; leave out --until")
    effort = {"chains": chains, "burn": burn, "draws": draws, "time_budget": time_budget}
    workspace = opened(context, [*(overrides or []), *fit_job.as_overrides(model, effort)])
    fit_job.run(workspace, model, until and until.date(), resume, refit)


@app.command(epilog=example("-C desk update"))
def update(
    context: Context,
    until: Until = None,
    scheduled: Annotated[
        bool,
        Option(
            "--scheduled", help="As serve: wait for late markets, and alert if a day is missed."
        ),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Collect the sources, publish each date after the last published one, and deliver."""
    if until and scheduled:
        raise InputError("--scheduled takes its dates from the clock; leave out --until")
    gc.disable()  # see `main`
    from spillwatch.monitor.daily_job import run

    gc.freeze()
    gc.enable()
    run(opened(context, overrides), until and until.date(), scheduled)


@app.command(epilog=example("update-all desk --jobs 2"))
def update_all(
    context: Context,
    folders: Annotated[list[Path], Argument(metavar="DIR...")],
    until: Until = None,
    scheduled: Annotated[bool, Option("--scheduled", help="As for update.")] = False,
    jobs: Annotated[int, Option(min=1, help="Workspaces at a time; raise it for a cluster.")] = 1,
    overrides: Overrides = None,
) -> None:
    """Run update in many workspaces. One that fails holds up no other."""
    from spillwatch.monitor.fleet import update_each

    flags = [f"--until={until.date()}"] if until else []
    update_each(
        folders, all_overrides(context, overrides), flags + ["--scheduled"] * scheduled, jobs
    )


@app.command(epilog=example("-C desk serve --set http.port=9800"))
def serve(context: Context, overrides: Overrides = None) -> None:
    """Run unattended: the schedule, Kafka, alerts, metrics and the JSON API."""
    from spillwatch.monitor.serve import run

    run.serve(opened(context, overrides, service=True))


@app.command(epilog=example("-C desk status"))
def status(context: Context, overrides: Overrides = None) -> None:
    """Show the latest day, the firing alerts, the model's health and what is undelivered."""
    from spillwatch.monitor.display import show_models, show_operations, show_status
    from spillwatch.monitor.page import brief
    from spillwatch.monitor.specification import notice
    from spillwatch.storage import operations, results

    workspace = opened(context, overrides)
    database = workspace.database
    snapshot, models = results.snapshot(database), brief.models(workspace)
    show_status(snapshot, brief.freshness(workspace, snapshot, models))
    if kept := notice(workspace):
        say(kept)
    show_models(workspace.config.models, models)
    show_operations(operations.read(database, 0), snapshot.day)


@app.command(epilog=example("-C desk report -o morning.html"))
def report(
    context: Context,
    output: Annotated[
        Path | None, Option("-o", "--output", help="By default report.html in the workspace.")
    ] = None,
    day: Annotated[
        datetime | None,
        Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="A past day, as published."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the morning page: one HTML file that works offline."""
    from spillwatch.monitor.export import write_text
    from spillwatch.monitor.page.render import FILE, render

    workspace = opened(context, overrides)
    check_output(workspace, output := output or workspace.folder / FILE)
    write_text(render(workspace, day and day.date()), output)
    _log.info("Wrote %s.", output)


@app.command(epilog=example("-C desk metrics"))
def metrics(context: Context, overrides: Overrides = None) -> None:
    """Print the metrics in Prometheus's text format."""
    from spillwatch.monitor.metrics import State, current, stored

    state = State.of(workspace := opened(context, overrides))
    sys.stdout.buffer.write(stored(state) + current(state, workspace.clock()))


@app.command(epilog=example("-C desk backup desk.zip"))
def backup(
    context: Context, file: Annotated[Path, Argument(metavar="FILE")], overrides: Overrides = None
) -> None:
    """Save the config and the database as one zip file. Safe beside serve."""
    from spillwatch.monitor.backup import save

    save(opened(context, overrides), file)
    say(f"Saved {file}.")


@app.command(epilog=example("-C desk restore desk.zip"))
def restore(
    context: Context, file: Annotated[Path, Argument(metavar="FILE")], overrides: Overrides = None
) -> None:
    """Put a backup's database in the workspace, and its config if there is none."""
    from spillwatch.monitor import backup

    kept = backup.restore(file, context.obj.folder, all_overrides(context, overrides))
    say(
        f"Restored {file}." + (f" The database that it replaces is kept as {kept}." if kept else "")
    )


@app.command(epilog=example("-C desk export forecasts -o forecasts.parquet"))
def export(
    context: Context,
    table: Annotated[str, Argument(metavar="TABLE")],
    file_format: Annotated[
        Literal["csv", "json", "parquet"] | None,
        Option("--format", help="By default the output's suffix, or else csv."),
    ] = None,
    output: Output = None,
    overrides: Overrides = None,
) -> None:
    """Write a table as CSV, JSON or Parquet.

    The tables are returns, signals, history, forecasts, parameters, alerts, cycles, outcomes,
    measures, books, contributions, stress, quality, observations, rates, silences and outbox.
    """
    from spillwatch.monitor.export import write
    from spillwatch.storage.tables import read_table

    workspace = opened(context, overrides)
    check_output(workspace, output)
    if table in ("returns", "quality"):
        from spillwatch.monitor.market_data import refresh

        refresh(workspace)
    write(read_table(workspace.database, table), file_format, output)


@app.command(epilog=example("simulate --markets 5 --days 500 -o simulated.csv"))
def simulate(
    markets: Annotated[int, Option(min=1, max=100_000, help="The number of markets.")] = 8,
    days: Annotated[int, Option(min=2, max=250_000, help="The number of closes.")] = 1000,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same closes.")] = 0,
    output: Output = None,
) -> None:
    """Print closes drawn from the contagion model, as a CSV that ingest reads."""
    from spillwatch.monitor.export import write
    from spillwatch.monitor.samples import simulated_closes

    write(simulated_closes(markets, days, seed).reset_index(), "csv", output)


def main() -> None:
    """Run the command. The exit status is 2 for bad input or config, and 1 for other failures."""
    # The libraries load many objects and drop few. Searching them for garbage, at start-up and
    # again at exit, would take a sixth of a daily update.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names outside the locale's alphabet
    logs.start()
    try:
        app(prog_name="spillwatch")
    except (SpillwatchError, OSError) as error:
        _log.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
