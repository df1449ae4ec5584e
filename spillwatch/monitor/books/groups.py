"""A book's risk by the labels of its positions."""

from collections.abc import Iterable, Sequence

import numpy as np

from spillwatch.errors import InputError
from spillwatch.estimators.books.tails import var_and_es
from spillwatch.estimators.risk.levels import LEVELS, TAILS
from spillwatch.ingest.names import name_key
from spillwatch.monitor.books.figures import Measured, Rows
from spillwatch.monitor.books.valuation import Position
from spillwatch.records import Lot, Replacement

MOST_GROUPS = 50_000  # of one book, over all its columns
_BLOCK = 64  # groups at a time, so that many need no more memory than a few


def key_of(label: str) -> str:
    """Letter case and a final full stop make no new group."""
    return name_key(label).rstrip(".")


def labels_of(
    positions: Sequence[Position | Lot], column: str, spelled: Iterable[str] = ()
) -> list[str]:
    """Each position's group, called as in ``spelled``, or else as in its first row."""
    given = [one.labels.get(column, "") for one in positions]
    keys, names = {label: key_of(label) for label in (*spelled, *given)}, dict[str, str]()
    for label, key in keys.items():
        names.setdefault(key, label)
    return [names[keys[label]] for label in given]


def check_count(positions: Sequence[Position | Lot], columns: Sequence[str], key: str) -> None:
    """Refuse too many. ``key`` names the book."""
    count = sum(len({one.labels.get(column) for one in positions}) for column in columns)
    if count > MOST_GROUPS:
        raise InputError(
            f"{key}: it has {count:,} groups by {', '.join(columns)}, and may have "
            f"{MOST_GROUPS:,}; group it by a column with fewer labels"
        )


def measure(
    book: Measured, column: str, level: float, spelled: Iterable[str] = ()
) -> tuple[Rows, list[Replacement]]:
    """Each group's own VaR and ES and its part of the book's ES; and those that were replaced."""
    labels, at = labels_of(book.positions, column, spelled), LEVELS.index(level)
    names = sorted(set(labels))
    numbers = {name: number for number, name in enumerate(names)}
    groups = np.array([numbers[label] for label in labels])
    totals, parts = (np.bincount(groups, one) for one in (book.values, book.losses[at]))
    order, places = np.argsort(groups), book.yardstick.places(book.positions)
    starts = np.arange(0, len(names), _BLOCK)
    blocks = np.split(order, np.searchsorted(groups[order], starts[1:]))
    rows, replacements = Rows(), []
    for start, own in zip(starts.tolist(), blocks, strict=True):
        legs, first, columns = np.unique(places[own], return_index=True, return_inverse=True)
        values = np.zeros((min(_BLOCK, len(names) - start), len(legs)))
        np.add.at(values, (groups[own] - start, columns), book.values[own])
        risk = var_and_es(book.moves.profits(values, book.legs[own[first]]), TAILS).swapaxes(0, 1)
        checked = zip(*book.yardstick.check(risk, values, legs, 1), strict=True)
        for number, ((var, es), replaced) in enumerate(checked, start):
            about = {"grouped_by": column, "name": names[number]}
            money = {"value": totals[number], "var_money": var[at], "es_money": es[at]}
            rows.append(about | {"level": level} | money | {"es_part": parts[number]})
            if replaced:
                replacements.append(replaced._replace(grouped_by=column, name=names[number]))
    return rows, replacements
