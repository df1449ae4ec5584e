"""Tables as CSV, JSON or Parquet."""

import json
import math
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from shutil import copyfileobj

import pandas as pd

from spillwatch.errors import InputError, unwritable
from spillwatch.storage.database import file_errors
from spillwatch.storage.tables import date_columns, write_parquet

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _with_iso_dates(table: pd.DataFrame) -> pd.DataFrame:
    days, moments = date_columns(table), table.select_dtypes("datetime").columns
    forms = {name: "%Y-%m-%d" if name in days else "%Y-%m-%dT%H:%M:%SZ" for name in moments}
    return table.assign(**{name: table[name].dt.strftime(form) for name, form in forms.items()})


def _write_csv(table: pd.DataFrame, path: str) -> None:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe keeps it text."""
    table = _with_iso_dates(table).copy()
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column) and len(column):
            text = column.astype("string")
            table[name] = text.mask(text.str.startswith(_FORMULA_STARTS, na=False), "'" + text)
    table.columns = pd.Index(
        ["'" * name.startswith(_FORMULA_STARTS) + name for name in table.columns]
    )
    table.to_csv(path, index=False, lineterminator="\n")


def _write_json(table: pd.DataFrame, path: str) -> None:
    """A list of objects. pandas' own writer would round the numbers."""
    records = [
        {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in row.items()
        }
        for row in _with_iso_dates(table).to_dict("records")
    ]
    Path(path).write_text(json.dumps(records) + "\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[pd.DataFrame, str], None]] = {
    "csv": _write_csv,
    "json": _write_json,
    "parquet": write_parquet,
}


def write(table: pd.DataFrame, file_format: str | None, output: Path | None) -> None:
    """Write to stdout, or to ``output`` whole or not at all. The suffix is the default format."""
    suffix = output.suffix.lower().removeprefix(".") if output else ""
    file_format = file_format or (suffix if suffix in _WRITERS else "csv")
    if file_format == "parquet" and output is None and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; name a file with -o FILE")
    _deliver(lambda path: _WRITERS[file_format](table, path), output)


def write_text(text: str, output: Path) -> None:
    """As UTF-8, whole or not at all."""
    _deliver(lambda path: Path(path).write_bytes(text.encode(errors="replace")), output)


def _deliver(fill: Callable[[str], object], output: Path | None) -> None:
    """Have ``fill`` write a draft, and put that at ``output`` or on stdout."""
    # Only a regular file is swapped into place; a device or a pipe is written through.
    swapped = output.resolve() if output and (output.is_file() or not output.exists()) else None
    try:
        with tempfile.TemporaryDirectory(dir=swapped.parent if swapped else None) as folder:
            draft = Path(folder, "table")
            with file_errors(output or draft):
                fill(str(draft))
            if swapped:
                draft.replace(swapped)
            elif output:
                output.write_bytes(draft.read_bytes())
            else:
                with draft.open("rb") as file:
                    copyfileobj(file, sys.stdout.buffer)
    except OSError as error:
        if not output or isinstance(error, BrokenPipeError):
            raise
        raise unwritable(output, error.errno) from None
