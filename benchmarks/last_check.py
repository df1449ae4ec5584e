"""How often the last check replaces a figure on the backtest's panels: the count in docs/risk.md.

    SPILLWATCH_DATA=DIR python -m benchmarks.last_check [PANEL]...

The markets' next closes are checked on each day of forecasts.py. Its two books, and ten days of
the books and the markets, are checked on each fifth.
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd

from benchmarks.forecasts import evenings, two_books
from benchmarks.replays import PANELS, in_parallel, panel, segment, segments
from spillwatch.estimators.risk.levels import TAILS
from spillwatch.estimators.risk.statistics import tick_loss
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books import figures, horizons
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.valuation import Leg, Position

EACH, DAYS = 5, 10
NO_RATES = MarketData(pd.DataFrame(index=pd.DatetimeIndex([])), {})


def further(forecast):
    """By kind: how many were checked, and those that were replaced."""
    data, outlook = forecast.panel, Outlook.of(forecast, 0)
    factors, paths = Factors(outlook, NO_RATES, data), outlook.paths({DAYS})
    held = [
        [Position(market, Leg(market), value, {}) for market, value in book.items()]
        for book in two_books([*np.array(data.markets)[outlook.live]]).values()
    ]
    books = [*figures.measure(factors, held)]
    later = horizons.of_books(factors, books, [DAYS], paths)
    return {
        "markets, ten days": (outlook.live.sum(), horizons.of_markets(factors, [DAYS], paths)[1]),
        "books": (len(books), [book.replaced for book in books if book.replaced]),
        "books, ten days": (len(books), [one for _, own in later for one in own]),
    }


def count(file):
    data = panel(file)
    first, stop = int(data.dates.searchsorted(PANELS[file])), len(data.dates)
    moments = [one for job in segments(file, first, stop) for one in segment(*job).moments]
    checked, replaced, lines, losses = Counter(), Counter(), [], []
    for day, (forecast, _) in enumerate(evenings(data, first, stop, moments, data.ranges), first):
        found = {"markets": (len(data.markets), forecast.replacements)}
        for kind, (tried, own) in (found | (further(forecast) if day % EACH == 0 else {})).items():
            checked[kind] += int(tried)
            replaced[kind] += len(own)
            lines += (f"  {data.dates[day - 1].date()}, {kind}: {o.market} {o.text}" for o in own)
        losses.append(tick_loss(data.returns[day, :, None], forecast.figures[:, :3], TAILS))
    tick = ", ".join(f"{one:.6f}" for one in np.nanmean(losses, axis=(0, 1)))
    return checked, replaced, "\n".join([f"{file}: tick losses {tick}", *lines])


if __name__ == "__main__":
    checked, replaced = Counter(), Counter()
    for *counts, text in in_parallel(count, [(file,) for file in sys.argv[1:] or PANELS]):
        checked, replaced = checked + counts[0], replaced + counts[1]
        print(text, flush=True)
    for kind, number in checked.items():
        print(f"{kind}: {replaced[kind]} of {number:,} forecasts")
