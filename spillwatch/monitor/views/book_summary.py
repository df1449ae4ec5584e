"""One book's published day, as both ``books`` and the page show it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from spillwatch.alerts.assurance import UncheckedLimit
from spillwatch.alerts.books import CAUSES, BookData, why
from spillwatch.monitor.config.books import Book
from spillwatch.monitor.views.questions import stressed_in_words
from spillwatch.records import BORROWED, OF_BOOK, REPLACED, Replacement, listed
from spillwatch.storage.results import Snapshot

_Rows = list[dict[Any, Any]]
_MOST_NAMED = 5


class Use(NamedTuple):
    """Of one limit."""

    of: str  # a group, or "" for the book
    kind: str
    figure: float
    limit: float

    @property
    def share(self) -> float:
        """Over 1 is a breach."""
        return self.figure / self.limit


@dataclass(frozen=True)
class BookDay:
    """Its rows of each table. Those with a level are at the book's own, but for ``risk``."""

    name: str
    level: float
    risk: _Rows
    parts: _Rows  # the largest first
    stress: _Rows
    horizons: _Rows
    groups: _Rows
    causes: dict[str, float]  # the largest first
    details: dict[Any, Any]  # empty for a day that 0.1.0 published
    unconfirmed: bool
    cautions: list[str]  # a sentence each

    @property
    def main(self) -> dict[Any, Any]:
        """Its row of ``books``."""
        return next(row for row in self.risk if row["level"] == self.level)

    @property
    def uses(self) -> list[Use]:
        """Of its limits and its groups', the fullest first."""
        rows = [("", self.main | self.details)] if self.details else []
        rows += [(f"{row['grouped_by']} {row['name']}", row) for row in self.groups]
        found = (
            Use(of, kind, row[f"{kind.lower()}_money"], limit)
            for of, row in rows
            for kind in ("VaR", "ES")
            if (limit := row[f"{kind.lower()}_limit"])
        )
        return sorted(found, key=lambda use: -use.share)

    @property
    def named_causes(self) -> list[tuple[str, float]]:
        """In words."""
        return [(CAUSES.get(cause, cause), part) for cause, part in self.causes.items()]

    @property
    def notes(self) -> Iterator[str]:
        """What else there is to say, a sentence each."""
        yield from filter(None, [why(self.causes)])
        yield from self.cautions
        if part := share(self.details.get("currency_share") or None):
            yield f"Exchange rates make {part} of its {100 * self.level:g}% ES."
        if self.details:
            yield stressed_in_words(self.details)


def share(fraction: float | None) -> str:
    """In percent; empty where there is none, as of an ES of 0."""
    return "" if fraction is None or math.isnan(fraction) else f"{fraction:z.0%}"


def book_days(snapshot: Snapshot, settings: dict[str, Book]) -> list[BookDay]:
    """Each book that has figures."""
    tables = {"books": snapshot.books, "parts": snapshot.contributions, "stress": snapshot.stress}
    by_book = {
        table: {
            name: own.to_dict("records") for name, own in rows[rows["book"] != ""].groupby("book")
        }
        for table, rows in (tables | dict(snapshot.more)).items()
        if "book" in rows
    }
    found, forecasts = [], snapshot.forecasts
    marks = dict(zip(forecasts["market"], forecasts["mark"], strict=True))
    unchecked = [one for one in snapshot.firing if one.rule in (UncheckedLimit.name, BookData.name)]
    for name, risk in by_book["books"].items():
        own = {table: rows.get(name, []) for table, rows in by_book.items()}
        details, book = next(iter(own["book_details"]), {}), settings.get(str(name))
        level = details.get("level") or (book.level if book else 0.99)
        parts, horizons, changes = (
            [row for row in own[table] if row["level"] == level]
            for table in ("parts", "horizons", "book_changes")
        )
        parts.sort(key=lambda row: -abs(row["es_money"]))
        changes.sort(key=lambda row: -abs(row["var_money"]))
        causes = {row["cause"]: row["var_money"] for row in changes}
        rows = risk, parts, own["stress"], horizons, own["book_groups"]
        cautions = [one.message for one in unchecked if one.market.partition(OF_BOOK)[0] == name]
        cautions += _cautions(
            own["replacements"], {row["market"]: marks.get(row["market"]) for row in parts}
        )
        doubted = name in snapshot.trust.books
        found.append(BookDay(str(name), level, *rows, causes, details, doubted, cautions))
    return found


def _cautions(replacements: _Rows, marks: dict[str, Any]) -> Iterator[str]:
    for row in replacements[:_MOST_NAMED]:
        one = Replacement(*(row[name] for name in Replacement._fields))
        yield f"For {one.subject}, {one.text}."
    if plain := [market for market, mark in marks.items() if mark == REPLACED]:
        yield f"It holds {listed(plain)}, for which the plain estimate stands in."
    if young := [market for market, mark in marks.items() if mark == BORROWED]:
        yield f"It holds {listed(young)}, whose short history borrows from the panel."
