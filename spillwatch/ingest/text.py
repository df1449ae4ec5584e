"""Bytes to text, whatever saved them."""

import codecs
import logging
from pathlib import Path

from spillwatch.errors import InputError

LARGEST_FILE = 2**30  # bytes

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0")
_log = logging.getLogger(__name__)


def read_text(path: Path, encoding: str | None = None, code_pages: bool = True) -> str:
    """The file's text, with newlines for line ends and no byte-order mark.

    With ``code_pages``, a file that is not Unicode is read as Windows-1252, with a warning.
    """
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path}: larger than the limit of {LARGEST_FILE >> 20} MiB")
    if content.startswith(_NOT_TEXT):
        raise InputError(f"{path}: an archive, workbook or Parquet file; save it as plain CSV")
    encoding = encoding or _find_encoding(path, content, code_pages)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeError:
        raise InputError(f"{path}: not valid {encoding} text; save it as UTF-8") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path}: not a text file")
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _find_encoding(path: Path, content: bytes, code_pages: bool) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError as error:
        if not code_pages:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
        # Code pages agree on digits, so only names are at stake, and nothing tells them apart.
        _log.warning("%s is read as Windows-1252; if names come out wrong, pass --encoding", path)
        return "cp1252"
    return "utf-8"
