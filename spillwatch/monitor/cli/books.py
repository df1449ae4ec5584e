"""The commands ``books``, ``what-if``, ``breakdown`` and ``replay``."""

import re
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option, Typer

from spillwatch.errors import InputError
from spillwatch.monitor.cli.options import Overrides, example, opened
from spillwatch.monitor.views.terminal import say

if TYPE_CHECKING:
    from spillwatch.monitor.books.book import Book
    from spillwatch.monitor.workspace import Workspace

app = Typer()
_Name = Annotated[str, Argument(metavar="BOOK")]
_TRADE = re.compile(r"(.+)=([-+]?\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?) ?([A-Z]{3}|shares)?", re.S)


@app.command(epilog=example("-C desk books --fall 8 --high IT"))
def books(
    context: Context,
    fall: Annotated[
        float | None, Option(metavar="PERCENT", help="Also stress this fall of the factor.")
    ] = None,
    high: Annotated[
        list[str] | None, Option(metavar="MARKET", help="In high exposure during it; or all.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show each book's published VaR and ES, its limits, what moved it, and its stress results."""
    from spillwatch.monitor.config.books import Stress
    from spillwatch.monitor.views import books as view

    if (fall is None and high) or not abs(fall or 0) <= 100:
        raise InputError("--fall should be given, as a percentage up to 100")
    stress = Stress(factor=-(fall or 0.0), high="all" if high == ["all"] else high or [])
    view.show(opened(context, overrides), None if fall is None else stress)


@app.command("what-if", epilog=example("-C desk what-if core DE=-500000 FR=250000"))
def what_if(
    context: Context,
    name: _Name,
    trades: Annotated[list[str], Argument(metavar="MARKET=AMOUNT...")],
    hedged: Annotated[bool, Option("--hedged", help="The trades bear no currency risk.")] = False,
    overrides: Overrides = None,
) -> None:
    """Show a book's VaR and ES before and after some trades. Nothing is stored.

    An amount is in the book's currency, unless it ends in another's code or in "shares".
    """
    from spillwatch.monitor.views.questions import show_what_if

    parsed: dict[str, dict[str, Any]] = {}
    for trade in trades:
        if not (found := _TRADE.fullmatch(trade)):
            raise InputError(f"{trade!r} should be like DE=-500000, US=2e6USD or SAP=300shares")
        market, amount, unit = found[1], float(found[2].replace("_", "")), found[3] or ""
        if market in parsed:
            raise InputError(f"{market!r} is traded twice; give its net amount")
        size = {"quantity": amount} if unit == "shares" else {"value": amount, "currency": unit}
        parsed[market] = size | {"hedged": hedged}
    book = _book(workspace := opened(context, overrides), name)
    show_what_if(book, parsed, workspace.config.books[name])


@app.command(epilog=example("-C desk breakdown core"))
def breakdown(
    context: Context,
    name: _Name,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Of its file; by default its groups.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show a book's marginal and incremental risk, its risk by group, and its best hedges."""
    from spillwatch.monitor.views.questions import show_breakdown

    book = _book(workspace := opened(context, overrides), name, *by or ())
    show_breakdown(book, by or workspace.config.books[name].columns)


@app.command(epilog=example("-C desk replay core --from 2025-12-15 --until 2025-12-19"))
def replay(
    context: Context,
    name: _Name,
    first: Annotated[
        datetime | None,
        Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first day."),
    ] = None,
    until: Annotated[
        datetime | None, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last, if another.")
    ] = None,
    count: Annotated[int, Option(min=1, max=1000, help="How many worst days and weeks.")] = 5,
    overrides: Overrides = None,
) -> None:
    """Replay stored days on today's book. Without dates, list its worst days and weeks."""
    from spillwatch.monitor.views.questions import show_replay, show_worst

    if until and not first:
        raise InputError("--until needs --from")
    book = _book(opened(context, overrides), name)
    if first:
        show_replay(book, first.date(), until and until.date())
    else:
        show_worst(book, count)


def _book(workspace: "Workspace", name: str, *columns: str) -> "Book":
    from spillwatch.monitor.views import latest

    book = (forecast := latest.forecast(workspace)).book(name, columns=columns)
    unit = f", in {book.currency}" * bool(book.currency)
    say(f"{name} at the close of {forecast.date.date()}, its positions as they stand now{unit}.")
    return book
