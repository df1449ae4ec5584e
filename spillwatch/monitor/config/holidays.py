"""A table under ``[calendars]``: where an exchange departs from the library's calendar."""

from contextlib import suppress
from datetime import date
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from spillwatch.alerts.events import Settings


def _day(value: object) -> date:
    with suppress(ValueError):
        if 1900 <= (day := date.fromisoformat(str(value))).year < 2200:
            return day
    raise ValueError(f"should be a date such as 2027-01-01, not {str(value)!r}")


_Day = Annotated[date, BeforeValidator(_day)]


class Holidays(Settings):
    """Of one exchange."""

    holidays: list[_Day] = Field(default=[], description="days on which it is shut")
    trading_days: list[_Day] = Field(default=[], description="days on which it is open")
    complete_until: _Day | None = Field(
        default=None, description="past the calendar's end, the lists are whole up to this date"
    )

    @model_validator(mode="after")
    def _has_each_day_once(self) -> Self:
        for day in sorted({*self.holidays} & {*self.trading_days}):
            raise ValueError(f"{day} is both a holiday and a trading day")
        return self
