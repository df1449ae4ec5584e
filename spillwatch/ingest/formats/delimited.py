"""Text with a separator between its cells."""

import contextlib
import csv
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from spillwatch.errors import InputError
from spillwatch.ingest.formats import code_pages
from spillwatch.ingest.grid import Block, Grid, Origin, blocks_of, too_long, too_wide
from spillwatch.ingest.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS
from spillwatch.ingest.options import Options
from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.dates import is_date
from spillwatch.ingest.reading.numbers import is_number
from spillwatch.ingest.text import decode

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLE_LINES, _SAMPLE_ENDS = 200, 2000  # lines, and characters at each end of one
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_PIECE = 2**18  # characters that are split into lines at a time
_LONGEST_PLAIN = 40  # characters in a cell, for `_split_at_once`
_OTHER_SEPARATOR = re.compile(r"[;\t|]")
_log = logging.getLogger(__name__)


def grid(origin: Origin, content: bytes, options: Options) -> Grid:
    """Decode and split the text."""
    text, encoding = decode(origin.source, content, options.encoding, code_pages.guess)
    if not (options.encoding or encoding.startswith("utf")):
        _log.warning(
            "%s is read as %s; if names come out wrong, pass --encoding", origin.source, encoding
        )
    if re.match(r"\s*(?:<[!?]|<html|<table|\{\s*\"|\[\s*[{\[])", text[:1000], re.IGNORECASE):
        raise InputError(
            f"{origin.source}, line 1: a web page, XML or JSON, not a table; did a download fail? "
            "Save the data as CSV or xlsx"
        )
    separator = _find_separator(text, options.language)
    lines = text.count("\n")
    for size, limit, name in (
        (lines, MOST_ROWS, "rows"),
        (lines + text.count(separator) * (separator != " "), MOST_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{origin.source}: over the limit of {limit:,} {name}")
    form = f"{encoding} text, separated by {_SEPARATORS[separator]}"
    origin = replace(origin, form=form, separator=separator, unfinished=not text.endswith("\n"))
    return Grid.of(origin, _blocks(origin, text))


def _blocks(origin: Origin, text: str) -> Iterator[Block]:
    """A quoted cell may span lines, so all up to the last quotation mark is read in one go."""
    start = 0
    if (quote := text.rfind('"')) >= 0:
        closed = text.count('"') % 2 == 0
        start = (closed and text.find("\n", quote) + 1) or len(text)
        yield from blocks_of(origin, _rows(origin, _pieces(origin, text, 0, start), 0))
    done = text.count("\n", 0, start)
    for piece in _pieces(origin, text, start, len(text)):
        block = _split_at_once(piece, origin.separator, done)
        yield from [block] if block else blocks_of(origin, _rows(origin, [piece], done))
        done += piece.count("\n")


def _pieces(origin: Origin, text: str, start: int, end: int) -> Iterator[str]:
    while start < end:
        stop = text.find("\n", start + _PIECE, end) + 1 or end
        # Quoted cells may hold separators too, so this only spares splitting an absurd line.
        last = text.rfind("\n", 0, stop - 1) + 1
        if text.count(origin.separator, last, stop) > 16 * MOST_COLUMNS:
            raise too_wide(origin, text.count("\n", 0, last) + 1)
        yield text[start:stop]
        start = stop


def _split_at_once(piece: str, separator: str, done: int) -> Block | None:
    """As arrays of bytes, if the lines are ASCII, have equally many cells, and need no trimming."""
    if separator == " " or not (piece.isascii() and piece.endswith("\n")):
        return None
    chars = np.frombuffer(piece.encode() + bytes(_LONGEST_PLAIN), np.uint8)
    ends = np.flatnonzero((chars == ord(separator)) | (chars == ord("\n")))
    height = piece.count("\n")
    width, rest = divmod(len(ends), height)
    if rest or width > MOST_COLUMNS or (chars[ends[width - 1 :: width]] != ord("\n")).any():
        return None
    starts = np.append(0, ends[:-1] + 1)
    lengths = ends - starts
    padded = (np.minimum(chars[starts], chars[ends - 1]) <= ord(" ")) & (lengths > 0)
    size = int(lengths.max())
    if size > _LONGEST_PLAIN or padded.any() or not lengths.reshape(-1, width).any(axis=1).all():
        return None
    cells = np.ndarray(len(piece), f"S{size}", chars, strides=(1,))[starts]
    masks = np.tri(size + 1, size, -1, np.uint8)
    cells.view(np.uint8).reshape(-1, size)[:] *= masks.take(lengths, axis=0)
    lines = np.arange(done + 1, done + 1 + height, dtype=np.int32)
    return Block(cells.reshape(-1, width), lines, np.full(height, width, np.int32))


def _rows(origin: Origin, pieces: Iterable[str], before: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with its number. The pieces begin after ``before`` lines."""
    lines: Iterable[str] = chain.from_iterable(map(_LINE.findall, pieces))
    lines = map(str.strip, lines) if origin.separator == " " else lines
    reader, done = csv.reader(lines, delimiter=origin.separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(map(_swallows_rows, cells)):
                raise InputError(
                    f"{origin.place(before + done + 1)}: a quotation mark is left open"
                )
            yield before + done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise too_long(origin, before + done + 1) from None


def _swallows_rows(cell: str) -> bool:
    later = re.split(r'[\n,;\t|"]', cell.partition("\n")[2])[:100]
    return any(map(is_date, later)) and any(map(is_number, later))


def _find_separator(text: str, language: str | None) -> str:
    """The one that sets the most dates beside numbers, or else a date's heading beside others.

    Without either, it is the one that sets the most numbers free.
    """
    sample = [
        line if len(line) < 2 * _SAMPLE_ENDS else line[:_SAMPLE_ENDS] + line[-_SAMPLE_ENDS:]
        for match in islice(re.finditer(r"[^\n]+", text), _SAMPLE_LINES)
        for line in [match.group()]
    ]

    def score(separator: str) -> tuple[int, int, int, int]:
        full = dated = headed = numbered = 0
        for line in sample:
            with contextlib.suppress(csv.Error):
                row = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                cells = [cell.strip() for cell in row] if len(row) > 1 else []
                day = next((cell for cell in cells if is_date(cell, language)), None)
                has_number = any(is_number(cell) for cell in cells if cell != day)
                dated += bool(day)
                full += bool(day) and has_number
                headed += not day and any(map(fields.is_date_heading, cells[:3]))
                numbered += has_number and not any(map(_OTHER_SEPARATOR.search, cells))
        return full, dated, headed, numbered

    scores = {separator: score(separator) for separator in _SEPARATORS if separator != " "}
    best = max(scores, key=scores.__getitem__)
    if any(scores[best][:3]):
        return best
    full, *_, numbered = score(" ")
    return " " if full or numbered > 2 * scores[best][3] + 1 else best
