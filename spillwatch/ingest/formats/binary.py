"""Workbooks and Parquet, read in a process of their own.

Their parsers are native code that takes a file's stated sizes on trust. A damaged file can make
one abort or take all memory; in a child, that becomes a refusal.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import IO, Any, Literal

from spillwatch.errors import FULL_DISK, InputError, unwritable
from spillwatch.ingest import limits
from spillwatch.ingest.grid import Grid, Origin, blocks_of

_PATIENCE = 600  # seconds
_WORKER = Path(__file__).with_name("binary_worker.py")


def grids(
    origin: Origin, content: bytes, form: Literal["workbook", "Parquet"], sheet: str | None
) -> Iterator[Grid]:
    """A grid for the Parquet table, or for each visible sheet, or for the ``sheet`` asked for."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        path = Path(folder, "input")
        path.write_bytes(content)
        bounds = {name: value for name, value in vars(limits).items() if name.isupper()}
        request = {"form": form, "path": str(path), "sheet": sheet, "limits": bounds}
        try:
            child = subprocess.run(
                [sys.executable, "-P", _WORKER],
                input=json.dumps(request | {"full_disk": FULL_DISK}).encode(),
                stdout=output,
                stderr=subprocess.PIPE,
                timeout=_PATIENCE,
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"{origin.source}: still not read after {_PATIENCE} s") from None
        if child.returncode:
            told = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            if child.returncode == 3 and told.isdigit():
                raise unwritable(tempfile.gettempdir(), int(told))
            cause = told if child.returncode == 2 else "it is damaged, or too large to open"
            raise InputError(f"{origin.source}: cannot be read as {form}: {cause}")
        output.seek(0)
        yield from _sheets(replace(origin, form=form), output)


def _sheets(origin: Origin, output: IO[bytes]) -> Iterator[Grid]:
    """The worker writes a line of JSON for each row: sheet, number of sheets, row number, cells."""
    records: Iterator[list[Any]] = map(json.loads, output)
    for (name, count), rows in groupby(records, lambda record: record[:2]):
        own = origin
        if count > 1:
            own = replace(origin, source=f"{origin.source}, sheet {name!r}", optional=True)
            # "Sheet2" and "Tabelle 1" name no market.
            unnamed = name.rstrip("0123456789 ").isalpha() and name[-1].isdigit()
            own = own if unnamed and not name.isupper() else replace(own, stem=name)
        yield Grid.of(own, blocks_of(own, ((row[2], row[3]) for row in rows)))
