"""``spillwatch books``: the published figures, and a stress of the user's own."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.names import Names
from spillwatch.monitor import contagion, market_data
from spillwatch.monitor.books.assessment import columns_of, stress_loss
from spillwatch.monitor.books.positions import Positions
from spillwatch.monitor.books.settings import Stress
from spillwatch.monitor.display import show_table
from spillwatch.monitor.outlook import stored_exposure
from spillwatch.monitor.terminal import say
from spillwatch.monitor.workspace import Workspace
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
        risk, parts, losses = (
            table[table["book"] == name]
            for table in (snapshot.books, snapshot.contributions, snapshot.stress)
        )
        if risk.empty:
            say(
                f"{name} has no figures for {snapshot.day}; a new book gets them with the next day."
            )
        else:
            gross, net = risk[["gross", "net"]].iloc[0]
            say(f"{name} at the close of {snapshot.day}: gross {gross:,.0f}, net {net:,.0f}.")
            _show_risk(risk, parts[parts["level"] == book.level], book.level)
        for row in losses.to_dict("records"):
            say(f"Stress {row['scenario']}, factor {row['factor']:+g}%: loss {row['loss']:,.0f}")
        if stress and name in what_if:
            say(f"Your stress, factor {stress.factor:+g}%: loss {what_if[name]:,.0f}")
        say()


def _show_risk(risk: pd.DataFrame, parts: pd.DataFrame, level: float) -> None:
    rows = (
        [
            f"{100 * row['level']:g}%",
            *(f"{row[name]:,.0f}" for name in ("var_money", "es_money")),
            *(f"{row[name]:.2f}" for name in ("var", "es")),
            f"{row['contagion_share']:.0%}",
        ]
        for row in risk.to_dict("records")
    )
    show_table(["level", "VaR", "ES", "VaR %", "ES %", "of ES from contagion"], rows)
    ranked = parts.sort_values("es_money", ascending=False).to_dict("records")
    rows = ([f"{row['value']:,.0f}", f"{row['es_money']:,.0f}", row["market"]] for row in ranked)
    show_table(["value", f"of {100 * level:g}% ES", "market"], rows)


def _what_if(workspace: Workspace, day: date, stress: Stress | None) -> Iterator[tuple[str, float]]:
    data, config = market_data.load(workspace), workspace.config
    panel, _ = contagion.panel_until(data, pd.Timestamp(day))
    held = {name: Positions(workspace, name, data).on(day) for name in config.books}
    columns = {name: columns_of(name, values, panel) for name, values in held.items()}
    if not stress:
        return
    for market in [] if stress.high == "all" else stress.high:
        if market not in Names(data.kinds, {}):
            raise InputError(f"--high: there is no market {market!r}")
    checkpoint = checkpoints.load(workspace.database, contagion.MODEL)
    if not checkpoint or (checkpoint.date, checkpoint.description["markets"]) != (
        day,
        panel.markets,
    ):
        raise InputError(f"the posterior is not that of {day}; run `spillwatch fit --until {day}`")
    regimes = stored_exposure(panel, checkpoint.arrays, config.seed)
    for name, values in held.items():
        if values:
            yield name, stress_loss(regimes, values, columns[name], stress)
