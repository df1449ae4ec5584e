"""The child process of `binary`: a request on stdin, rows of text on stdout, a cause on stderr."""

import ast
import contextlib
import json
import os
import sys
from collections.abc import Iterator
from datetime import datetime
from typing import Any

_MOST_MEMORY = 2**32  # bytes
_BATCH = 200_000  # cells

_Row = tuple[str, int, int, list[str]]


def _text(value: object) -> str:
    """A typed cell as text that can be read in only one way."""
    if isinstance(value, datetime):
        return value.isoformat()
    if value is None or isinstance(value, str):
        return value or ""
    text = str(value).removesuffix(".0")
    # Three decimals could pass for a group of thousands.
    return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text


def _check_size(rows: int, columns: int, limits: dict[str, int]) -> None:
    for size, name in (columns, "columns"), (rows, "rows"), (rows * columns, "cells"):
        if size > (limit := limits[f"MOST_{name.upper()}"]):
            raise ValueError(f"it is over the limit of {limit:,} {name}")


def _workbook(path: str, wanted: str | None, limits: dict[str, int]) -> Iterator[_Row]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with open(path, "rb") as file:  # noqa: PTH123
        book = CalamineWorkbook.from_filelike(file)
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if (
            sheet.name.casefold() == wanted.casefold()
            if wanted
            else (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        )
    ]
    if not names:
        raise ValueError(f"pass --sheet with one of {book.sheet_names}")
    for name in names:
        sheet = book.get_sheet_by_name(name)
        _check_size(sheet.height, sheet.width, limits)
        first = sheet.start[0] + 1 if sheet.start else 1
        for number, row in enumerate(sheet.to_python(), first):
            yield name, len(book.sheet_names), number, [_text(value) for value in row]


def _parquet(path: str, limits: dict[str, int]) -> Iterator[_Row]:
    import duckdb

    settings: dict[str, Any] = {"autoinstall_known_extensions": False, "threads": 1}
    with duckdb.connect(config=settings) as connection:
        groups = connection.table_function("parquet_metadata", [path])
        unpacked = groups.aggregate("sum(total_uncompressed_size)").fetchall()[0][0] or 0
        if unpacked > limits["LARGEST_UNPACKED"]:
            raise ValueError(f"it unpacks to over {limits['LARGEST_UNPACKED'] >> 20} MiB")
        # As declared: even counting the rows takes a time in proportion to them.
        sizes = groups.aggregate("max(row_group_num_rows::HUGEINT) AS size", "row_group_id")
        declared = sizes.aggregate("sum(abs(size))").fetchall()[0][0] or 0
        table = connection.read_parquet(path)
        _check_size(declared, len(table.columns), limits)
        notes = connection.table_function("parquet_kv_metadata", [path]).select("key", "value")
        pandas = json.loads(dict(notes.fetchall()).get(b"pandas", "{}"))
        # Parquet holds instants in UTC. Only pandas' note says in which zone they are midnights.
        zones = {
            column["field_name"]: (column.get("metadata") or {}).get("timezone")
            for column in pandas.get("columns", [])
        }

        def as_text(name: str, kind: str) -> duckdb.Expression:
            column = duckdb.SQLExpression('"' + name.replace('"', '""') + '"')
            if kind != "TIMESTAMP WITH TIME ZONE":
                return column.cast(duckdb.dtype("VARCHAR")) if kind == "FLOAT" else column
            zone = zones.get(name) or "UTC"
            local = duckdb.FunctionExpression("timezone", duckdb.ConstantExpression(zone), column)
            form = duckdb.ConstantExpression("%Y-%m-%d %H:%M:%S" + "Z" * (zone == "UTC"))
            return duckdb.FunctionExpression("strftime", local, form)

        headers = _header_rows(table.columns)
        for header in headers:
            yield "", 1, 0, header
        single = [str(kind) == "FLOAT" for kind in table.types]
        connection.execute(
            table.select(*map(as_text, table.columns, map(str, table.types))).sql_query()
        )
        number = 0
        while rows := connection.fetchmany(_BATCH // len(single) + 1):
            for row in rows:
                number += 1
                # Single precision comes as its shortest text: 9161.13, not 9161.1298828125.
                values = (float(x) if s and x else x for x, s in zip(row, single, strict=True))
                yield "", 1, number, [_text(value) for value in values]


def _header_rows(names: list[str]) -> list[list[str]]:
    """pandas writes a two-level column as the text of a tuple."""
    levels: list[tuple[str, ...]] = []
    for name in names:
        levels.append(("", "date" if name.startswith("__index_level_") else name))
        if name.startswith("('"):
            with contextlib.suppress(ValueError, SyntaxError):
                first, second = ast.literal_eval(name)
                levels[-1] = (str(first), str(second)) if second else ("", str(first))
    return [list(row) for row in zip(*levels, strict=True)]


def main() -> None:
    """Serve one request. The last line of stderr is the cause for status 2, and an errno for 3."""
    request = json.load(sys.stdin)
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY, _MOST_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    path, limits = request["path"], request["limits"]
    parquet = request["form"] == "Parquet"
    room = 2 * limits["LARGEST_UNPACKED"]  # repeated text is stored once, but written out each time
    try:
        for row in _parquet(path, limits) if parquet else _workbook(path, request["sheet"], limits):
            room -= sys.stdout.write(json.dumps(row) + "\n")
            if max(map(len, row[3]), default=0) > (longest := limits["LONGEST_CELL"]):
                raise ValueError(
                    f"row {row[2]} has a cell over the limit of {longest:,} characters"
                )
            if room < 0:
                raise ValueError(f"it unpacks to over {limits['LARGEST_UNPACKED'] >> 20} MiB")
        sys.stdout.flush()
    except Exception as error:
        if isinstance(error, OSError) and error.errno in request["full_disk"]:
            print(error.errno, file=sys.stderr, flush=True)
            os._exit(3)  # Python's own ending would try the output again
        print(" ".join(str(error).replace(path, "").split())[:300], file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
