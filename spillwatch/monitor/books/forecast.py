"""Tomorrow for the whole panel, as frames for other tools and as the ground of any book."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.books import horizons, systemic
from spillwatch.monitor.books.book import Book, lots_of
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.positions import Books, Held, Positions
from spillwatch.monitor.config.schema import checked_horizons

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The joint forecast made at one close."""

    _factors: Factors
    _books: Books

    def __repr__(self) -> str:
        return f"<Forecast: {len(self._factors.outlook.markets)} markets at {self.date.date()}>"

    @property
    def date(self) -> pd.Timestamp:
        """The close at which it was made."""
        return pd.Timestamp(self._factors.outlook.day)

    def scenarios(self) -> pd.DataFrame:
        """Equally likely returns to each market's next close: simple ones, as fractions."""
        outlook = self._factors.outlook
        markets = pd.Index(outlook.markets)[outlook.live]
        rows = np.expm1(outlook.full[outlook.live].astype(float) / 100).T
        return pd.DataFrame(rows, pd.RangeIndex(len(rows), name="scenario"), markets)

    def covariance(self) -> pd.DataFrame:
        """That of `scenarios`."""
        returns = self.scenarios()
        found = np.cov(returns.to_numpy(), rowvar=False)
        return pd.DataFrame(found, returns.columns.rename("market"), returns.columns)

    def horizons(self, days: Iterable[int] = (1, 10)) -> pd.DataFrame:
        """Each market's VaR and ES over so many days, as log losses in percent."""
        outlook, days = self._factors.outlook, checked_horizons(days)
        paths = outlook.paths({*days} - {1}, self._books.config.threads)
        rows, replacements = horizons.of_markets(self._factors, days, paths)
        for one in replacements:
            _log.warning("%s: %s", one.subject, one.text)
        return pd.DataFrame(rows)

    def systemic(self) -> pd.DataFrame:
        """Each market's MES, long-run MES, ΔCoVaR and any SRISK, as in that table."""
        return systemic.measure(self._factors, self._books.data, self._books.config)

    def book(
        self,
        positions: str | Mapping[str, Any],
        *,
        currency: str = "",
        level: float = 0.99,
        columns: Iterable[str] = (),
    ) -> Book:
        """A book of the workspace by its name, or any positions as the config would give them.

        A named one has its own ``currency`` and ``level``, and its positions as they stand now.
        ``columns`` are further ones of its file, to group by.
        """
        books, day = self._books, self._factors.outlook.day
        if not isinstance(positions, str):
            if not re.fullmatch("([A-Z]{3})?", currency):
                raise InputError(f"currency should be a code such as USD, not {currency!r}")
            held = Held(lots_of(positions, currency))
            return Book(self._factors, books, held, "the book", currency, level)
        if positions not in books.config.books:
            names = ", ".join(books.config.books) or "none"
            raise InputError(f"there is no book {positions!r}; the config has {names}")
        own = Positions(books, positions, columns)
        about = f"books.{positions}", own.book.currency, own.book.level
        return Book(self._factors, books, own.held(day), *about, _hedged=own.hedged)
