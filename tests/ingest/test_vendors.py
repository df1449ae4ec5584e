"""Each vendor's quirk and each odd row, with made-up numbers."""

import numpy as np
import pandas as pd
import pytest

from spillwatch.errors import InputError

DAYS = pd.bdate_range("2023-05-15", periods=8)
CLOSES = [50.0, 51.0, 50.25, 49.5, 50.75, 52.0, 51.5, 52.25]
SHARES = [3, 3, 3, 3, 1, 1, 1, 1]  # a split of three for one on the fifth day


def file(header, row, days=DAYS):
    """``row`` is formatted with the day d, the close c, that before the split r, and so on."""
    lines = [
        row.format(
            d=day,
            ms=int(day.timestamp()) * 1000,
            end=int(day.timestamp()) * 1000 + 86399999,
            c=close,
            h=close + 1,
            l=close - 1,
            r=close * shares,
            s=shares,
            f=1 / shares,
            e=SHARES[max(at - 1, 0)] / shares,
            g=close / CLOSES[max(at - 1, 0)] - 1,
            n=at + 1,
            v=7000 + 913 * at**2,
        )
        for at, (day, close, shares) in enumerate(zip(days, CLOSES, SHARES, strict=True))
    ]
    return "\n".join([*filter(None, [header]), *lines, ""])


def has_the_closes(values, market, scale=1):
    assert list(values) == [market]
    assert list(values.index) == list(DAYS)
    np.testing.assert_allclose(values[market], np.multiply(CLOSES, scale), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "header", "row", "options", "market"),
    [
        (
            "Quote-Equity-KAVO-EQ-15-05-2023-to-24-05-2023.csv",
            "Date ,series ,OPEN ,ltp ,close ",
            "{d:%d-%b-%Y},EQ,{l},{h},{c}",
            {},
            "KAVO",
        ),
        (
            "Kavo_5_15_2023-5_24_2023_historical_data_coinmarketcap (1).csv",
            "timeOpen;timeClose;name;open;close",
            "{d:%F}T00:00:00Z;{d:%F}T23:59:59Z;2781;{l};{c}",
            {},
            "Kavo",
        ),
        ("kavo 15.05.2023 to 24.05.2023.csv", "date,name,close", "{d:%F},4711,{c}", {}, "kavo"),
        ("KAVO.csv", "date,instrument,close", "{d:%F},Equity,{c}", {}, "KAVO"),
        (
            "KAVO.csv",
            "t,o,h,l,c,v",
            "{d:%F}T04:00:00Z,{c},{h},{l},{c},{v}",
            {"column": ["c"]},
            "KAVO",
        ),
        ("KAVO.csv", "v,vw,o,c,h,l,t,n", "{v},{l},{h},{c},{h},{l},{ms},{n}", {}, "KAVO"),
        (
            "KAVO.csv",
            "Dates,PX_LAST,CUR_MKT_CAP",
            "{d:%F},{c},{v}",
            {"column": ["PX_LAST"]},
            "KAVO",
        ),
        ("KAVO.csv", "Dates,PX_LAST,CUR_MKT_CAP", "{d:%F},{c},{v}", {}, "KAVO"),
        (
            "KAVO.csv",
            "date,Last Price,a,b,c2,d2",
            "{d:%F},{c},{v},{n},{v},{n}",
            {"column": ["2"]},
            "KAVO",
        ),
        ("KAVO.csv", "date,Net Asset Value", "{d:%F},{c}", {}, "KAVO"),
        ("KAVO.csv", "date,Market,Close", "{d:%F},NYSE,{c}", {}, "KAVO"),
        ("x.csv", "date,Ticker,Close", "{d:%F},SPOT,{c}", {}, "SPOT"),
        ("KAVO.csv", "date,V1", "{d:%F},{c}", {}, "KAVO"),
        ("x.csv", "date,KAVO,LOW", "{d:%F},{l},{c}", {"column": ["LOW"]}, "LOW"),
        (
            "x.csv",
            "Start Date,5/15/2023\n,\n,KVO Index\n,Last Price\nDates,PX_LAST",
            "{d:%F},{c}",
            {},
            "KVO Index",
        ),
        ("x.csv", ",KVO Index\n,Some Description\nDates,PX_LAST", "{d:%F},{c}", {}, "KVO Index"),
        ("x.txt", '"KAVO"', '"{d:%F}" {c}', {}, "KAVO"),
        ("x.txt", '"date" "KAVO"', '"{n}" {d:%F} {c}', {}, "KAVO"),
        (
            "x.txt",
            "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>",
            "KAVO,D,{d:%y%m%d},000000,{c}",
            {},
            "KAVO",
        ),
        ("x.csv", "date,KAVO", "{d:%d%m%y},{c}", {}, "KAVO"),
        (
            "x.csv",
            ",AB.12,AB.12_FLAGS\n,An index,\nunit,Points,\nDecimals,2,",
            "{d:%F},{c},",
            {},
            "AB.12",
        ),
        (
            "x.csv",
            "Title,An index\nUnits,Points\nSource,Us\nSeries ID,KAVO",
            "{d:%F},{c}",
            {},
            "KAVO",
        ),
        ("KVOUSDT.csv", "Open time,Open,Close,Close time", "{ms},{l},{c},{end}", {}, "KVOUSDT"),
        (
            "KVOUSDT-1d-2023-05.csv",
            "",
            "{ms},{l},{h},{l},{c},{v},{end},{v},{n},{v},{v},0",
            {},
            "KVOUSDT",
        ),
        ("x.csv", "when,KAVO", "{ms}000,{c}", {}, "KAVO"),
        ("x.csv", "date,KAVO,Batch", "{d:%F},{c},{n}", {"skip_column": ["3"]}, "KAVO"),
        ("x.csv", "date,KAVO,", "{d:%F},{c},feed", {"skip_column": ["3"]}, "KAVO"),
        ("x.csv", "PERMNO,date,TICKER,PRC", "10001,{d:%F},KAVO,-{c}", {}, "KAVO"),
    ],
)
def test_the_market_its_dates_and_its_closes(read, name, header, row, options, market):
    has_the_closes(read(file(header, row), name, **options), market)


@pytest.mark.parametrize(
    ("header", "row", "scale"),
    [
        ("PRC,RET,CFACPR", "{r},{g},{s}", 1),
        ("PRC,VOL,RET", "{r},{v},{g}", 1),
        ("prccd,ajexdi,trfd", "{r},{s},2", 2),
        ("Opnprc,Clsprc,Adjprcwd,Adjprcnd", "{r},{r},{c}e1,{h}", 10),
        ("open,close,adj_factor", "{r},{r},{f}", 1),
        ("open,close,Cumulative Factor", "{r},{r},{s}", 1),
        ("open,close,8. split coefficient", "{r},{r},{e}", 1),
        ("open,close,Split", "{r},{r},{e:g}:1", 1),
        ("Open,Close,Stock Splits", "{c},{c},{e}", 1),  # the close has had it applied
        ("PRC,CFACPR", "{c},{s}", 1),
        ("open,close,k", "{r},{r},{s}", 1),
        ("open,close,PrAdjDiv", "{r},{r},{c}e1", 10),
        ("open,close,Leiðrétt", "{r},{r},{c}", 1),
        ("close,Split-adjusted close", "{r},{c}", 1),
        ("close,Close (adj.)", "{r},{c}", 1),
        ("close,Event", "{r},{e:g}:1 split", 1),
        ("KAVO Close,KAVO Split Factor", "{r},{e}", 1),
        ("Unnamed: 0,KAVO,Faktor", "{n},{r},{s}", 1),
        ("KAVO,Split Factor", "{r},{e}", 1),
    ],
)
def test_a_split_is_taken_out_once(read, header, row, scale):
    has_the_closes(read(file(f"date,{header}", "{d:%F}," + row), "KAVO.csv"), "KAVO", scale)


def test_a_crash_stays_where_nothing_says_split_and_a_doubt_is_put_to_the_user(read):
    raw = np.multiply(CLOSES, SHARES)
    for header, row in ("close,Staff", "{r},{n}"), ("close,Market Cap", "{r},{c}e6"):
        np.testing.assert_array_equal(read(file(f"date,{header}", "{d:%F}," + row)).iloc[:, 0], raw)
    content = file("date,close,CFACPR", "{d:%F},{r},{s}")
    np.testing.assert_array_equal(read(content, skip_column=["cfacpr"]).iloc[:, 0], raw)
    levels = zip(DAYS, raw * np.where(np.array(SHARES) > 1, 0.91, 1), CLOSES, strict=True)
    content = "date,close,Virði\n" + "".join(f"{d:%F},{r},{c}e6\n" for d, r, c in levels)
    with pytest.raises(InputError, match=r"line 6: the close jumps, but 'Virði'.*--column"):
        read(content)


def test_a_ticker_that_passed_to_another_company_names_neither(read):
    content = file("PERMNO,date,TICKER,PRC", "1000{s},{d:%F},KAVO,{c}")
    assert list(read(content + "10007,2023-05-15,BRMT,3.5\n")) == ["10003", "10001", "10007"]


@pytest.mark.parametrize(
    ("at", "row", "said"),
    [
        (3, "2023-05-16,51.0,50.0,51.0,7913", "line 4: skipped, as a repeat"),
        (3, "2023-05-16,51.0,50.0,51.0,1", "line 4: skipped, as a repeat"),
        (2, "2023-05-16,,,,", "line 3: skipped, as a repeat"),
        (2, "2023-05-16,0.31 Dividend", "line 3: skipped, as word of a dividend"),
        (6, "2023-05-20,Dividend,0.31,,", "line 7: skipped, as word of a dividend"),
        (1, "16:00,9,9,9,9", "line 2: skipped, as '16:00' is no date"),
        (1, ",9,9,9,9", "line 2: skipped, as there is no date"),
        (9, ",9,9,9,9", "line 10: skipped, as there is no date"),
        (6, "2023-05-20,0.31,Dividend,,", "line 7: skipped, as word of a dividend"),
        (9, "Ex-Date,Dividend\n2023-02-15,0.31", "line 10: a second table begins"),
        (4, "Prices below are provisional", "line 5: skipped, as a note"),
        (6, "2023-05-20,9,9,-9,9", "line 7, market 'KAVO', 2023-05-20: -9 is no price"),
        (6, "2023-05-20,0,0,0,0", "2023-05-20: 0 is no price"),
        (6, "2023-05-20,1,1,9999,1", "2023-05-20: 9999 is taken as a code"),
        (
            9,
            "\nIn dollars\ndate,open,low,close,volume\n2023-05-15,9,9,9,9",
            "line 11: a second table begins, 'In dollars'",
        ),
        (9, "date,A,B,C,D\n2023-06-15,9,9,9,9", "line 10: a second table begins"),
    ],
)
def test_an_odd_row_is_skipped_with_a_word(read, caplog, at, row, said):
    lines = file("date,open,low,close,volume", "{d:%F},{c},{l},{c},{v}").splitlines()
    lines.insert(at, row)
    has_the_closes(read("\n".join(lines), "KAVO.csv").dropna(), "KAVO")
    assert said in caplog.text


def test_a_second_table_can_be_picked(read):
    first, second = (file("date,KAVO", "{d:%F}," + cell) for cell in ("{h}", "{c}"))
    has_the_closes(read(f"{first}\nAfter fees\n{second}", header_row=12), "KAVO")


def test_values_that_truly_conflict_or_many_rows_without_a_date_are_refused(read):
    content = file("date,KAVO", "{d:%F},{c}")
    with pytest.raises(
        InputError, match=r"line 10: .* repeated with another value \(first at line 3"
    ):
        read(content + "2023-05-16,51.01\n")
    with pytest.raises(InputError, match="line 10: '' is not a date"):
        read(content + ",1\n,2\n,3\n,4\n")


@pytest.mark.parametrize("code", ["-99.99", "-999", "-66.0", "C", ".B"])
def test_a_code_among_returns_is_no_return(read, caplog, code):
    content = file("date,KAVO", "{d:%F},{g}").replace("2023-05-15,0.0", f"2023-05-15,{code}")
    values = read(content, kind="returns", scale="decimal", compounding="simple")
    np.testing.assert_allclose(values["KAVO"], [np.nan, *100 * np.diff(np.log(CLOSES))])
    assert "line 2" in caplog.text and "code" in caplog.text


def test_a_price_that_grew_to_look_like_a_code_is_kept(read):
    closes = [*np.geomspace(5, 9900, 60).round(2), 9999]
    content = pd.Series(closes, pd.bdate_range("2020", periods=61), name="KAVO").to_csv()
    assert read(content)["KAVO"].tolist() == closes


@pytest.mark.parametrize(
    ("name", "header", "values"),
    [
        ("x.csv", "DGS7", [4.1, 4.12, 4.08]),
        ("10dey_b_d.csv", "Close", [2.3, 2.31]),
        ("Italy 10-Year Bond Yield Historical Data.csv", "Price", [4.1, 4.12]),
        ("x.csv", "10 Yr", [4.1, 4.12]),
        ("x.csv", "Yield", [4.1, 4.12]),
        ("x.csv", "ZZ", [0.2, 0.14, 0.09, 0.03, 0.05, 0.08, 0.13]),
        ("x.csv", "ZZ", [0.09, 0.05, 0.02, -0.01, 0.02, 0.05, 0.07, 0.1]),
    ],
)
def test_a_yield_is_not_a_price(read, name, header, values):
    content = pd.Series(values, DAYS[: len(values)], name=header).to_csv(index_label="date")
    with pytest.raises(InputError, match=r"line 2.* a yield.*--kind yields"):
        read(content, name)
    assert read(content, name, kind="yields", maturity=10).iloc[:, 0].tolist() == values
    assert min(values) < 0 or read(content, name, force=True).iloc[:, 0].tolist() == values


@pytest.mark.parametrize("name", ["Global High Yield", "Acme Yield", "7-10 Year Bond ETF", "YLD"])
def test_a_fund_or_a_firm_with_yield_in_its_name_has_a_price(read, name):
    assert list(read(pd.Series([9.5, 9.52], DAYS[:2], name="NAV").to_csv(), name)) == [name]


@pytest.mark.parametrize("names", ["AAPL C H L O T", "PRICE COST WMT", "LUK BRK PER"])
def test_tickers_that_look_like_a_vendors_fields_stay_markets(read, names):
    levels = np.outer(CLOSES, np.arange(len(names.split())) + 1)
    assert list(read(pd.DataFrame(levels, DAYS, names.split()).to_csv())) == names.split()


def test_a_line_for_a_split_is_applied(read):
    content = (
        file("Date,Open,Close", "{d:%F},{r},{r}") + "2023-05-19,3:1 Stock Split\n2023-05-24,,\n"
    )
    has_the_closes(read(content, "KAVO.csv"), "KAVO")


@pytest.mark.parametrize("options", [{}, {"date_column": "Date"}, {"date_column": "1"}])
@pytest.mark.parametrize("second", ["Date", "Dates", "QLMA date"])
def test_blocks_keep_their_own_dates(read, options, second):
    rows = zip(DAYS, CLOSES, DAYS.shift(2), CLOSES, strict=True)
    content = f"Date,KAVO,{second},QLMA\n" + "".join("{:%F},{},{:%F},{}\n".format(*r) for r in rows)
    values = read(content, **options)
    assert values["QLMA"].dropna().to_dict() == dict(zip(DAYS.shift(2), CLOSES, strict=True))
    has_the_closes(read(content, column=["KAVO"], **options), "KAVO")
    has_the_closes(read(content, skip_column=["4"], **options), "KAVO")


def test_blocks_of_unlike_widths_are_refused_with_both_columns(read):
    rows = zip(DAYS, CLOSES, CLOSES, DAYS.shift(2), CLOSES, strict=True)
    content = "Date,A,B,When,C\n" + "".join("{:%F},{},{},{:%F},{}\n".format(*row) for row in rows)
    with pytest.raises(InputError, match=r"'Date' \(column 1\) and 'When' \(column 4\)"):
        read(content)
    assert list(read(content, skip_column=["When"])) == ["A", "B", "C"]


def test_plain_times_move_only_where_the_weekends_show_them_to_be_utc(read, caplog):
    early = file("time,KAVO", "{d:%F} 15:00,{c}", DAYS - pd.Timedelta(days=1))
    has_the_closes(read(early, timezone="Asia/Tokyo"), "KAVO")
    assert "taken as UTC" in caplog.text
    read(early)
    assert "from Sunday to Thursday" in caplog.text
    local = file("time,KAVO", "{d:%F} 15:00,{c}")
    has_the_closes(read(local, timezone="Europe/London"), "KAVO")
    with pytest.raises(InputError, match="has no offset from UTC, so --timezone cannot tell"):
        read(local, timezone="Asia/Tokyo")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["99/12/31", "100/01/03"], ["2010-12-31", "2011-01-03"]),
        (["民國112年5月15日"], ["2023-05-15"]),
        (["1120515"], ["2023-05-15"]),
        (["H31.4.26", "R1.5.7"], ["2019-04-26", "2019-05-07"]),
        (["令和元年5月7日"], ["2019-05-07"]),
        (["29/02/2567"], ["2024-02-29"]),
        (["15 พ.ค. 66", "11 มี.ค. 67"], ["2023-05-15", "2024-03-11"]),
        (["1399/12/30", "1400/01/01", "1402/07/01"], ["2021-03-20", "2021-03-21", "2023-09-23"]),
        (["192607", "192608"], ["1926-07-31", "1926-08-31"]),
        (["202305151730"], ["2023-05-15"]),
        (["23145", "23146", "23147", "23148", "23149"], DAYS[:5]),  # as Stata counts
    ],
)
def test_other_calendars(read, cells, expected):
    values = read("date;DE\n" + "".join(f"{cell};15.5\n" for cell in cells))
    assert list(values.index) == list(pd.to_datetime(expected))


@pytest.mark.parametrize(
    ("cell", "cause"), [("1445/09/01", "lunar Hijri"), ("200103", "a month or a day")]
)
def test_a_date_that_cannot_be_known_is_refused(read, cell, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read(f"date;DE\n{cell};15.5\n")
