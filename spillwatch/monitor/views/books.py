"""``spillwatch books``: the published figures, and a stress of the user's own."""

from collections.abc import Iterator
from datetime import date

from spillwatch.alerts.assurance import UncheckedLimit
from spillwatch.alerts.books import BookData
from spillwatch.errors import InputError, SpillwatchError, noted, raise_any
from spillwatch.ingest.names import Names
from spillwatch.monitor.books.assessment import columns_of, stress_loss
from spillwatch.monitor.books.positions import Books, Positions, by_name
from spillwatch.monitor.config.books import Stress
from spillwatch.monitor.models.contagion.forecasts import stored_exposure
from spillwatch.monitor.models.contagion.selection import panel_until
from spillwatch.monitor.views.book_summary import BookDay, book_days, share
from spillwatch.monitor.views.terminal import say, show_table
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import checkpoints, results


def show(workspace: Workspace, stress: Stress | None) -> None:
    """Each book on the last published day. Those that cannot be measured are refused at the end."""
    if not workspace.config.books:
        raise InputError("the config has no [books]")
    snapshot = results.snapshot(workspace.database)
    if not snapshot.day:
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    failures: list[SpillwatchError] = []
    what_if = dict(_what_if(workspace, snapshot.day, stress, failures))
    published = {one.name: one for one in book_days(snapshot, workspace.config.books)}
    faults = {
        a.market: a.message
        for a in snapshot.firing
        if a.rule in (BookData.name, UncheckedLimit.name) and a.date == snapshot.day
    }
    for name in workspace.config.books:
        if book := published.get(name):
            _show_book(book, snapshot.day)
        elif name in faults:
            say(faults[name])
        else:
            say(f"{name} has no figures for {snapshot.day}; a new book has them from the next day.")
        if stress and name in what_if:
            loss = f"loss {what_if[name]:,.0f}, on the positions as they stand now"
            say(f"Your stress, factor {stress.factor:+g}%: {loss}")
        say()
    raise_any(failures)


def _show_book(book: BookDay, day: date) -> None:
    level, unit = f"{100 * book.level:g}%", book.details.get("currency", "")
    sizes = f"gross {book.main['gross']:,.0f}, net {book.main['net']:,.0f} {unit}".strip()
    dated = f" Positions of {book.details['positions_date'].date()}." if book.details else ""
    say(f"{book.name} at the close of {day}: {sizes}.{dated}")
    if book.unconfirmed:
        say("Its figures are unconfirmed: `spillwatch status` names the closes to check.")
    rows = (
        [
            f"{100 * row['level']:g}%" + f", {row.get('days')} days" * ("days" in row),
            *(f"{row[name]:z,.0f}" for name in ("var_money", "es_money")),
            *(f"{row[name]:z.2f}" for name in ("var", "es")),
            share(row.get("contagion_share")),
        ]
        for row in (*book.risk, *(row for row in book.horizons if row["days"] > 1))
    )
    show_table(["level", "VaR", "ES", "VaR %", "ES %", "of ES from contagion"], rows)
    ranked = sorted(book.parts, key=lambda row: -row["es_money"])
    rows = ([f"{row['value']:,.0f}", f"{row['es_money']:z,.0f}", row["market"]] for row in ranked)
    show_table(["value", f"of {level} ES", "market"], rows)
    for use in book.uses:
        whose = f" on {use.of}" * bool(use.of)
        say(f"{use.kind} limit{whose}: {use.share:.0%} of {use.limit:,.0f} is used.")
    if book.causes:
        parts = ", ".join(f"{cause} {part:+z,.0f}" for cause, part in book.named_causes)
        say(f"Change in the {level} VaR: {sum(book.causes.values()):+z,.0f}, from {parts}.")
    for note in [*book.notes][bool(book.causes) :]:
        say(note)
    for row in book.stress:
        say(f"Stress {row['scenario']}, factor {row['factor']:+g}%: loss {row['loss']:z,.0f}")


def _what_if(
    workspace: Workspace, day: date, stress: Stress | None, failures: list[SpillwatchError]
) -> Iterator[tuple[str, float]]:
    data, config = stored_data.load(workspace), workspace.config
    panel, _ = panel_until(data, day)
    held, books = {}, Books(config, data, workspace.folder)
    for name in config.books:
        with noted(failures, f"books.{name}"):
            positions = (own := Positions(books, name)).valued(own.held(day), day)
            values = by_name((one for one in positions if one.leg.market), data)
            held[name] = values, columns_of(name, values, panel)
    if not stress:
        return
    names = Names(data.kinds, config.aliases)
    stress = stress.renamed(lambda name: names.of_heading(name) if name in names else name)
    for market in [] if stress.high == "all" else stress.high:
        if market not in Names(data.kinds, {}):
            raise InputError(f"--high: there is no market {market!r}")
    checkpoint = checkpoints.load(workspace.database, DAILY_MODEL)
    same = checkpoint and checkpoint.description["markets"] == [
        *map(data.first_name, panel.markets)
    ]
    if not (checkpoint and same and checkpoint.date == day):
        raise InputError(f"the posterior is not that of {day}; run `spillwatch fit --until {day}`")
    regimes = stored_exposure(panel, checkpoint.arrays, config.seed)
    for name, (values, columns) in held.items():
        if values:
            yield name, stress_loss(regimes.stressed, values, columns, stress)
