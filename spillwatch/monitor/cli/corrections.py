"""The commands that undo a slip, or trace a figure."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option, Typer

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.cli.options import AsPublished, Overrides, example, opened
from spillwatch.monitor.registry import MODELS
from spillwatch.monitor.views.terminal import say
from spillwatch.records import listed

if TYPE_CHECKING:
    from spillwatch.monitor.workspace import Workspace

app = Typer()
_DATE = Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="As YYYY-MM-DD.")
_MARKET = Option(metavar="NAME", help="A market's name, or an alias.")
_Reason = Annotated[str, Option(metavar="TEXT", help="Why; it goes on record.")]
_DryRun = Annotated[bool, Option("--dry-run", help="Say what would happen; change nothing.")]


@app.command(epilog=example("-C desk loads"))
def loads(
    context: Context,
    last: Annotated[int, Option(min=1, metavar="N", help="How many of the latest.")] = 20,
    overrides: Overrides = None,
) -> None:
    """List the latest loads of data, oldest first. `export loads` has them all."""
    from spillwatch.monitor.views.corrections import show_loads
    from spillwatch.storage.tables import read_table

    show_loads(read_table(opened(context, overrides).database, "loads").tail(last))


@app.command(epilog=example('-C desk withdraw --load 1 --reason "the wrong file" --dry-run'))
def withdraw(
    context: Context,
    reason: _Reason,
    load: Annotated[
        int | None, Option(metavar="ID", min=0, max=2**31 - 1, help="As `loads` lists it.")
    ] = None,
    market: Annotated[str | None, _MARKET] = None,
    day: Annotated[datetime | None, _DATE] = None,
    dry_run: _DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Take back a load, or one close. What was there before comes back, and nothing is erased."""
    from spillwatch.monitor.intake import corrections

    _check_reason(reason)
    workspace = opened(context, overrides)
    if load is not None and market is None and not day:
        done = corrections.withdraw_load(workspace, load, reason, dry_run)
    elif load is None and market is not None and day:
        done = corrections.withdraw_close(workspace, market, day.date(), reason, dry_run)
    else:
        raise InputError("name either --load, or both --market and --date")
    subject = f"{market} on {day.date()}" if day else f"load {load}"
    counts = f"values back to the one before: {done.restored:,}; gone: {done.removed:,}"
    say(f"{'Would withdraw' if dry_run else 'Withdrew'} {subject} ({counts}).")
    if done.kept:
        say(f"{done.kept:,} stay, as other loads gave them too: {listed(done.keepers)}.")
    _advise(workspace, done.first, dry_run)


@app.command(epilog=example("-C desk confirm --market DE --date 2025-12-23"))
def confirm(
    context: Context,
    market: Annotated[str, _MARKET],
    day: Annotated[datetime, _DATE],
    reason: _Reason = "",
    dry_run: _DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Vouch for a close that is held, or whose figures are marked unconfirmed."""
    from spillwatch.monitor.intake import corrections

    workspace, close = opened(context, overrides), f"close of {market} on {day.date()}"
    if (held := corrections.confirm(workspace, market, day.date(), reason, dry_run)) is None:
        say(f"The {close} is confirmed already.")
        return
    say(f"{'Would confirm' if dry_run else 'Confirmed'} the {close}{', which was held' * held}.")
    _advise(workspace, day.date() if held else None, dry_run)


@app.command(epilog=example("-C desk split --market DE --date 2026-01-05 --ratio 2:1"))
def split(
    context: Context,
    market: Annotated[str, _MARKET],
    day: Annotated[datetime, _DATE],
    ratio: Annotated[str, Option(metavar="NEW:OLD", help="Such as 2:1; 1:1 takes one back.")],
    reason: _Reason = "",
    dry_run: _DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Declare a split by its first day in the new shares, which may lie ahead."""
    from spillwatch.monitor.intake import corrections

    workspace = opened(context, overrides)
    adjusts = corrections.declare_split(workspace, market, day.date(), ratio, reason, dry_run)
    if adjusts is None:
        say(f"{market} has the ratio {ratio} on {day.date()} already.")
        return
    say(f"{'Would adjust' if dry_run else 'Adjusted'} {market} for {ratio} on {day.date()}.")
    if not adjusts:
        say("Its closes do not show that split, so only quantities dated before it change.")
    _advise(workspace, day.date(), dry_run)


@app.command(epilog=example('-C desk restate --from 2025-12-23 --reason "DE was corrected"'))
def restate(
    context: Context,
    first: Annotated[
        datetime, Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first day.")
    ],
    reason: _Reason,
    new_positions: Annotated[
        bool, Option("--new-positions", help="Use undated positions as they are now.")
    ] = False,
    new_limits: Annotated[
        bool, Option("--new-limits", help="Judge by today's limits, not by those then in force.")
    ] = False,
    dry_run: _DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Publish days again from the corrected data, as a new version, and tell the channels."""
    from spillwatch.monitor.cycle import delivery, restatement
    from spillwatch.monitor.cycle.evaluation import Reason
    from spillwatch.monitor.progress import bars
    from spillwatch.monitor.views.corrections import show_restatement

    _check_reason(reason)
    senders = delivery.senders(workspace := opened(context, overrides))
    why = Reason(reason, new_positions, new_limits)
    if done := restatement.restate(workspace, first.date(), why, dry_run, bars):
        show_restatement(*done, reason, dry_run)
    else:
        say("Just that is restated already, and nothing has changed since.")
    if failures := [] if dry_run else delivery.deliver_all(senders):
        raise SpillwatchError("; ".join(failures))


@app.command(epilog=example("-C desk rename GR Greece --dry-run"))
def rename(
    context: Context,
    old: Annotated[str, Argument(metavar="OLD")],
    new: Annotated[str, Argument(metavar="NEW")],
    dry_run: _DryRun = False,
    overrides: Overrides = None,
) -> None:
    """Give a market another name in every table. The old name stays as an alias."""
    from spillwatch.monitor.intake import corrections

    if was := corrections.rename(opened(context, overrides), old, new, dry_run):
        say(f"{'Would rename' if dry_run else 'Renamed'} {was} to {new}.")
        say(f"Files, messages and the config may still call it {was}.")
    else:
        say(f"The market is called {new} already.")


@app.command(epilog=example("-C desk explain --market DE"))
def explain(
    context: Context,
    day: Annotated[datetime | None, _DATE] = None,
    market: Annotated[str | None, _MARKET] = None,
    book: Annotated[str | None, Option(metavar="NAME", help="A book's name.")] = None,
    model: Annotated[str, Option(metavar="NAME", help=f"Or {', '.join(MODELS[1:])}.")] = MODELS[0],
    as_published: AsPublished = False,
    overrides: Overrides = None,
) -> None:
    """Trace a published figure to its version, config, loads and positions."""
    from spillwatch.monitor.views import explain as view

    if market is not None and book is not None:
        raise InputError("name either --market or --book")
    workspace = opened(context, overrides).as_published(as_published)
    view.explain(workspace, day and day.date(), model, market, book)


def _check_reason(reason: str) -> None:
    if not reason.strip():
        raise InputError("--reason should say why")


def _advise(workspace: "Workspace", changed: date | None, dry_run: bool) -> None:
    from spillwatch.monitor.intake.corrections import is_published
    from spillwatch.monitor.views.intake import how_to_restate

    if changed and not dry_run and is_published(workspace, changed):
        say(how_to_restate(changed))
