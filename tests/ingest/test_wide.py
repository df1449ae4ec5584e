import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest.wide import Options, read_file, read_files

GOOD = "date,DE,FR\n2020-03-11,10438.5,4610.25\n2020-03-12,9161.5,\n2020-03-13,9232,4118.75\n"
TABLE = [[10438.5, 4610.25], [9161.5, np.nan], [9232, 4118.75]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "closes.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, Options(**options)).values

    return read


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    dates=st.sampled_from(
        [
            "%Y-%m-%d",
            "%d.%m.%Y",
            "%m/%d/%Y",
            "%Y%m%d",
            "%d-%b-%Y",
            "%B %d, %Y",
            "%Y-%m-%dT17:30:00Z",
        ]
    ),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
    missing=st.sampled_from(["", "NA", "#N/A", "nan"]),
    title=st.sampled_from([[], [["Closing prices"], []], [["Exported", "today"]]]),
    footer=st.sampled_from([[], [[], ["Source: made up"]]]),
    newest_first=st.booleans(),
    date_last=st.booleans(),
)
def test_every_spelling_gives_the_same_table(
    read,
    encoding,
    separator,
    newline,
    dates,
    marks,
    missing,
    title,
    footer,
    newest_first,
    date_last,
):
    days = pd.date_range("2020-03-11", periods=3)
    local = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [
        [
            day.strftime(dates),
            *(missing if np.isnan(x) else f"{x:,.2f}".translate(local) for x in row),
        ]
        for day, row in zip(days, TABLE, strict=True)
    ]
    rows = [["Date", "Köln", " FR "], *(rows[::-1] if newest_first else rows)]
    rows = [row[1:] + row[:1] for row in rows] if date_last else rows
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(title + rows + footer)
    values = read(text.getvalue().encode(encoding))
    assert list(values.columns) == ["Köln", "FR"]
    assert list(values.index) == list(days)
    np.testing.assert_array_equal(values, TABLE)


@given(st.binary(max_size=30), st.integers(0, len(GOOD)), st.integers(0, 20))
def test_damage_gives_a_message_or_valid_prices(read, noise, start, length):
    with contextlib.suppress(InputError):
        values = read(GOOD.encode()[:start] + noise + GOOD.encode()[start + length :])
        assert values.index.is_unique
        assert not (values <= 0).any(axis=None)


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (GOOD.replace("9161.5", "halted"), ["line 3", "'DE'", "'halted' is not a number"]),
        (GOOD.replace("9161.5", "inf"), ["line 3", "not a number"]),
        (GOOD.replace("9161.5", "1e999"), ["line 3", "not a finite number"]),
        (GOOD.replace("4118.75", "0"), ["line 4", "'FR'", "2020-03-13", "above zero"]),
        (GOOD.replace("9161.5", "-3"), ["line 3", "'DE'", "above zero"]),
        (GOOD.replace("03-13", "03-11"), ["line 4", "2020-03-11 is repeated", "line 2"]),
        (GOOD.replace("2020-03-11", "2020-13-41"), ["line 2", "not a date"]),
        (GOOD.replace("2020-03-11", "yesterday"), ["line 2", "not a date"]),
        (GOOD.replace("2020-03-12", ""), ["line 3", "not a date"]),
        (GOOD.replace("2020-03-13", "today"), ["line 4", "not a date"]),
        (GOOD.replace("FR", "DE"), ["'DE' has two columns"]),
        (GOOD.replace("FR", ""), ["line 2", "no name"]),
        (GOOD.replace("9232", "9,232"), ["line 4", "no name"]),
        (GOOD[:-12], ["line 4", "cut short"]),
        (GOOD.split("\n", 1)[1], ["no header"]),
        (GOOD.replace("DE,FR", "Open,Close"), ["one market's quotes"]),
        ("date,DE\n03/04/2020,1.5\n04/04/2020,1.6\n", ["2020-04-03 or 2020-03-04", "--date-order"]),
        ("date;DE\n2020-03-11;1.234\n", ["1.234 or 1234", "--decimal"]),
        ("date;DE\n2020-03-11;1.5\n2020-03-12;1,5\n", ["line 3", "decimal mark"]),
        ("date,DE\n2020-03-11,\n", ["no numbers"]),
        (GOOD.replace("FR\n", "FR\n,EUR,CHF\n"), ["lines 1 and 2 could each be the header"]),
        ("date,DE,Note\n2020-03-11,1.5,checked\n", ["line 2", "'Note'", "--skip-column"]),
        ("date,DE\n43902,1.5\n", ["day numbers"]),
        ("date,DE,FR\n", ["no rows"]),
        ("", ["no rows"]),
        (b"PK\x03\x04rest", ["plain CSV"]),
    ],
)
def test_bad_files_name_the_place_and_the_cause(read, content, fragments):
    with pytest.raises(InputError) as error:
        read(content)
    for fragment in ["closes.csv", *fragments]:
        assert fragment in str(error.value)


def test_flags_settle_what_is_ambiguous(read):
    content = "day;Łódź\n03/04/2020;1.234\n".encode("cp1250")
    values = read(content, date_order="mdy", decimal="comma", encoding="cp1250")
    assert values.to_dict() == {"Łódź": {pd.Timestamp("2020-03-04"): 1234}}
    assert list(read("date,Close\n2020-03-11,5\n", market="DE")) == ["DE"]


def test_a_skipped_column_and_full_width_digits(read):
    values = read("date,DE,Note\n2020-03-11,１．５,checked\n", skip_columns=["note"])
    assert values.to_dict("list") == {"DE": [1.5]}


def test_numeric_tickers_and_a_column_of_row_numbers(read):
    values = read(",date,7203,6758\n0,2020-03-11,1.5,2.5\n1,2020-03-12,1.25,2.25\n")
    assert values.to_dict("list") == {"7203": [1.5, 1.25], "6758": [2.5, 2.25]}


def test_returns_in_the_wrong_unit_are_refused(read, generator):
    returns = pd.DataFrame(generator.normal(size=(40, 2)), pd.bdate_range("2020-01-01", periods=40))
    returns.columns = ["DE", "FR"]
    np.testing.assert_array_equal(read(returns.to_csv(), kind="returns"), returns)
    with pytest.raises(InputError, match="look like decimals"):
        read((returns / 100).to_csv(), kind="returns")
    with pytest.raises(InputError, match="look like prices"):
        read((returns + 100).to_csv(), kind="returns")


def test_several_files_merge_and_must_agree(tmp_path):
    first, second = tmp_path / "a.csv", tmp_path / "b.csv"
    first.write_text(GOOD)
    second.write_text("date,FR,IT\n2020-03-12,4044.5,7\n2020-03-13,4118.75,8\n")
    merged = read_files([first, second], Options()).values
    assert merged.loc["2020-03-12"].to_dict() == {"DE": 9161.5, "FR": 4044.5, "IT": 7}
    second.write_text("date,FR\n2020-03-13,4000\n")
    with pytest.raises(InputError, match=r"b.csv, market 'FR', 2020-03-13.*disagrees"):
        read_files([first, second], Options())
