"""What the books' next day builds on."""

from datetime import date
from typing import NamedTuple

from spillwatch.storage import provenance
from spillwatch.storage.database import Database


class LastDay(NamedTuple):
    """A published day. Each mapping is by book."""

    day: date  # `date.min` if there is none
    holdings: dict[str, provenance.Holding]
    var: dict[str, list[float]]  # in money, by level
    currencies: dict[str, str]
    positions_dates: dict[str, date]


def last_day(database: Database, before: date) -> LastDay:
    """The latest one before that date."""
    with database.reading() as connection:
        query = "SELECT max(date) FROM signals WHERE date < ?"
        day = connection.execute(query, [before]).fetchall()[0][0] or date.min
        query = "SELECT book, list(var_money ORDER BY level) FROM books WHERE date = ? GROUP BY 1"
        var = dict(connection.execute(query, [day]).fetchall())
        query = "SELECT book, currency, positions_date FROM book_details WHERE date = ?"
        rows = connection.execute(query, [day]).fetchall()
    currencies, dates = ({row[0]: row[at] for row in rows} for at in (1, 2))
    return LastDay(day, provenance.holdings(database, day), var, currencies, dates)
