"""Bytes to text, whatever saved them."""

import codecs
from collections.abc import Callable
from pathlib import Path

from spillwatch.errors import InputError
from spillwatch.ingest.limits import LARGEST_FILE

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The file's content."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= LARGEST_FILE:
                content = file.read(LARGEST_FILE + 1)  # a pipe has no size to go by
                if len(content) <= LARGEST_FILE:
                    return content
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raise InputError(f"{path}: larger than the limit of {LARGEST_FILE >> 20} MiB; split it")


def decode(
    source: str, content: bytes, encoding: str | None, code_page: Callable[[bytes], str]
) -> tuple[str, str]:
    """The text, with newlines for line ends and no byte-order mark, and its encoding.

    ``code_page`` picks the encoding of a file that is not Unicode.
    """
    chosen = encoding or _unicode_form(content)
    if not encoding and chosen == "utf-8" and b"\0" in content[:4096].rstrip(b"\0"):
        raise InputError(f"{source}: not a text file, nor any other format that can be read")
    try:
        try:
            text = content.decode(chosen)
        except UnicodeDecodeError:
            if encoding or chosen != "utf-8":
                raise
            chosen = code_page(content)
            text = content.decode(chosen)
        if encoding:
            text.encode()  # some codecs let half a character through
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{source}, line {line}: not {chosen.upper()}; save the file as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{source}: not a text file, nor any other format that can be read")
    return text.replace("\r\n", "\n").replace("\r", "\n"), chosen


def _unicode_form(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return "utf-8"
