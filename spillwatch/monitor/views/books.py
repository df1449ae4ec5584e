"""``spillwatch books``: the published figures, and a stress of the user's own."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from spillwatch.errors import InputError
from spillwatch.ingest.names import Names
from spillwatch.monitor.books.assessment import columns_of, stress_loss
from spillwatch.monitor.books.positions import Positions
from spillwatch.monitor.config.books import Stress
from spillwatch.monitor.models.contagion.forecasts import stored_exposure
from spillwatch.monitor.models.contagion.selection import panel_until
from spillwatch.monitor.views.summary import of_book
from spillwatch.monitor.views.terminal import say, show_table
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import checkpoints, results


def show(workspace: Workspace, stress: Stress | None) -> None:
    """Each book on the last published day. A position that cannot be measured is refused."""
    if not workspace.config.books:
        raise InputError("the config has no [books]")
    snapshot = results.snapshot(workspace.database)
    if not snapshot.day:
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    what_if = dict(_what_if(workspace, snapshot.day, stress))
    for name, book in workspace.config.books.items():
        risk, parts, losses = of_book(snapshot, name, book.level)
        if risk:
            sizes = f"gross {risk[0]['gross']:,.0f}, net {risk[0]['net']:,.0f}"
            say(f"{name} at the close of {snapshot.day}: {sizes}.")
            _show_risk(risk, parts, book.level)
        else:
            say(f"{name} has no figures for {snapshot.day}; a new book has them from the next day.")
        for row in losses:
            say(f"Stress {row['scenario']}, factor {row['factor']:+g}%: loss {row['loss']:,.0f}")
        if stress and name in what_if:
            loss = f"loss {what_if[name]:,.0f}, on the positions as they stand now"
            say(f"Your stress, factor {stress.factor:+g}%: {loss}")
        say()


def _show_risk(risk: list[Any], parts: list[Any], level: float) -> None:
    rows = (
        [
            f"{100 * row['level']:g}%",
            *(f"{row[name]:,.0f}" for name in ("var_money", "es_money")),
            *(f"{row[name]:.2f}" for name in ("var", "es")),
            f"{row['contagion_share']:.0%}",
        ]
        for row in risk
    )
    show_table(["level", "VaR", "ES", "VaR %", "ES %", "of ES from contagion"], rows)
    ranked = sorted(parts, key=lambda row: -row["es_money"])
    rows = ([f"{row['value']:,.0f}", f"{row['es_money']:,.0f}", row["market"]] for row in ranked)
    show_table(["value", f"of {100 * level:g}% ES", "market"], rows)


def _what_if(workspace: Workspace, day: date, stress: Stress | None) -> Iterator[tuple[str, float]]:
    data, config = stored_data.load(workspace), workspace.config
    panel, _ = panel_until(data, day)
    held = {name: Positions(workspace, name, data).on(day) for name in config.books}
    columns = {name: columns_of(name, values, panel) for name, values in held.items()}
    if not stress:
        return
    for market in [] if stress.high == "all" else stress.high:
        if market not in Names(data.kinds, {}):
            raise InputError(f"--high: there is no market {market!r}")
    checkpoint = checkpoints.load(workspace.database, DAILY_MODEL)
    same = checkpoint and checkpoint.description["markets"] == panel.markets
    if not (checkpoint and same and checkpoint.date == day):
        raise InputError(f"the posterior is not that of {day}; run `spillwatch fit --until {day}`")
    regimes = stored_exposure(panel, checkpoint.arrays, config.seed)
    for name, values in held.items():
        if values:
            yield name, stress_loss(regimes.stressed, values, columns[name], stress)
