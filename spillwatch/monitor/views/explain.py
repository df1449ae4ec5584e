"""``spillwatch explain``: where a published figure came from."""

import json
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.books.positions import Held
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.intake.corrections import stored_market
from spillwatch.monitor.views.summary import describe
from spillwatch.monitor.views.terminal import say, show_table
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL, listed
from spillwatch.storage import inputs, provenance, restatements, tables

_MOST_LOADS = 10


def explain(
    workspace: Workspace, day: date | None, model: str, market: str | None, book: str | None
) -> None:
    """By default for the model's last date. The workspace says which version is wanted."""
    database = workspace.database
    day = _published(workspace, model, day)
    versions = provenance.versions(database, model, day)
    shown = versions[0 if database.first_versions else -1]
    if not (shown.stands or database.first_versions):
        raise InputError(f"what was published for {day} is taken back; pass --as-published")
    markets = [stored_market(workspace, inputs.load(database), market)] if market else []
    holdings = provenance.holdings(database, day, shown.number) if model == DAILY_MODEL else {}
    if book is not None and book not in holdings:
        raise InputError(
            f"there is no book {book!r} on {day}; there is {listed([*holdings]) or 'none'}"
        )
    figures = _figures(workspace, day, model, markets, book)
    say(f"{book or ''.join(markets) or model} on {day}, version {shown.number}:")
    for line in figures:
        say(f"  {line}")
    for one in versions:
        say(describe(one))
    say(f"Software: Spillwatch {shown.software or '0.1.0, which recorded no config and no loads'}.")
    if shown.config:
        keys = [*_differences(json.loads(shown.config), Config().on_record())]
        say("Config, where it was not the default:" if keys else "Config: all defaults.")
        for key in keys:
            say(f"  {key}")
    for name, holding in holdings.items():
        if name == book or not (book or market):
            _show_positions(name, holding, name == book)
    closes = provenance.closes(database, day, shown.change)
    if book:
        held = tables.read_page(database, "contributions", {"book": book}, (day, day), None, 10**9)
        markets = [row["market"] for row in held]
    _show_loads(closes, markets)
    if changed := provenance.changed(database, day, shown.change):
        cells = listed([f"{name} from {first}" for first, name in changed])
        say(f"Closes have changed since: {cells}.")


def _published(workspace: Workspace, model: str, day: date | None) -> date:
    workspace.config.check_model(model)
    days = restatements.published_dates(workspace.database).get(model, {})
    if not (standing := [one for one, stands in days.items() if stands]):
        raise InputError(f"{model} has published nothing yet")
    if day and day not in days:
        near = min(days, key=lambda one: abs(one - day))
        raise InputError(f"{model} has published nothing for {day}; the nearest date is {near}")
    return day or standing[-1]


def _figures(
    workspace: Workspace, day: date, model: str, markets: list[str], book: str | None
) -> list[str]:
    def rows(table: str, **equal: str) -> list[dict[str, Any]]:
        return tables.read_page(workspace.database, table, equal, (day, day), None, 10**9)

    def risk(row: Mapping[str, Any], var: str, es: str) -> str:
        mark = "" if row["mark"] == "ok" else f" ({row['mark']})"
        return f"{100 * row['level']:g}% VaR {var}, ES {es}{mark}"

    if book:
        own = rows("books", book=book)
        return [risk(r, f"{r['var_money']:,.0f}", f"{r['es_money']:,.0f}") for r in own]
    lines = []
    for market in markets:
        if model == DAILY_MODEL:
            lines += [f"return {r['return']:+.2f}%" for r in rows("outcomes", market=market)]
            for r in rows("signals", market=market):
                names = "p_high", "effect", "loading", "integration"
                lines.append(", ".join(f"{name} {r[name]:z.2f}" for name in names))
            own = rows("forecasts", market=market)
            lines += [risk(r, f"{r['var']:.2f}%", f"{r['es']:.2f}%") for r in own]
        else:
            own = [r for r in rows("measures", model=model, subject=market) if r["version"]]
            lines += [f"{r['measure']} {r['value']:.4g}" for r in own if ":" not in r["measure"]]
        if not lines:
            raise InputError(f"{model} has published nothing for {market!r} on {day}")
    return lines


def _differences(
    used: Mapping[str, Any], usual: Mapping[str, Any], path: str = ""
) -> Iterator[str]:
    for key, value in used.items():
        if isinstance(value, dict):
            yield from _differences(value, usual.get(key, {}), f"{path}{key}.")
        elif value != usual[key] if key in usual else value:
            yield f"{path}{key} = {json.dumps(value, ensure_ascii=False)}"


def _show_positions(book: str, holding: provenance.Holding, whole: bool) -> None:
    held = Held.of(holding)
    dated = f", dated {held.date}" if held.date else ""
    say(f"Positions of {book}: {len(held.lots)}, from {holding.source}{dated}.")
    if whole and held.lots:
        rows = (
            [
                f"{lot.amount:,.10g}",
                "shares" if lot.in_units else lot.currency,
                lot.name + ", hedged" * lot.hedged,
            ]
            for lot in held.lots
        )
        show_table(["amount", "in", "market"], rows)


def _show_loads(closes: pd.DataFrame, markets: list[str]) -> None:
    count, panel = closes["closes"].sum(), closes["market"].nunique()
    say(f"Data: {count:,} closes of {panel} markets.")
    own = closes[closes["market"].isin(markets)] if markets else closes
    if len(markets) == 1:
        close = own.iloc[0]
        say(f"The last close of {markets[0]} was {close['value']:.10g}, on {close['last'].date()}.")
    loads = own.groupby("load_id")
    for number, rows in [*loads][::-1][:_MOST_LOADS]:
        load = rows.iloc[0]
        first, last = rows["first"].min().date(), rows["last"].max().date()
        span = f"{rows['closes'].sum():,} from {first} to {last}"
        if not number:
            say(f"  Before loads were recorded: {span}")
            continue
        gone = ", since withdrawn" * (load["state"] == "withdrawn")
        when = f"{load['time']:%Y-%m-%d at %H:%M} UTC"
        say(f"  Load {number}{gone}: {span}, by {load['user']} on {when}")
        say(f"    {load['source']}, SHA-256 {load['sha256']}")
    if len(loads) > _MOST_LOADS:
        say(f"  And {len(loads) - _MOST_LOADS:,} earlier ones; see `export observations`.")
