"""What a user can say about files: the flags of ``ingest``, and the keys of a source."""

from collections.abc import Collection, Iterator
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from spillwatch.records import Kind, RateKind

DateOrder = Literal["ymd", "dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
Scale = Literal["percent", "decimal"]
Compounding = Literal["log", "simple"]

LONGEST_MATURITY = 100  # years
_OF_KINDS = {"scale": ("returns", "yields"), "compounding": ("returns",), "maturity": ("yields",)}
_NOTHING_TO_APPLY_TO = {
    "encoding": "no file is text",
    "sheet": "no file is a workbook",
    "date_order": "each date begins with its year",
    "language": "no date has a month's name",
    "timezone": "no date has a time of day after midnight",
}


class Options(BaseModel):
    """Whatever is left unsaid is worked out from the content."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    kind: Kind | RateKind = "prices"
    market: str | None = None
    scale: Scale | None = None
    compounding: Compounding | None = None
    maturity: float | None = Field(default=None, gt=0, le=LONGEST_MATURITY)  # of yields
    force: bool = False

    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    wide: bool = False
    date_column: str | None = None
    market_column: str | None = None
    column: list[str] = Field(default_factory=list)
    skip_column: list[str] = Field(default_factory=list)

    date_order: DateOrder | None = None
    language: str | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None

    def without_effect(self, used: Collection[str] | None) -> Iterator[tuple[str, str]]:
        """Each option that no file had a use for, and why. ``used`` is as in `Table.flags`.

        Without it, these are only the options that others rule out.
        """
        for name, kinds in _OF_KINDS.items():
            if getattr(self, name) and self.kind not in kinds:
                yield name, f"it describes {' or '.join(kinds)}; pass --kind {kinds[0]} too"
        if self.wide and self.market_column:
            yield "market_column", "with --wide each column is a market"
        if used is None:
            return
        for name, why in _NOTHING_TO_APPLY_TO.items():
            if getattr(self, name) and name not in used:
                yield name, why
        for column in self.skip_column:
            if f"skip_column {column}" not in used:
                yield "skip_column", f"no column has the heading or number {column!r}"


class Source(Options):
    """A place that ``update`` collects from."""

    folder: str | None = None  # relative to the workspace
    pattern: str = Field(default="*", min_length=1)
    settle: float = Field(default=2.0, ge=0, le=3600)  # seconds without a write

    url: str | None = Field(default=None, pattern=r"^(?i:https?)://.")
    headers: dict[str, str] = Field(default_factory=dict)
    timeout: float = Field(default=60.0, gt=0, le=86400)  # seconds for one try
    retries: int = Field(default=3, ge=0, le=100)

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.folder is None) == (self.url is None):
            raise ValueError("needs either a folder or a url")
        return self
