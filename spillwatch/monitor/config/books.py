"""The config's tables ``[books]`` and ``[stress]``."""

import re
from collections.abc import Collection, Mapping
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from spillwatch.alerts.books import Limits
from spillwatch.alerts.events import Settings
from spillwatch.ingest.options import DateOrder, DecimalMark, Options
from spillwatch.records import Lot

_LOT_KEYS = ("value", "quantity", "currency", "hedged")


class Book(Limits):
    """Positions by market, negative if short; or such tables by date; or a file of them."""

    positions: dict[str, object] = Field(default_factory=dict)
    file: str = ""
    currency: str = Field(
        default="", pattern="^([A-Z]{3})?$", description="the base; without one, no rate counts"
    )
    hedged: list[str] | bool = Field(default=False, description="these markets, or true for all")
    groups: list[str] = Field(default=[], description="columns to publish the risk by")
    # As the flags of ``ingest``, for a file that leaves a doubt.
    sheet: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    date_column: str | None = None
    market_column: str | None = None
    column: str | None = None
    skip_column: list[str] = Field(default_factory=list)
    date_order: DateOrder | None = None
    language: str | None = None
    decimal: DecimalMark | None = None

    @property
    def options(self) -> Options:
        """How to read ``file``."""
        keys = self.model_dump(include=Options.model_fields.keys() - {"column"})
        return Options(**keys, column=[self.column] if self.column else [])

    @property
    def columns(self) -> list[str]:
        """Those that it is grouped by."""
        return list(dict.fromkeys([*self.groups, *self.limits]))

    @property
    def dated(self) -> dict[date, list[Lot]]:
        """``positions`` by the date from which they hold."""
        tables = {day: own for day, own in self.positions.items() if isinstance(own, dict)}
        is_dated = len(tables) == len(self.positions) and not any(
            isinstance(own.get(key), int | float)
            for own in tables.values()
            for key in _LOT_KEYS[:2]
        )
        return {
            date.fromisoformat(day): [
                lot(m, one, self.currency, self.columns) for m, one in own.items()
            ]
            for day, own in (tables if is_dated else {str(date.min): self.positions}).items()
        }

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.positions) == bool(self.file):
            raise ValueError("needs either positions or a file")
        keys = self.model_fields_set & Options.model_fields.keys()
        if keys and self.positions:
            raise ValueError(f"{min(keys)} says how to read a file, but the book has none")
        if self.hedged and not self.currency:
            raise ValueError("hedged needs the book's currency")
        if self.currency == "GBX":
            raise ValueError("currency should be GBP, not pence")
        _ = self.dated
        return self


def lot(market: str, given: object, base: str, columns: Collection[str] | None) -> Lot:
    """From an amount of money, or a table. Its other keys must be ``columns``, if there are any."""
    own = dict(given) if isinstance(given, Mapping) else {"value": given}
    labels: dict[str, Any] = {key: own.pop(key) for key in [*own] if key not in _LOT_KEYS}
    for key, label in labels.items():
        if not isinstance(label, str) or (columns is not None and key not in columns):
            raise ValueError(
                f"{market!r} has {key!r}, which is none of {', '.join(_LOT_KEYS)}, nor a text "
                "that groups lists"
            )
    amount, currency = own.get("value", own.get("quantity")), own.get("currency", "")
    if ("value" in own) == ("quantity" in own):
        raise ValueError(f"{market!r} should have either a value or a quantity")
    if isinstance(amount, bool) or not isinstance(amount, int | float) or not abs(amount) < 1e30:
        raise ValueError(f"{market!r} should have an amount of money, not {amount!r}")
    if not (isinstance(currency, str) and re.fullmatch("([A-Z]{3})?", currency)):
        raise ValueError(f"{market!r} should have a currency such as USD, not {currency!r}")
    if not isinstance(hedged := own.get("hedged", False), bool):
        raise ValueError(f"{market!r} should be hedged true or false, not {hedged!r}")
    if (currency or hedged) and not base:
        raise ValueError(f"{market!r} has a currency or a hedge, so the book needs a currency too")
    return Lot(market, float(amount), "quantity" in own, currency, "", hedged, labels)


class Stress(Settings):
    """A move of the common factor, with some markets forced into high exposure."""

    market_keys = ("high",)

    factor: float = Field(ge=-100, le=100)  # its log return in percent
    high: list[str] | Literal["all"] = Field(default_factory=list)


USUAL_STRESS = {"fall": Stress(factor=-5.0), "fall_with_contagion": Stress(factor=-5.0, high="all")}
