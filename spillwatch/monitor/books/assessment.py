"""Each book's risk at a close, as rows of ``books``, ``contributions`` and ``stress``."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.alerts.facts import Absence, BookReading, Risk
from spillwatch.errors import InputError
from spillwatch.estimators.risk.books import measure
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.estimators.risk.pool import Exposure, Pool
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.books.positions import Positions
from spillwatch.monitor.books.settings import USUAL_STRESS, Stress
from spillwatch.monitor.contagion import Closing
from spillwatch.monitor.outlook import Regimes
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import LONGEST_SPAN, Panel

_log = logging.getLogger(__name__)


@dataclass
class Assessment:
    """Of all books. One that cannot be measured has only a reading, which says why."""

    readings: list[BookReading] = field(default_factory=list)
    rows: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # by table

    def tables(self, day: date) -> dict[str, pd.DataFrame]:
        """The rows, dated."""
        return {name: pd.DataFrame(rows).assign(date=day) for name, rows in self.rows.items()}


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
    regimes: Regimes | Pool | Exposure,
    values: Mapping[str, float],
    columns: NDArray[Any],
    stress: Stress,
) -> float:
    """The expected loss in money."""
    high = {name.casefold() for name in (values if stress.high == "all" else stress.high)}
    forced = np.array([market.casefold() in high for market in values])
    return -float(np.dot(list(values.values()), regimes.stressed(columns, stress.factor, forced)))


def assess(
    workspace: Workspace, data: MarketData, closing: Closing, absences: Mapping[str, Absence]
) -> Assessment:
    """A book's fault holds up neither the markets' figures nor another book's."""
    found, day = Assessment(), closing.checkpoint.date
    for name, book in workspace.config.books.items():
        try:
            values = Positions(workspace, name, data).on(day)
            columns = columns_of(name, values, closing.panel)
        except InputError as error:
            _log.warning("The book %s has no figures on %s: %s", name, day, error)
            found.readings.append(BookReading(name, book, None, str(error)))
            continue
        stale = [market for market in values if absences[market].days]
        if stale:
            _log.warning("The book %s holds %s, without a close on %s", name, ", ".join(stale), day)
        stresses = workspace.config.stress or USUAL_STRESS
        tables = _tables(closing, values, columns, stresses) if values else {}
        for table, rows in tables.items():
            found.rows.setdefault(table, []).extend({"book": name} | row for row in rows)
        at_level = [row for row in tables.get("books", ()) if row["level"] == book.level]
        risk = Risk(at_level[0]["var_money"], at_level[0]["es_money"]) if values else Risk(0, 0)
        found.readings.append(BookReading(name, book, risk, "", {m: absences[m] for m in stale}))
    return found


def _tables(
    closing: Closing,
    values: Mapping[str, float],
    columns: NDArray[Any],
    stresses: Mapping[str, Stress],
) -> dict[str, list[dict[str, Any]]]:
    amounts = np.array(list(values.values()))
    risk = measure(amounts, closing.outlook.scenarios(columns))
    full, calm = (measure(amounts, one).es_money for one in closing.regimes.scenarios(columns))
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
            | {"loss": stress_loss(closing.regimes, values, columns, one)}
            for name, one in stresses.items()
        ],
        "book_quantiles": [{"points": risk.quantiles.tolist()}],
    }
