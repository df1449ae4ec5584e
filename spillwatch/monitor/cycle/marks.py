"""What a day's figures rest on is published with them: each row's and each alert's ``mark``."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import pandas as pd

from spillwatch.alerts.assurance import LIMIT_RULES
from spillwatch.alerts.books import BookData, BookLimit
from spillwatch.records import BORROWED, REPLACED, UNCONFIRMED, Alert, Replacement, subject_of

_Tables = dict[str, pd.DataFrame]
_COLUMNS = "market", "book", "grouped_by", "name", "days"
_EMPTY = "", "", "", "", 1
_MARKED = "forecasts", "horizons", "books", "book_groups"


def marked(
    rows: _Tables,
    alerts: Sequence[Alert],
    replacements: Sequence[Replacement],
    resting: Collection[str],
    young: Collection[str],
) -> tuple[_Tables, list[Alert]]:
    """A figure has one mark: replaced comes before unconfirmed, and that before borrowed.

    ``resting`` are the books and groups that hold a market which is replaced.
    """
    markets = set(rows["doubts"]["market"]) if "doubts" in rows else set()
    holders = {key[1:4] for key in _keys(rows.get("doubted_holdings"))}
    failed = {(one.market, one.book, one.grouped_by, one.name, one.days) for one in replacements}

    def mark(key: tuple[object, ...]) -> str:
        if key in failed or (resting and subject_of(*map(str, key[1:4])) in resting):
            return REPLACED
        if key[0] in markets or key[1:4] in holders:
            return UNCONFIRMED
        return BORROWED if key[0] in young else "ok"

    own = {t: rows[t].assign(mark=[*map(mark, _keys(rows[t]))]) for t in _MARKED if t in rows}
    books = {subject_of(*map(str, holder)) for holder in holders}

    def is_doubted(alert: Alert) -> bool:
        of_book = alert.rule in (BookLimit.name, BookData.name)
        counts = alert.state == "firing" or alert.rule in LIMIT_RULES
        return counts and alert.market in (books if of_book else markets)

    return rows | own, [replace(a, mark=UNCONFIRMED) if is_doubted(a) else a for a in alerts]


def _keys(table: pd.DataFrame | None) -> list[tuple[object, ...]]:
    """What each row is a figure of."""
    if table is None:
        return []
    pairs = zip(_COLUMNS, _EMPTY, strict=True)
    columns = (
        table[name].tolist() if name in table else [none] * len(table) for name, none in pairs
    )
    return list(zip(*columns, strict=True))
