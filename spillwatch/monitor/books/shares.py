"""Whether a book's quantities may count other shares than their markets' closes do."""

import math
from datetime import date
from functools import cache, partial

from spillwatch.ingest.reading.splits import JUMP
from spillwatch.monitor.books.positions import Held
from spillwatch.monitor.books.valuation import Valuer
from spillwatch.storage import observations
from spillwatch.storage.books import last_day
from spillwatch.storage.database import Database


class Shares:
    """On one day. A position in such doubt may be worth half of what it should be, or twice."""

    def __init__(self, database: Database, valuer: Valuer, day: date) -> None:
        self._names, self._data, self._day = valuer.names, valuer.data, day
        self._eve = cache(partial(last_day, database))
        self._rescaled = cache(partial(observations.rescaled, database))

    def in_doubt(self, book: str, held: Held, dated: date) -> list[str]:
        """A sentence for each such market. ``dated`` is the date of the positions."""
        if not (now := self._quantities(held)):
            return []
        found, absorbed = [], self._data.absorbed_splits
        for day, market in sorted([*self._data.splits, *absorbed]):
            if held.date or market not in now or day > self._day:
                continue
            before = self._eve(day).holdings.get(book)
            if before and self._quantities(Held.of(before)).get(market) == now[market]:
                found.append(
                    f"{market} has split on {day}, and its quantity has not changed; give it in "
                    "the new shares, or date the positions"
                )
        for market, ratio in self._rescaled(dated).items() if dated < self._day else ():
            declared = math.prod(r for (on, m), r in absorbed.items() if m == market and on > dated)
            if market in now and min(abs(math.log(ratio / one)) for one in (1, declared)) > JUMP:
                found.append(
                    f"the closes of {market} were divided by {ratio:.3g} after its quantity was "
                    "given; declare that with `spillwatch split`, or renew the positions"
                )
        return found

    def _quantities(self, held: Held) -> dict[str, float]:
        found: dict[str, float] = {}
        for lot in (lot for lot in held.lots if lot.in_units and lot.amount):
            market = self._names.of_heading(lot.name)
            found[market] = found.get(market, 0) + lot.amount
        return found
