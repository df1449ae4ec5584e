"""Each book's risk at a close, as rows of ``books``, ``contributions`` and ``stress``."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.alerts.books import BookReading
from spillwatch.alerts.facts import Risk
from spillwatch.errors import InputError
from spillwatch.estimators.risk.books import measure
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books.positions import Positions, record
from spillwatch.monitor.config.books import USUAL_STRESS, Stress
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import LONGEST_SPAN, JointForecast, Panel
from spillwatch.storage.provenance import Holding

_log = logging.getLogger(__name__)


def columns_of(book: str, markets: Collection[str], panel: Panel) -> NDArray[Any]:
    """Where the markets stand in the panel. A book with any other has no figures at all."""
    places = {market: column for column, market in enumerate(panel.markets)}
    for market in markets:
        if market not in places:
            cause = "is left out of the model"
        elif panel.spans[-1, places[market]] - panel.ahead[places[market]] >= LONGEST_SPAN:
            cause = f"has had no close for {LONGEST_SPAN} days"
        else:
            continue
        raise InputError(f"books.{book}: on {panel.dates[-1].date()}, {market!r} {cause}")
    return np.array([places[market] for market in markets], int)


def stress_loss(
    stressed: Callable[..., NDArray[Any]],
    values: Mapping[str, float],
    columns: NDArray[Any],
    stress: Stress,
) -> float:
    """The expected loss in money. ``stressed`` is as in `JointForecast`."""
    high = {name.casefold() for name in (values if stress.high == "all" else stress.high)}
    forced = np.array([market.casefold() in high for market in values])
    return -float(np.dot(list(values.values()), stressed(columns, stress.factor, forced)))


def assess(
    workspace: Workspace, data: MarketData, forecast: JointForecast, records: Mapping[str, Holding]
) -> tuple[dict[str, pd.DataFrame], list[BookReading]]:
    """The rows by table, and a reading of each book. One book's fault holds up no other.

    ``records`` has the positions that each book was given for this day before.
    """
    found, readings = defaultdict[str, list[dict[str, Any]]](list), []
    day, absences = forecast.panel.dates[-1].date(), stored_data.absences(data, forecast.panel)
    for name, book in workspace.config.books.items():
        try:
            positions = Positions(workspace, name, data)
            values = positions.values(held := positions.held(day, records.get(name)), day)
            columns = columns_of(name, values, forecast.panel)
        except InputError as error:
            _log.warning("The book %s has no figures on %s: %s", name, day, error)
            readings.append(BookReading(name, book, None, str(error), {}))
            continue
        found["holdings"].append(record(day, name, held))
        stale = [market for market in values if absences[market].days]
        if stale:
            _log.warning("The book %s holds %s, without a close on %s", name, ", ".join(stale), day)
        stresses = workspace.config.stress or USUAL_STRESS
        tables = _tables(forecast, values, columns, stresses) if values else {}
        for table, rows in tables.items():
            found[table] += ({"date": day, "book": name} | row for row in rows)
        at_level = [row for row in tables.get("books", ()) if row["level"] == book.level]
        risk = Risk(at_level[0]["var_money"], at_level[0]["es_money"]) if values else Risk(0, 0)
        readings.append(BookReading(name, book, risk, "", {m: absences[m] for m in stale}))
    return {table: pd.DataFrame(rows) for table, rows in found.items()}, readings


def _tables(
    forecast: JointForecast,
    values: Mapping[str, float],
    columns: NDArray[Any],
    stresses: Mapping[str, Stress],
) -> dict[str, list[dict[str, Any]]]:
    amounts = np.array(list(values.values()))
    risk = measure(amounts, forecast.scenarios(columns))
    both = forecast.with_and_without_contagion(columns)
    full, calm = (measure(amounts, one).es_money for one in both)
    share = np.where(full > 0, 1 - calm / np.where(full > 0, full, 1), np.nan)
    totals = {"gross": np.abs(amounts).sum(), "net": amounts.sum()}
    figures = ("var", "es", "var_money", "es_money")
    return {
        "books": [
            {"level": level, "contagion_share": share[row], **totals}
            | {name: getattr(risk, name)[row] for name in figures}
            for row, level in enumerate(LEVELS)
        ],
        "contributions": [
            {"level": level, "market": market, "value": value, "es_money": part}
            for level, parts in zip(LEVELS, risk.contributions, strict=True)
            for (market, value), part in zip(values.items(), parts, strict=True)
        ],
        "stress": [
            {"scenario": name, "factor": one.factor}
            | {"loss": stress_loss(forecast.stressed, values, columns, one)}
            for name, one in stresses.items()
        ],
        "book_quantiles": [{"points": risk.quantiles.tolist()}],
    }
