import contextlib
import gzip
import io
import zipfile
from datetime import date

import duckdb
import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest import limits
from spillwatch.ingest.files import from_paths
from spillwatch.ingest.options import Options

ROWS = [["date", "DE", 7203], [date(2020, 3, 11), 1.234, 5], [date(2020, 3, 12), 1.125, None]]
CSV = b"date,DE,7203\n2020-03-11,1.234,5\n2020-03-12,1.125,\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def xlsx(sheets, far_cell=None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if far_cell:
        sheet[far_cell] = 1
    book.save(buffer)
    return buffer.getvalue()


def xls(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("data"), xlwt.easyxf(num_format_str="DD/MM/YY")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row + 2, column + 1, cell, *[dated] * isinstance(cell, date))
    book.save(buffer)
    return buffer.getvalue()


def parquet(folder, query, options=""):
    path = folder / "table.parquet"
    duckdb.execute(f"COPY ({query}) TO '{path}' (FORMAT parquet {options})")
    return path.read_bytes()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    query = """SELECT * FROM (VALUES (DATE '2020-03-11', 1.234::FLOAT, 5),
        ('2020-03-12', 1.125::FLOAT, NULL)) t(date, DE, "7203")"""
    return {
        "gzip": gzip.compress(CSV, mtime=0),
        "zip": zipped(
            {"a/b.csv": CSV, "README.txt": "Hello", "__MACOSX/._b.csv": "\0", "c.pdf": ""}
        ),
        "xlsx": xlsx({"Notes": [["Made up"]], "Data": ROWS}),
        "xls": xls(ROWS),
        "zipped xlsx": zipped({"book.xlsx": xlsx({"Data": ROWS})}),
        "parquet": parquet(tmp_path_factory.mktemp("files"), query),
    }


@pytest.mark.parametrize("form", ["gzip", "zip", "xlsx", "xls", "zipped xlsx", "parquet"])
def test_each_format_is_told_from_its_content(read, files, form):
    assert read(files[form], "misnamed.csv").equals(read(CSV))


@settings(max_examples=60)
@given(
    st.sampled_from(["gzip", "zip", "xls", "parquet"]),
    st.floats(0, 1),
    st.binary(min_size=1, max_size=8),
    st.booleans(),
)
def test_a_damaged_file_gives_a_message_or_a_table(read, files, form, share, noise, cut):
    content, at = files[form], int(share * len(files[form]))
    with contextlib.suppress(InputError):
        values = read(content[:at] + noise + (b"" if cut else content[at + len(noise) :]))
        assert not (values <= 0).any(axis=None)


def test_a_sheet_for_each_market(read):
    book = xlsx(
        {
            name: [["Date", "Close"], [date(2020, 3, 11), x]]
            for name, x in [("DAX", 5), ("CAC 40", 6)]
        }
    )
    assert read(book).to_dict("list") == {"DAX": [5], "CAC 40": [6]}
    assert list(read(book, sheet="dax")) == ["DAX"]
    with pytest.raises(InputError, match="sheet 'Data', row 3, market 'DE'"):
        read(xlsx({"Data": [*ROWS[:2], [date(2020, 3, 12), "halted", 1]]}))


def test_parquet_keeps_the_exchanges_date(read, tmp_path):
    query = """SELECT 5.5 AS "('Close', 'DE')", TIMESTAMPTZ '2020-03-11 23:00:00Z' AS "Date" """
    note = '{"columns": [{"field_name": "Date", "metadata": {"timezone": "Europe/Berlin"}}]}'
    values = read(parquet(tmp_path, query, f", KV_METADATA {{pandas: '{note}'}}"))
    assert (list(values), values.index[0].date()) == (["DE"], date(2020, 3, 12))
    with pytest.raises(InputError, match="--timezone"):
        read(parquet(tmp_path, query))


@pytest.mark.parametrize(
    ("make", "fragment"),
    [
        (
            lambda: b"date" + b",x" * limits.MOST_COLUMNS + b"\n2020-03-11,1\n",
            "line 1: over the limit of 20,000 columns",
        ),
        (lambda: CSV + b"," * 10**6, "line 4: over the limit of 20,000 columns"),
        (lambda: CSV + b"x" * (limits.LONGEST_CELL + 1), "line 4: a cell is over the limit"),
        (lambda: CSV + b'"' + b"x" * 10**6, "line 4: a cell is over the limit"),
        (lambda: gzip.compress(bytes(2**24)) * 65, "unpacks to more than the limit"),
        (lambda: gzip.compress(gzip.compress(gzip.compress(CSV))), "nested too deeply"),
        (lambda: xlsx({"Data": ROWS}, far_cell="XFD1048576"), "cannot be read as workbook"),
    ],
)
def test_limits(read, make, fragment):
    with pytest.raises(InputError, match=fragment):
        read(make())


def test_a_zip_is_refused_on_its_stated_size(read):
    content = bytearray(zipped({"a.csv": CSV}))
    at = content.index(b"PK\x01\x02") + 24
    content[at : at + 4] = np.uint32(2**31).tobytes()
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(bytes(content))


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.LARGEST_FILE + 1)
    with pytest.raises(InputError, match="larger than the limit of 512 MiB"):
        list(from_paths([tmp_path], Options()))


def test_parquet_is_refused_on_the_rows_that_it_declares(read, tmp_path):
    def coded(number):
        """As Thrift has it: doubled, and seven bits a byte."""
        parts = [2 * number >> shift & 127 for shift in range(0, number.bit_length() + 1, 7)]
        return bytes([*(part | 128 for part in parts[:-1]), parts[-1]])

    content = parquet(tmp_path, "SELECT DATE '2020-03-11' AS date, 5 AS DE FROM range(77777)")
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = content[start:-8].replace(coded(77_777), coded(10**15))
    with pytest.raises(InputError, match="over the limit of 30,000,000 rows"):
        read(content[:start] + footer + len(footer).to_bytes(4, "little") + b"PAR1")
