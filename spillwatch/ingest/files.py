"""Files as they arrive, from a path, a folder or a URL, read into checked tables."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spillwatch.errors import InputError
from spillwatch.ingest.checks import check_kind, check_not_yields
from spillwatch.ingest.codes import without_codes, without_stray_prices
from spillwatch.ingest.formats import unpack
from spillwatch.ingest.grid import Origin
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading.bounds import NoTable
from spillwatch.ingest.reading.table import tables
from spillwatch.ingest.table import Table
from spillwatch.ingest.text import read_bytes
from spillwatch.ingest.units import in_stored_unit

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InputFile:
    """One file's bytes, and how to read them."""

    origin: Origin
    content: bytes
    options: Options


def data_files(folder: Path) -> list[Path]:
    """The data files in a folder and below it. Hidden files and other suffixes are passed over."""
    paths = (path for path in folder.rglob("*") if unpack.has_data_suffix(path))
    return sorted(p for p in paths if p.is_file() and not unpack.is_hidden(p.relative_to(folder)))


def from_paths(paths: Sequence[Path], options: Options) -> Iterator[InputFile]:
    """The named files, and those in the named folders."""
    for path in paths:
        is_folder = path.is_dir()
        files = data_files(path) if is_folder else [path]
        if not files:
            raise InputError(f"{path}: holds no CSV, Parquet, workbook or archive")
        for file in files:
            yield InputFile(unpack.origin_of(str(file), file, is_folder), read_bytes(file), options)


def read(file: InputFile, names: Names, units: Mapping[str, str]) -> list[Table]:
    """The file's tables, checked, their markets named and their values in the stored unit."""
    options, found = file.options, []
    for grid in unpack.grids(file.origin, file.content, options):
        try:
            found.append(list(tables(grid, options, names.__contains__)))
        except NoTable:
            if not grid.origin.optional:
                raise
            _log.warning("%s: skipped, as it holds no dates", grid.origin.source)
    if not found and not file.origin.optional:
        raise InputError(f"{file.origin.source}: found no rows with a date and values")
    every = [replace(one, kind=options.kind, force=options.force) for own in found for one in own]
    flags = frozenset[str]().union(*(table.flags for table in every))
    read = []
    for table in _named([replace(table, flags=flags) for table in every], options, names):
        table = without_codes(table)
        check_not_yields(table)
        table = without_stray_prices(table)
        if not (held := table.values.notna().any().to_numpy()).any():
            raise InputError(f"{table.origin.source}: holds no numbers but codes for gaps")
        table = table if held.all() else table.select(slice(None), held)
        check_kind(table)
        read += in_stored_unit(table, options, units)
    return read


def _named(found: list[Table], options: Options, names: Names) -> Iterator[Table]:
    asked = None if options.market is None else names.of_heading(options.market.strip())
    if asked == "":
        raise InputError("--market takes a name")
    several = len({market for table in found for market in table.values.columns}) > 1
    given = False
    for table in found:
        source = table.origin.source
        if asked and not several:
            markets = [asked] * table.values.shape[1]
        else:
            markets = [
                names.of_heading(_bare(name)) if name else names.of_file(table.origin.stem, source)
                for name in table.values.columns
            ]
        values = table.values.set_axis(markets, axis=1)
        for name in values.columns[values.columns.duplicated()][:1]:
            if table.understood["layout"].startswith("long"):
                raise InputError(f"{source}: the market {name!r} is spelled in two ways")
            raise InputError(f"{source}: the market {name!r} has two columns")
        kept = values.notna().any().to_numpy() & (np.array(markets) == asked if asked else True)
        if kept.any():
            given = True
            named = replace(table, values=values)
            yield named if kept.all() else named.select(slice(None), kept)
    if found and not given:
        source = found[0].origin.source
        if asked and several:
            raise InputError(
                f"{source}: holds several markets, and none is {asked!r}. If its columns are one "
                "market's quotes, pick the close with --column"
            )
        raise InputError(f"{source}: holds no numbers")


def _bare(name: str) -> str:
    """Without the apostrophe that keeps a name from running as a formula, as `export` writes it."""
    return re.sub(r"^'(?=[-=+@])", "", name)
