"""Which of the rows above the data head its columns, and which name its markets."""

from collections.abc import Sequence
from typing import NamedTuple

from spillwatch.errors import InputError
from spillwatch.ingest.limits import DEEPEST_HEADER
from spillwatch.ingest.reading import fields
from spillwatch.ingest.reading.bounds import Bounds
from spillwatch.ingest.reading.fields import Field


class Header(NamedTuple):
    """The headings by column."""

    row: int | None  # None if the data start at the top
    headings: list[str]
    markets: list[str] | None  # the market that each column belongs to, if the header says
    meanings: list[str]  # the headings, with a vendor's own in plain words


def names_fields(headings: Sequence[str]) -> bool:
    """Whether these head a market's quotes, and not markets that are called LOW or OPEN."""
    found = [field for field in map(fields.field_of, headings) if field]
    if len(found) == len(headings):
        return bool(found)
    distinct = set(found) - {Field.OTHER}
    if len(distinct) >= 2 and 2 * len(found) > len(headings):
        return True
    plain = distinct & {Field.CLOSE, Field.ADJUSTED}
    closes = [h for h in headings if fields.field_of(h) in plain]
    spelled_out = any(len(heading) > 3 or not heading.isascii() for heading in closes)  # no ticker
    last = [h for h in headings if fields.is_plainly_price(h) and fields.field_of(h) is Field.LAST]
    rest = [h for h in headings if not fields.field_of(h) and not fields.says_yield(h)]
    priced = spelled_out or bool(last) or (bool(plain) and len(distinct) > 1)
    priced |= not rest and any(map(fields.is_plainly_price, headings))
    return priced and (len(distinct) >= 3 or len(headings) <= 4)


def find_header(bounds: Bounds) -> Header:
    """The header, of one row or of a row of fields and a row of markets."""
    row, headings, markets = _find(bounds)
    return Header(row, headings, markets, list(map(bounds.vendor.plain, headings)))


def _find(bounds: Bounds) -> tuple[int | None, list[str], list[str] | None]:
    grid, options, plain = bounds.grid, bounds.options, bounds.vendor.plain
    columns = [column for column, content in bounds.contents.items() if content == "numbers"]
    columns = columns or [c for c, content in bounds.contents.items() if content != "nothing"]
    above = {row: grid.row(row) for row in range(max(bounds.top - DEEPEST_HEADER, 0), bounds.top)}
    named = {
        row: [cells[column] for column in columns if cells[column][:4] not in ("", "#N/A")]
        for row, cells in above.items()
    }
    rows = [row for row in above if 2 * len(named[row]) >= len(columns)]
    if options.header_row is not None:
        rows = [row for row in range(bounds.top) if grid.lines[row] == options.header_row]
        if not rows:
            raise InputError(
                f"{grid.origin.place(options.header_row)}: --header-row must name a row with "
                f"headings above the data, which start at {grid.lines[bounds.top]}"
            )
        above[rows[0]] = grid.row(rows[0])
        named[rows[0]] = [above[rows[0]][column] for column in columns]
    if not rows:
        return None, [""] * grid.cells.shape[1], None
    labels = {row: plain(cells[bounds.date_column]) for row, cells in above.items()}
    rows = [row for row in rows if not labels[row].endswith(":")] or rows
    rows = [row for row in rows if not fields.is_metadata(labels[row])] or rows

    dated = [row for row in rows if fields.is_date_heading(labels[row])]
    quoted = [r for r in rows if not options.wide and names_fields(list(map(plain, named[r])))]
    # A title such as "Prices" is no row of fields if a whole header follows it.
    if quoted and (not dated or quoted[-1] >= dated[-1] or len(named[quoted[-1]]) > 1):
        row = quoted[-1]
        return row, above[row], _market_row(bounds, above, row, columns)

    full = [row for row in rows if len(named[row]) == len(columns)]
    distinct = [row for row in full if len(set(named[row])) == len(columns)]
    dated = [row for row in dated if row in distinct or row - 1 not in distinct]
    tickers = [row for row in distinct if fields.market_rank(labels[row]) is not None]
    # A row of descriptions leaves out the columns of flags that the row of names has.
    filled = {row: sum(map(bool, above[row])) - bool(labels[row]) for row in distinct}
    distinct = [row for row in distinct if filled[row] >= filled.get(row - 1, 0)]
    row = (dated or tickers or distinct or rows)[-1]
    if not dated and row - 1 in distinct and grid.lines[row - 1] + 1 == grid.lines[row]:
        word = grid.origin.row_word
        raise InputError(
            f"{grid.origin.source}: {word}s {grid.lines[row - 1]} and {grid.lines[row]} could each "
            "be the header; give the one that names the markets with --header-row"
        )
    return (row, above[row], None) if options.wide else (row, *_split(above[row], columns))


def _split(headings: list[str], columns: list[int]) -> tuple[list[str], list[str] | None]:
    """Headings such as "DAX.Open" and "DAX.Close" are two rows in one."""
    pairs = {column: fields.split_heading(headings[column]) for column in columns}
    priced = {p[0] for p in pairs.values() if p and fields.field_of(p[1]) in fields.PRICES}
    if not pairs or not all(pair and pair[0] in priced for pair in pairs.values()):
        return headings, None
    split = [pairs.get(column) or ("", heading) for column, heading in enumerate(headings)]
    return [field for _, field in split], [market for market, _ in split]


def _market_row(
    bounds: Bounds, above: dict[int, list[str]], field_row: int, columns: list[int]
) -> list[str] | None:
    """A row that gives each field its market. A name may stand over its first field only."""
    headings, lines = above[field_row], bounds.grid.lines
    several = len({headings[column] for column in columns}) < len(columns)
    found = []
    for row in sorted(above.keys() - {field_row}, key=lambda row: abs(row - field_row)):
        cells, label = above[row], above[row][bounds.date_column]
        rank = fields.market_rank(label)
        if bounds.beside_others and label and not any(cells[1:]) and row < field_row:
            cells, label = ["", label, *cells[2:]], ""
        markets, last = [], ""
        for column, cell in enumerate(cells):
            last = cell if cell and column != bounds.date_column else last
            markets.append(last)
        pairs = {(markets[column], headings[column]) for column in columns}
        if len(pairs) < len(columns) or any(name[:4] in ("", "#N/A") for name, _ in pairs):
            continue
        if not several and len({name for name, _ in pairs}) > 1:
            continue
        joined = row < field_row and lines[field_row] - lines[row] == field_row - row
        unlabelled = not label and joined and bounds.date_column < min(columns, default=0)
        if rank is not None:
            found.append((rank, markets))
        elif several or (unlabelled and not names_fields([markets[c] for c in columns])):
            found.append((1000 + row * bounds.vendor.name_on_top, markets))
    return min(found, key=lambda pair: pair[0])[1] if found else None
