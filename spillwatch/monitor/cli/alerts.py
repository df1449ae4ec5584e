"""The ``spillwatch alerts`` commands."""

from datetime import datetime
from itertools import product
from typing import Annotated

from typer import Argument, Context, Option, Typer

from spillwatch.errors import InputError, SpillwatchError
from spillwatch.monitor.cli.options import Overrides, example, opened
from spillwatch.monitor.views.terminal import say, show_table

app = Typer(help="Test channels, choose thresholds, and silence alerts.", no_args_is_help=True)
_NOISIEST = 3


@app.command(epilog=example("-C desk alerts test"))
def test(
    context: Context,
    names: Annotated[list[str] | None, Argument(metavar="[CHANNEL]...")] = None,
    overrides: Overrides = None,
) -> None:
    """Send a test message to these channels, or to all. Nothing is stored."""
    from spillwatch.alerts import routing
    from spillwatch.monitor.cycle import channels
    from spillwatch.records import Alert, identifier

    workspace = opened(context, overrides)
    routes, now, failed = workspace.config.channels, workspace.clock(), []
    if not routes:
        raise InputError("the config has no [channels] to test")
    for name in set(names or ()) - routes.keys():
        raise InputError(f"there is no channel {name!r}; choose from {', '.join(routes)}")
    text = f"This is a test of the alerts for {workspace.name}. Nothing is wrong."
    alert = Alert(identifier("test", now), now.date(), "test", "", "warning", "firing", 0.0, text)
    connected = {name: channels.make(workspace, name) for name in names or routes}
    for name in names or routes:
        try:
            connected[name].send([routing.message(workspace.name, name, alert.date, [alert])])
        except SpillwatchError as error:
            failed.append(f"{name}: {error}")
        else:
            say(f"{name}: sent")
    if failed:
        raise SpillwatchError("; ".join(failed))


@app.command(epilog=example("-C desk alerts tune --probability 0.9 --min-effect 1"))
def tune(
    context: Context,
    probability: Annotated[
        list[float] | None, Option(metavar="P", help="A threshold to try; repeat for more.")
    ] = None,
    min_effect: Annotated[
        list[float] | None, Option(metavar="POINTS", help="The same; each pair is tried.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show how often high_exposure would have fired on this workspace's past."""
    from spillwatch.monitor.models.contagion.rules.frequency import frequency
    from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
    from spillwatch.monitor.workspace.stored_data import refresh
    from spillwatch.storage.tables import read_table

    if not all(0 <= value <= 1 for value in probability or ()):
        raise InputError("--probability should lie between 0 and 1")
    if not all(value >= 0 for value in min_effect or ()):
        raise InputError("--min-effect should be 0 or more")
    workspace = opened(context, overrides)
    rule = workspace.config.alerts[HighExposure]
    if not (probability or min_effect):
        probability = sorted({0.7, 0.8, 0.9, rule.probability})
        min_effect = sorted({0.0, 0.5, 1.0, rule.min_effect})
    pairs = list(product(probability or [rule.probability], min_effect or [rule.min_effect]))
    refresh(workspace)
    closes = read_table(workspace.database, "returns")
    for table, kind in ("history", "Smoothed, with hindsight"), ("signals", "As published"):
        signals = read_table(workspace.database, table).merge(closes, on=["date", "market"])
        if signals.empty:
            raise InputError(f"{workspace.folder} has no signals yet; run `spillwatch fit`")
        rows = []
        for least, effect in pairs:
            found = frequency(
                rule.model_copy(update={"probability": least, "min_effect": effect}), signals
            )
            noisiest = [f"{market} {count}" for market, count in found.by_market.items()]
            counts = (
                found.alert_days,
                round(250 * found.alert_days / found.days),
                found.critical_days,
            )
            rows.append(
                [f"{least:g}", f"{effect:g}", *map(str, counts), ", ".join(noisiest[:_NOISIEST])]
            )
        first, last = (signals["date"].iloc[row].date() for row in (0, -1))
        say(f"{kind}: {found.days:,} trading day{'s' * (found.days > 1)}, {first} to {last}.")
        show_table(
            ["probability", "min_effect", "alert days", "a year", "critical", "most from"], rows
        )
        say()


@app.command(epilog=example("-C desk alerts silence --until 2030-03-31 --market GR"))
def silence(
    context: Context,
    until: Annotated[
        datetime, Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last day that it covers.")
    ],
    market: Annotated[str | None, Option(metavar="NAME", help="By default all.")] = None,
    rule: Annotated[str | None, Option(metavar="NAME", help="By default all.")] = None,
    reason: Annotated[str, Option(metavar="TEXT", help="For your colleagues.")] = "",
    overrides: Overrides = None,
) -> None:
    """Record alerts without sending them, up to a date. `status` lists the silences."""
    from spillwatch.ingest.names import Names
    from spillwatch.storage import observations, outbox, results

    workspace = opened(context, overrides)
    if rule is not None:
        workspace.config.alerts.check_name(rule, "--rule")
    if market is not None:
        names = Names(
            [*observations.load(workspace.database).kinds, *workspace.config.other_subjects],
            workspace.config.aliases,
        )
        if market not in names:
            raise InputError(f"there is no market {market!r}")
        market = names.of_heading(market)
    if until.date() < (published := results.last_published(workspace.database) or until.date()):
        raise InputError(f"--until {until.date()} is past: {published} is published already")
    reason = reason.encode(errors="replace").decode()
    number = outbox.add_silence(workspace.database, market, rule, until.date(), reason)
    say(f"Silence {number} holds up to {until.date()}.")


@app.command(epilog=example("-C desk alerts unsilence 1"))
def unsilence(
    context: Context,
    number: Annotated[int, Argument(metavar="NUMBER", min=1, max=2**31 - 1)],
    overrides: Overrides = None,
) -> None:
    """End a silence."""
    from spillwatch.storage.outbox import remove_silence

    if not remove_silence(opened(context, overrides).database, number):
        raise InputError(f"there is no silence {number}; `spillwatch export silences` lists them")
    say(f"Silence {number} is removed.")


@app.command(epilog=example("-C desk alerts discard pager"))
def discard(
    context: Context,
    channel: Annotated[str, Argument(metavar="CHANNEL")],
    overrides: Overrides = None,
) -> None:
    """Give up the messages that wait for a channel. The alerts stay in their table."""
    from spillwatch.storage import outbox

    if not (count := outbox.discard(opened(context, overrides).database, channel)):
        raise InputError(f"nothing waits for a channel {channel!r}")
    say(f"Discarded {count} message{'s' * (count > 1)} for {channel}.")
