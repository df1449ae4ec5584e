"""The config's tables ``[books]`` and ``[stress]``."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from spillwatch.alerts.books import Limits
from spillwatch.alerts.events import Settings
from spillwatch.ingest.options import DateOrder, DecimalMark, Options


class Book(Limits):
    """Values in money by market, negative if short; or such tables by date; or a file of them."""

    positions: dict[str, object] = Field(default_factory=dict)
    file: str = ""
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
    def dated(self) -> dict[date, dict[str, float]]:
        """``positions`` by the date from which they hold."""
        return _by_date(self.positions)

    @field_validator("positions")
    @classmethod
    def _are_amounts(cls, positions: dict[str, object]) -> dict[str, object]:
        _by_date(positions)
        return positions

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.positions) == bool(self.file):
            raise ValueError("needs either positions or a file")
        keys = self.model_fields_set & Options.model_fields.keys()
        if keys and self.positions:
            raise ValueError(f"{min(keys)} says how to read a file, but the book has none")
        return self


def _by_date(positions: dict[str, object]) -> dict[date, dict[str, float]]:
    tables = {day: own for day, own in positions.items() if isinstance(own, dict)}
    if not tables or len(tables) < len(positions):
        tables = {date.min.isoformat(): positions}
    for own in tables.values():
        for market, value in own.items():
            if type(value) not in (int, float) or not abs(value) < 1e30:
                raise ValueError(f"{market!r} should have an amount of money, not {value!r}")
    return {date.fromisoformat(day): own for day, own in tables.items()}


class Stress(Settings):
    """A move of the common factor, with some markets forced into high exposure."""

    market_keys = ("high",)

    factor: float = Field(ge=-100, le=100)  # its log return in percent
    high: list[str] | Literal["all"] = Field(default_factory=list)


USUAL_STRESS = {"fall": Stress(factor=-5.0), "fall_with_contagion": Stress(factor=-5.0, high="all")}
