"""Tell a file's format from its first bytes, and open whatever it holds."""

import gzip
import io
import logging
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath, PurePosixPath

from spillwatch.errors import InputError
from spillwatch.ingest.formats import binary, delimited
from spillwatch.ingest.grid import Grid, Origin
from spillwatch.ingest.limits import LARGEST_UNPACKED, MOST_MEMBERS
from spillwatch.ingest.options import Options

_SUFFIXES = "csv|tsv|tab|txt|dat|prn|gz|zip|parquet|pq|xls|xlsx|xlsm|xlsb|ods"
_DATA_SUFFIX = re.compile(rf"(?:\.(?:{_SUFFIXES})\s*)+$", re.IGNORECASE)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DEEPEST = 2  # archives within archives
_STEP = 2**18  # bytes unpacked at a time
_SMALL = 2**26  # bytes
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError),
    *(RuntimeError, ValueError, OverflowError),
)
_log = logging.getLogger(__name__)


def is_hidden(name: PurePath) -> bool:
    """Whether a file in a folder or archive is the system's or an editor's own."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts)


def has_data_suffix(name: PurePath) -> bool:
    """Whether a file in a folder or archive is worth opening."""
    return bool(_DATA_SUFFIX.search(name.name))


def origin_of(source: str, name: PurePath, among_others: bool = False) -> Origin:
    """The origin of a file; a text file ``among_others`` may be a mere note."""
    optional = among_others and name.suffix.lower() == ".txt"
    return Origin(source, _DATA_SUFFIX.sub("", name.name).strip(), optional=optional)


def grids(origin: Origin, content: bytes, options: Options) -> Iterator[Grid]:
    """One grid for each text file, sheet or Parquet table in ``content``."""
    return _Unpacker(options).open(origin, content, 0)


class _Unpacker:
    """Opens one file, with one allowance of bytes for all that is nested in it."""

    def __init__(self, options: Options) -> None:
        self._options, self._room = options, LARGEST_UNPACKED

    def open(self, origin: Origin, content: bytes, depth: int) -> Iterator[Grid]:
        if depth > _DEEPEST:
            raise InputError(f"{origin.source}: archives are nested too deeply; unpack it first")
        if content.startswith(b"\x1f\x8b"):
            yield from self.open(origin, self._gunzip(origin, content), depth + 1)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._unzip(origin, content, depth)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            yield from binary.grids(origin, content, "workbook", self._options.sheet)
        elif content.startswith(b"PAR1"):
            yield from binary.grids(origin, content, "Parquet", None)
        else:
            yield delimited.grid(origin, content, self._options)

    def _spend(self, origin: Origin, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise InputError(
                f"{origin.source}: unpacks to more than the limit of {LARGEST_UNPACKED >> 20} MiB"
            )

    def _gunzip(self, origin: Origin, content: bytes) -> bytes:
        try:
            # The size that a gzip file states cannot be trusted, so measure a large one first.
            with gzip.open(io.BytesIO(content)) as file:
                self._spend(origin, len(start := file.read(_SMALL)))
                if len(start) < _SMALL:
                    return start
                del start
                while step := len(file.read(_STEP)):
                    self._spend(origin, step)
                file.seek(0)
                return file.read()
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{origin.source}: a damaged gzip file ({error})") from None

    def _unzip(self, origin: Origin, content: bytes, depth: int) -> Iterator[Grid]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise InputError(f"{origin.source}: a damaged zip file or workbook ({error})") from None
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        if len(members) > MOST_MEMBERS:
            raise InputError(f"{origin.source}: holds over the limit of {MOST_MEMBERS:,} files")
        self._spend(origin, sum(member.file_size for member in members))
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            yield from binary.grids(origin, content, "workbook", self._options.sheet)
            return
        members = [member for member in members if not is_hidden(PurePosixPath(member.filename))]
        if not members:
            raise InputError(f"{origin.source}: the archive is empty")
        for member in members:
            name = PurePosixPath(member.filename)
            inner = origin_of(f"{origin.source}, member {name}", name, len(members) > 1)
            if len(members) > 1 and not has_data_suffix(name):
                _log.info("%s: skipped, as no data file", inner.source)
                continue
            if member.flag_bits & 1:
                raise InputError(f"{inner.source}: needs a password; unpack it first")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                # Python puts no bound on what the other methods unpack in one step.
                raise InputError(f"{inner.source}: not packed with deflate; unpack it first")
            try:
                with archive.open(member) as file:
                    unpacked = file.read(member.file_size + 1)
            except _DAMAGE as error:
                raise InputError(f"{inner.source}: damaged ({error})") from None
            yield from self.open(
                replace(inner, stem=inner.stem or origin.stem), unpacked, depth + 1
            )
