"""``what-if``, ``breakdown`` and ``replay``, as a desk reads them in a terminal."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from spillwatch.monitor.books.book import Book
from spillwatch.monitor.config.books import Book as Settings
from spillwatch.monitor.views.terminal import say, show_table

_HEDGES = 3
_FILLED = "filled in by the model"


def show_what_if(book: Book, trades: Mapping[str, Any], settings: Settings) -> None:
    """Before and after, and what that does to its limits."""
    found = book.what_if(trades)
    rows = (
        [f"{100 * level:g}%", *_change(*own[:2]), *_change(*own[2:])]
        for level, own in zip(found.index, found.to_numpy(), strict=True)
    )
    show_table(["level", "VaR", "after", "change", "ES", "after", "change"], rows, ["level"])
    for kind, limit in ("VaR", settings.var_limit), ("ES", settings.es_limit):
        if limit:
            uses = found.loc[[book.level]].filter(like=f"{kind.lower()}_").to_numpy()[0] / limit
            say(f"Use of its {kind} limit of {limit:,.0f}: {uses[0]:.0%}, then {uses[1]:.0%}.")


def show_breakdown(book: Book, columns: Sequence[str]) -> None:
    """By position, by each of those columns, and the best hedges."""
    groups, positions = {column: book.groups(column) for column in columns}, book.positions()
    legend = "A marginal is for 1,000 more, and an incremental is what closing would take off."
    say(f"At {100 * book.level:g}%. {legend}")
    rows = (
        [
            *_money(r["value"], r["es_part"]),
            *(f"{1000 * r[name]:z.1f}" for name in ("marginal_var", "marginal_es")),
            *_money(r["incremental_var"], r["incremental_es"]),
            r["market"],
        ]
        for r in positions.sort_values("es_part", ascending=False).to_dict("records")
    )
    headings = "value", "of the ES", "marginal VaR", "ES", "incremental VaR", "ES", "market"
    show_table(headings, rows)
    for column, own in groups.items():
        rows = (
            [
                *_money(r["value"], r["var_money"], r["es_money"], r["es_part"]),
                r["name"] or "(none)",
            ]
            for r in own.sort_values("es_part", ascending=False).reset_index().to_dict("records")
        )
        say()
        show_table(["value", "own VaR", "own ES", "of the ES", column], rows)
    say()
    rows = (
        [f"{r['trade']:+,.0f}", *_money(r["var_money"], r["es_money"]), r["market"]]
        for r in book.hedges().head(_HEDGES).to_dict("records")
    )
    show_table(["trade", "VaR after", "ES after", "best single hedges"], rows)


def show_replay(book: Book, first: date, last: date | None) -> None:
    """The largest loss first."""
    found = book.replay(first, last).sort_values("profit")
    total, period = found["profit"].sum(), f"{first} to {last}" if last else first
    say(f"{period} again: a {'loss' if total < 0 else 'profit'} of {abs(total):,.0f}.")
    rows = (
        [*_money(r["value"], r["profit"]), r["market"], r["filled"]]
        for r in found.to_dict("records")
    )
    show_table(["value", "profit", "market", _FILLED], rows, ["market", _FILLED])


def show_worst(book: Book, count: int) -> None:
    """Its worst days and weeks, and its worst year's ES."""
    for days, heading in (1, "worst days"), (5, "worst weeks"):
        rows = (
            [
                f"{r['loss']:,.0f}",
                f"{r['first'].date()}" + f" to {r['last'].date()}" * (days > 1),
                r["filled"],
            ]
            for r in book.worst(days, count).to_dict("records")
        )
        show_table(["loss", heading, _FILLED], rows, [heading, _FILLED])
        say()
    say(stressed_in_words(book.stressed_es().to_dict()))


def stressed_in_words(row: Mapping[Any, Any]) -> str:
    """From a row of ``book_details``."""
    filled = f"; {row['filled']} partly {_FILLED}" * bool(row["filled"])
    period = f"{row['stressed_from']:%Y-%m-%d} to {row['stressed_until']:%Y-%m-%d}"
    return f"The 97.5% ES of its worst year is {row['stressed_es']:,.0f} ({period}{filled})."


def _money(*amounts: float) -> list[str]:
    return [f"{amount:z,.0f}" for amount in amounts]


def _change(before: float, after: float) -> list[str]:
    return [*_money(before, after), f"{after - before:+z,.0f}"]
