"""The command ``ingest``, with a flag for each thing that a file may leave in doubt."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Context, Option

from spillwatch.errors import InputError
from spillwatch.monitor.cli.options import Overrides, Until, opened
from spillwatch.monitor.views.terminal import say
from spillwatch.records import Kind, RateKind


def ingest(
    context: Context,
    files: Annotated[list[Path] | None, Argument(metavar="[FILE]...")] = None,
    kind: Annotated[
        Literal[Kind, RateKind],
        Option(
            help="yields are a bond's, fx the ECB's exchange rates, rates a bill rate, and an "
            "indicator any other series. The last four are firms', for SRISK."
        ),
    ] = "prices",
    market: Annotated[
        str | None, Option(metavar="NAME", help="Names a file's only market, or picks one.")
    ] = None,
    until: Until = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what was understood; store nothing.")
    ] = False,
    scale: Annotated[
        Literal["percent", "decimal"] | None, Option(help="Of returns or yields.")
    ] = None,
    compounding: Annotated[Literal["log", "simple"] | None, Option(help="Of returns.")] = None,
    maturity: Annotated[
        float | None, Option(metavar="YEARS", help="Of the bond whose yields these are.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="The values' column, by heading or number.")
    ] = None,
    skip_column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column to leave out, by heading or number."),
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
        bool, Option("--force", help="Store values that look like another unit, scale or series.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Store files or folders as vendors write them; with none, collect the config's sources."""
    from spillwatch.ingest.options import LONGEST_MATURITY, Options
    from spillwatch.monitor.intake import store
    from spillwatch.monitor.views.intake import show_intake

    workspace, last = opened(context, overrides), until and until.date()
    if maturity is not None and not 0 < maturity <= LONGEST_MATURITY:
        raise InputError(
            f"--maturity {maturity:g}: give it in years, above 0 and up to {LONGEST_MATURITY}"
        )
    given = {name: value for name, value in locals().items() if name in Options.model_fields}
    options = Options(**{name: value for name, value in given.items() if value is not None})
    if files:
        taken = store.ingest(workspace, files, options, last, dry_run)
        show_intake(taken, dry_run)
    elif not workspace.config.sources:
        raise InputError("name a file or a folder, or add [sources] to the config")
    elif options != Options():
        raise InputError("those flags go with a file; for a source, set the keys of the same names")
    elif found := store.collect(workspace, last, dry_run):
        show_intake(found, dry_run)
    else:
        say("The sources have nothing new.")
