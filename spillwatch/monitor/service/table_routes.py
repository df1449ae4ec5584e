"""A read-only route for each table, with paging that new rows do not disturb."""

import base64
from collections.abc import Callable, Mapping
from datetime import date, datetime
from types import GenericAlias
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, create_model

from spillwatch.storage import names, tables, versions
from spillwatch.storage.database import Database

_Whole = Annotated[int, Field(ge=0, lt=2**63)]
_TYPES: dict[str, Any] = {
    "DATE": date,
    "TIMESTAMP": datetime,
    "VARCHAR": str,
    "DOUBLE": float,
    "BOOLEAN": bool,
    "INTEGER": _Whole,
    "BIGINT": _Whole,
}
_FILTERS = (
    "market",
    "book",
    "subject",
    "measure",
    "level",
    "rule",
    "state",
    "severity",
    "model",
    "parameter",
    "series",
    "channel",
    "flag",
    "scenario",
    "mark",
    "action",
    "days",
    "cause",
    "grouped_by",
)


class _Paging(BaseModel):
    model_config = ConfigDict(extra="forbid")  # a mistyped filter must not return everything

    limit: int = Field(default=1000, ge=1, le=10_000, description="Rows in a page.")
    cursor: str | None = Field(default=None, description="The last page's `next`.")


def add(router: APIRouter, database: Database) -> None:
    """Add ``/api/v1/TABLE`` for each table."""
    for name, columns in tables.columns().items():
        types = {column: _TYPES[kind] for column, (kind, _) in columns.items()}
        fields: dict[str, Any] = {
            column: (types[column] | None if nullable else types[column], ...)
            for column, (_, nullable) in columns.items()
        }
        row: Any = create_model(f"{name.title()}Row", **fields)
        page = create_model(f"{name.title()}Page", rows=(list[row], ...), next=(str | None, ...))
        router.get(
            f"/api/v1/{name}",
            response_model=page,
            operation_id=name,
            summary=f"The table {name}",
            description=f"Ordered by {', '.join(tables.KEYS[name])}. `next` is null at the end.",
        )(_reader(database, name, types))


def _reader(database: Database, name: str, types: Mapping[str, Any]) -> Callable[..., object]:
    filters: dict[str, Any] = {one: (types[one] | None, None) for one in _FILTERS if one in types}
    dates: dict[str, Any] = {
        "since": (date | None, Field(default=None, alias="from", description="The first date.")),
        "until": (date | None, Field(default=None, description="The last date.")),
    }
    others = dates if "date" in types else {}
    if name in versions.TABLES:
        others["as_published"] = bool, Field(default=False, description="Each day's first version.")
    query = create_model("Query", __base__=_Paging, **filters, **others)
    key = tables.KEYS[name]
    key_types: Any = GenericAlias(tuple, tuple(types[column] for column in key))
    cursor: TypeAdapter[Any] = TypeAdapter(key_types)

    def read(asked: Annotated[query, Query()]) -> object:  # type: ignore[valid-type]
        given: dict[str, Any] = dict(asked)
        try:
            after = given["cursor"] and cursor.validate_json(
                base64.urlsafe_b64decode(given["cursor"])
            )
        except ValueError:
            raise HTTPException(422, "cursor: not the `next` of a page of this table") from None
        equal = {one: given[one] for one in filters if given[one] is not None}
        period, limit = (given.get("since"), given.get("until")), given["limit"]
        for one in equal.keys() & {"market", "subject"}:
            equal[one] = names.former(database).get(equal[one], equal[one])
        source = database.as_published() if given.get("as_published") else database
        rows = tables.read_page(source, name, equal, period, after, limit + 1)
        following = None
        if len(rows) > limit:
            last = tuple(rows[limit - 1][column] for column in key)
            following = base64.urlsafe_b64encode(cursor.dump_json(last)).decode()
        return {"rows": rows[:limit], "next": following}

    return read
