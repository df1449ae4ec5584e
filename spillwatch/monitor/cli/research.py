"""The commands ``systemic`` and ``paper``."""

import logging
from datetime import datetime
from typing import Annotated

from typer import Argument, Context, Option, Typer

from spillwatch.errors import InputError
from spillwatch.monitor.cli.options import Output, Overrides, check_output, example, opened
from spillwatch.monitor.views.terminal import say, show_table

app = Typer()
_log = logging.getLogger(__name__)


@app.command(epilog=example("-C desk systemic"))
def systemic(
    context: Context,
    day: Annotated[
        datetime | None, Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="A past day.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Rank the markets or firms by SRISK, MES and ΔCoVaR, as they were published."""
    from spillwatch.monitor.views.systemic import ranking
    from spillwatch.storage.results import snapshot

    found = snapshot(opened(context, overrides).database, day and day.date())
    if not found.day:
        raise InputError("nothing is published yet; run `spillwatch fit`")
    if not (table := ranking(found.more["systemic"])):
        raise InputError(f"no systemic measures were published for {found.day}")
    say(f"Close of {found.day}. {table.note}")
    show_table(table.headings, table.rows, left=["market"])


@app.command(epilog=example("-C desk paper contagion table-3"))
def paper(
    context: Context,
    model: Annotated[str, Argument(metavar="MODEL")],
    name: Annotated[str | None, Argument(metavar="[NAME]")] = None,
    only: Annotated[
        list[str] | None, Option(metavar="MARKET", help="Keep this market's panel or rows.")
    ] = None,
    output: Output = None,
    overrides: Overrides = None,
) -> None:
    """Give a table or a figure of a model's paper, on your data. Without a name, list them.

    A figure is written as HTML, by default into the workspace. With -o and a suffix of csv, json
    or parquet, you get the numbers.
    """
    from spillwatch.monitor.views import exhibits, export

    workspace = opened(context, overrides)
    workspace.config.check_model(model)
    if not name:
        if only or output:
            raise InputError("--only and -o go with the name of a table or a figure")
        show_table(
            ["name", "is"],
            ([k, one.title] for k, one in exhibits.of(model).items()),
            ["name", "is"],
        )
        return
    exhibit, is_figure = exhibits.find(model, name), name.startswith("figure")
    output = output or (workspace.folder / f"{model}-{name}.html" if is_figure else None)
    check_output(workspace, output)
    as_page = bool(output and output.suffix.lower() in (".html", ".htm"))
    if output and (
        output.suffix.lower() in (".png", ".svg", ".pdf") or (as_page and not is_figure)
    ):
        raise InputError(f"{output}: choose {'html, ' * is_figure}csv, json or parquet")
    if (rows := exhibits.chosen(exhibit.rows(workspace), only or [])).empty:
        raise InputError(f"{model} has nothing to show in its {name}")
    if output and as_page:
        export.write_text(exhibits.as_page(exhibit, rows), output)
        _log.info("Wrote %s.", output)
    elif output:
        export.write(rows, None, output)
    else:
        exhibits.show(exhibit, rows)
