"""A table's numbers. The decimal mark is settled for the table as a whole."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest.options import DecimalMark
from spillwatch.ingest.reading.plain_numbers import read_plain

SAME = 1e-13  # values this close, relatively, differ only in how a program printed them
MARKS: tuple[DecimalMark, ...] = ("point", "comma")

_MISSING = re.compile(
    r"|n[/.]?[ad]\.?|nan|null|none|nil|<na>|k\.a\.|[-–—]{1,3}|\.{1,3}|:|nc|\$\$er.*|#(?:n/[adb]\b.*|nv|н/д)",
    re.IGNORECASE,
)
_TIDY = str.maketrans("−–▲△٫٬'’\u2009", "----.,   ", "\u200e\u200f")
_AFFIXED = re.compile(r"([-+]?) ?([^\d.,+-]*?\.?) ?([-+]?[.,]?\d(?:[\d., e+-]*\d)?) ?(\D*?)")
# As accountants write a negative number: $(1,200) and 1.200,00-.
_BRACKETED = re.compile(r"([^\d()]*)\(([^()]*\d[^()]*)\)([^\d()]*)")
_MINUS_BEHIND = re.compile(r"([^-]*\d) ?-([^\d-]*)")
_MONEY = frozenset(
    "kr zł zl ft kč kc lei tl fr sfr rs rp rm r p gbx 円 元 원 руб р грн лв".split()  # noqa: SIM905
)
_JUMP = 100  # between neighbours: a thousands mark taken for the decimal one


def _pattern(decimal: str, thousands: str) -> str:
    groups = rf"(?:[{thousands}]\d{{3}})+|(?: \d{{3}})+|(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    plain = rf"(?:\d++(?:[{decimal}]\d*+)?+|[{decimal}]\d++)(?:[eE][+-]?\d{{1,3}})?+"
    return rf"[+-]?+(?:{plain}|[1-9]\d{{0,2}}(?:{groups})(?:[{decimal}]\d*)?)"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_ONE = re.compile("|".join(_PATTERNS.values()), re.ASCII)
# These match a column's lines for as long as each is a number or empty.
_MANY = {mark: re.compile(rf"(?:(?:{one})?\n)*+", re.ASCII) for mark, one in _PATTERNS.items()}
_PLAIN = {"point": str.maketrans("", "", ", "), "comma": str.maketrans(",", ".", ". ")}


class Numbers(NamedTuple):
    """Columns as read."""

    columns: list[NDArray[np.float64]]  # NaN where missing
    mark: DecimalMark
    signs: list[str]  # by column: the currency or percent sign that its cells bear, if any


def is_missing(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return bool(_ONE.fullmatch(_bare(cell)[0]))


def is_negative(cell: str) -> bool:
    """Whether it is a number with a minus, or in brackets."""
    return is_number(cell) and _bare(cell)[0].startswith("-")


@cache
def _is_sign(text: str) -> bool:
    if text in ("", "%") or text.lower().rstrip(".") in _MONEY:
        return True
    if len(text) <= 4 and any(unicodedata.category(char) == "Sc" for char in text):
        return True
    from babel.numbers import is_currency

    return is_currency(text.upper())


def _bare(cell: str) -> tuple[str, str]:
    """The digits and marks of a number, and its sign. Other text stays; a gap becomes empty."""
    if _ONE.fullmatch(cell):
        return cell, ""
    if is_missing(cell):
        return "", ""
    if len(cell) > 60 or "\n" in cell:
        return "?", ""
    if not cell.isascii():
        cell = "".join(str(unicodedata.decimal(c, c)) for c in unicodedata.normalize("NFKC", cell))
    tidy = re.sub(r"(?<=\d)[.,]--?$", "", cell.translate(_TIDY).strip())  # 1.200,- has no cents
    if match := _BRACKETED.fullmatch(tidy) or _MINUS_BEHIND.fullmatch(tidy):
        tidy = "-" + "".join(match.groups()).strip()
    match = _AFFIXED.fullmatch(tidy)
    if match:
        lead, before, digits, after = match.groups()
        sign = before.strip() + after.strip()
        if len(sign) <= 4 and _is_sign(sign):
            return lead + digits, sign
    return cell, ""


def _text(cells: Sequence[str]) -> tuple[str, dict[str, int]]:
    """A line for each cell, bare; and the first cell with each sign."""
    text = "\n".join([*cells, ""])
    simple = text.count("\n") == len(cells) and re.fullmatch(r"[-+0-9.,\n]*+", text)
    if simple and "-\n" not in text and ".\n" not in text:
        return text, {}
    lines, signs = [], dict[str, int]()
    for row, cell in enumerate(cells):
        digits, sign = _bare(cell)
        lines.append(digits)
        if sign:
            signs.setdefault(sign, row)
    return "\n".join([*lines, ""]), signs


def _first_misfit(text: str, mark: DecimalMark) -> int | None:
    match = _MANY[mark].match(text)
    end = match.end() if match else 0
    return None if end == len(text) else text.count("\n", 0, end)


def _values(text: str, mark: DecimalMark) -> NDArray[np.float64]:
    filled = ("\n" + text.translate(_PLAIN[mark])).replace("\n\n", "\nnan\n")
    return np.array(filled.replace("\n\n", "\nnan\n").split(), float)


def fitting_marks(cells: Iterable[str]) -> list[DecimalMark]:
    """The marks under which all the numbers among the cells can be read."""
    text = _text([cell for cell in cells if is_number(cell)])[0]
    return [mark for mark in MARKS if _first_misfit(text, mark) is None]


def loosely(column: NDArray[Any], mark: DecimalMark) -> NDArray[np.float64]:
    """The cells as numbers, with NaN for any that is none."""
    if mark == "point" and (plain := read_plain(column)):
        return plain.values
    cells = column.tolist()
    if _first_misfit(text := _text(cells)[0], mark) is None:
        return _values(text, mark)
    one = re.compile(_PATTERNS[mark], re.ASCII)
    bare = (_bare(cell)[0] for cell in cells)
    return _values("".join(f"{cell if one.fullmatch(cell) else ''}\n" for cell in bare), mark)


def parse_numbers(
    columns: Iterable[NDArray[Any]],
    marks: Sequence[DecimalMark],
    hint: Callable[[], Sequence[DecimalMark]],
    place: Callable[[int, int], str],
    are_series: bool = True,
) -> Numbers:
    """Read the columns with the one of ``marks`` that fits them all.

    If both do, ``hint`` gives those that fit the rest of the file. ``place`` names a row of a
    column in messages. Unless the columns ``are_series``, a jump between neighbours says nothing.
    """
    readings: dict[DecimalMark, list[NDArray[np.float64]]] = {mark: [] for mark in marks}
    signs, doubt = [], ""
    for column, array in enumerate(columns):
        plain = read_plain(array) if "point" in readings else None
        if plain and (plain.has_fraction or not plain.has_point or len(readings) == 1):
            readings = {"point": readings["point"]} if plain.has_point else readings
            for done in readings.values():
                done.append(plain.values)
            signs.append("")
            continue
        cells = array.tolist()
        text, found = _text(cells)
        misfits = {mark: _first_misfit(text, mark) for mark in readings}
        if None not in misfits.values():
            row = max(row or 0 for row in misfits.values())
            mixed = is_number(cells[row])
            problem = "has another decimal mark than the rest" if mixed else "is not a number"
            raise InputError(f"{place(row, column)}: {cells[row][:40]!r} {problem}")
        if len(found) > 1:
            first, second, *_ = found
            raise InputError(
                f"{place(found[second], column)}: {cells[found[second]]!r} is in {second}, "
                f"but earlier values are in {first}"
            )
        signs.append(next(iter(found), ""))
        readings = {mark: done for mark, done in readings.items() if misfits[mark] is None}
        for mark, done in readings.items():
            done.append(_values(text, mark))
        if len(readings) > 1 and not doubt:
            one, other = (done[-1] for done in readings.values())
            for row in np.flatnonzero((one != other) & ~np.isnan(one))[:1].tolist():
                doubt = (
                    f"{place(row, column)}: {cells[row]!r} could be {one[row]:g} or {other[row]:g}"
                )
    left = list(readings)
    if len(left) > 1 and doubt:
        if are_series:
            left = [mark for mark in left if not any(map(_jumps, readings[mark]))] or left
        left = list(hint()) if len(left) > 1 else left
        if len(left) != 1:
            raise InputError(f"{doubt}; pass --decimal point or --decimal comma")
    return Numbers(readings[left[0]], left[0], signs)


def _jumps(values: NDArray[np.float64]) -> bool:
    sizes = np.log(values[(values > 0) & (values < np.inf)])
    return not (values < 0).any() and bool((np.abs(np.diff(sizes)) > np.log(_JUMP)).any())
