import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest.reading.plain_numbers import read_plain

GOOD = "date,DE,FR\n2020-03-11,10438.5,4610.25\n2020-03-12,9161.5,\n2020-03-13,9232,4118.75\n"
LANGUAGES = "de fr es pt it nl sv fi pl cs hu ro ru el tr ja zh ko ar vi he hi"
TABLE = [[10438.5, 4610.25], [9161.5, np.nan], [9232, 4118.75]]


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
    case=st.sampled_from([str, str.upper, str.lower]),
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
    case,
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
    values = read(case(text.getvalue()).encode(encoding))
    assert list(values.columns) == [case("Köln"), case("FR")]
    assert list(values.index) == list(days)
    np.testing.assert_array_equal(values, TABLE)


@given(st.binary(max_size=200))
def test_arbitrary_bytes_get_a_message(read, content):
    with pytest.raises(InputError, match=r"closes\.csv"):
        read(content)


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
        ("date,FR\n2020-03-12,41\n2020-03-13,0\n", ["line 3", "'FR'", "03-13", "above zero"]),
        (GOOD.replace(",9", ",-9"), ["line 3", "'DE'", "above zero"]),
        (GOOD.replace("03-13", "03-11"), ["line 4", "2020-03-11 is repeated", "line 2"]),
        (GOOD.replace("2020-03-11", "2020-13-41"), ["line 2", "not a date"]),
        (GOOD.replace("2020-03-11", "yesterday"), ["line 2", "not a date"]),
        (GOOD.replace("2020-03-13", "today"), ["line 4", "not a date"]),
        (GOOD.replace("FR", "DE"), ["'DE' has two columns"]),
        (GOOD.replace("FR", ""), ["line 2", "no name"]),
        (GOOD.replace("9232", "9,232"), ["line 4", "no name"]),
        (GOOD[:-12], ["line 4", "cut short"]),
        (GOOD.split("\n", 1)[1], ["no header"]),
        (GOOD.replace("DE,FR", "Open,High"), ["line 1", "--column", "--wide"]),
        ("date,DE\n03/04/2020,1.5\n04/04/2020,1.6\n", ["2020-04-03 or 2020-03-04", "--date-order"]),
        ("date;DE\n2020-03-11;1.234\n", ["1.234 or 1234", "--decimal"]),
        ("date;DE\n2020-03-11;1.5\n2020-03-12;1,5\n", ["line 3", "decimal mark"]),
        ("date,DE\n2020-03-11,\n", ["no numbers"]),
        (
            GOOD.replace("date", "Name").replace("FR\n", "FR\nCode,GY,FP\n"),
            ["lines 1 and 2", "--header-row"],
        ),
        ("date,DE,Note\n2020-03-11,1.5,checked\n", ["line 2", "'Note'", "--skip-column"]),
        ("x,DE\n43902,1.5\n", ["day numbers", "--date-column"]),
        ("date,DE\n2020-03-11T23:00:00Z,1.5\n", ["line 2", "--timezone"]),
        ("date,DE\n3 listopada 2020,1.5\n", ["line 2", "--language"]),
        ("date,DE\n2020-03-11,$5\n2020-03-12,€5\n", ["line 3", "is in €"]),
        ("date,DE\n2020-03-11,5\n2020-03-12,5M\n", ["line 3", "not a number"]),
        ('date,Close,Volume\n2020-03-11,5,"7\n2020-03-12,6,8\n', ["line 2", "left open"]),
        ("date,Open,Close,Volume\n2020-03-11,51,52,7\n2020-03-12,53,5", ["line 3", "cut short"]),
        ("<!DOCTYPE html><title>Sign in</title>", ["did a download fail"]),
        ("date,DE,FR\n", ["no rows"]),
        ("", ["no rows"]),
        (b"PK\x03\x04rest", ["damaged zip"]),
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
    values = read("date,DE,Note\n2020-03-11,１．５,checked\n", skip_column=["note"])
    assert values.to_dict("list") == {"DE": [1.5]}


def test_numeric_tickers_and_a_column_of_row_numbers(read):
    values = read(",date,7203,6758\n0,2020-03-11,1.5,2.5\n1,2020-03-12,1.25,2.25\n")
    assert values.to_dict("list") == {"7203": [1.5, 1.25], "6758": [2.5, 2.25]}


@pytest.mark.parametrize(
    "language",
    [
        "de",
        "fr",
        "es",
        "pt",
        "it",
        "nl",
        "sv",
        "fi",
        "pl",
        "cs",
        "hu",
        "ro",
        "ru",
        "el",
        "tr",
        "ja",
        "zh",
        "ko",
        "ar",
        "vi",
        "he",
        "hi",
    ],
)
@pytest.mark.parametrize("form", ["medium", "long"])
def test_a_year_of_dates_as_each_language_writes_them(read, language, form):
    days = pd.bdate_range("2020-01-01", "2020-12-31")[::5]
    rows = "".join(f"{format_date(day, form, language)};1.5\n" for day in days)
    assert list(read("x;DE\n" + rows).index) == list(days)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["Thu 12 Mar 2020"], {}, ["2020-03-12"]),
        (["mar, 3 mar 2020"], {}, ["2020-03-03"]),
        (["March 3rd, 2020"], {}, ["2020-03-03"]),
        (["12MAR2020"], {}, ["2020-03-12"]),
        (["12-Mrz-20"], {}, ["2020-03-12"]),
        (["2020-02", "2020-03"], {}, ["2020-02-29", "2020-03-31"]),
        (
            [f"6/30/{year % 100:02}" for year in range(1934, 2023)],
            {},
            [f"{year}-06-30" for year in range(1934, 2023)],
        ),
        (["43902", "43903"], {}, ["2020-03-12", "2020-03-13"]),
        (["1584019800"], {}, ["2020-03-12"]),
        (["2020-03-12 00:00:00+09:00"], {}, ["2020-03-12"]),
        (["2020-03-11T23:00:00Z"], {"timezone": "Europe/Berlin"}, ["2020-03-12"]),
        (["3 listopada 2020"], {"language": "hr"}, ["2020-10-03"]),
        (
            [f"01/{m % 12 + 1:02}/{2020 + m // 12}" for m in range(14)],
            {},
            pd.date_range("2020", periods=14, freq="MS"),
        ),
    ],
)
def test_date_spellings(read, cells, options, expected):
    values = read("date;DE\n" + "".join(f"{cell};1.5\n" for cell in cells), **options)
    assert list(values.index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("$1,234.50", 1234.5),
        ("R$ 1.234,50", 1234.5),
        ("1\u202f234,5 zł", 1234.5),
        ("CHF 1’234.50", 1234.5),
        ("12,34,567.5", 1234567.5),
        ("١٬٢٣٤٫٥", 1234.5),
        ("1.2345E+3", 1234.5),
        ("(1.25)", -1.25),
        ("−1,25 %", -1.25),
    ],
)
def test_number_spellings(read, cell, value):
    options = {"kind": "returns"} if value < 0 else {}
    assert read(f"date;DE\n2020-03-11;{cell}\n", **options).iloc[0, 0] == value


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("cp1251", "Дата;Россия"),
        ("cp932", "日付;日経平均"),
        ("cp1253", "Ημερομηνία;Αθήνα"),
        ("gb18030", "日期;上证指数"),
    ],
)
def test_code_pages_are_told_from_their_words(read, encoding, header):
    assert list(read(f"{header}\n2020-03-11;1.5\n".encode(encoding))) == header.split(";")[1:]


def test_rows_that_are_no_data_are_passed_over(read):
    header, first, *rest = GOOD.splitlines()
    lines = ["sep=,", "As of:,2020-03-13", header, ",EUR,CHF", first, header, *rest, "Average,9,4"]
    values = read("\n".join(lines))
    assert list(values) == ["DE", "FR"]
    np.testing.assert_array_equal(values, TABLE)


def test_a_flag_picks_among_headers(read):
    content = "Name,Germany,France\nCode,DE,FR\n" + GOOD.split("\n", 1)[1]
    assert list(read(content, header_row=1)) == ["Germany", "France"]


def test_columns_aligned_with_spaces(read):
    assert read("date   DE\n2020-03-11   1.5\n").to_dict("list") == {"DE": [1.5]}


@given(st.lists(st.from_regex(r"-?[0-9]{0,18}\.?[0-9]{0,5}", fullmatch=True), min_size=1))
def test_plain_numbers_are_read_to_the_last_bit(cells):
    found = read_plain(np.array(cells, "T"))
    if any(cell and not cell.strip("-.") for cell in cells):
        assert found is None
    else:
        np.testing.assert_array_equal(found.values, [float(cell or "nan") for cell in cells])


def test_a_large_file_keeps_its_line_numbers_across_odd_stretches(read):
    frame = pd.DataFrame(
        np.arange(60_000).reshape(-1, 3) / 8 + 900, pd.date_range("1960", periods=20_000)
    )
    lines = frame.add_prefix("M").to_csv().splitlines()
    lines[0], lines[9000] = '"","M0","M1","M2"', lines[9000].replace(",", " , ") + "\n"
    np.testing.assert_array_equal(read("\n".join(lines)), frame)
    lines[19_000] += "x"
    with pytest.raises(InputError, match="line 19002, market 'M2'"):
        read("\n".join(lines))
