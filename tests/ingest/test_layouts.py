"""Vendors' layouts, imitated with made-up numbers."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest.names import Names

HEADINGS = [
    "Date Open High Low Close Adj_Close Volume",
    "Datum Eröffnung Hoch Tief Schlusskurs Bereinigter_Schlusskurs Volumen",
    "Fecha Abrir Máx. Mín. Cierre* Cierre_ajus.** Volumen",
    "日付 始値 高値 安値 終値 調整後終値 出来高",
    "Дата Откр. Макс. Мин. Закрытие Скорр._закрытие Объём",
    "Dagsetning Opnun Hæst Lægst Lokaverð Leiðrétt Velta",  # none of these is in any list
]


@given(
    headings=st.sampled_from(HEADINGS),
    order=st.permutations(range(6)),
    adjusted=st.booleans(),
    european=st.booleans(),
    case=st.sampled_from([str, str.upper, str.lower]),
    newest_first=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_the_close_is_found_in_any_language_and_order(
    read, quotes, headings, order, adjusted, european, case, newest_first, seed
):
    frame = quotes(seed=seed)
    label, *names = case(headings).split()
    saved = frame.set_axis([name.replace("_", " ") for name in names], axis=1).rename_axis(label)
    saved = saved.iloc[:: -1 if newest_first else 1, [c for c in order if adjusted or c != 4]]
    style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"} if european else {}
    values = read(saved.to_csv(**style), "ACME (1).csv")
    assert list(values) == ["ACME"]
    np.testing.assert_array_equal(values["ACME"], frame["Adj Close" if adjusted else "Close"])


@given(st.integers(0, 10_000), st.integers(4, 10), st.integers(8, 60))
def test_markets_that_move_together_are_not_taken_for_quotes(read, seed, markets, days):
    generator = np.random.default_rng(seed)
    returns = generator.normal(0, 0.01, (days, 1)) + generator.normal(0, 0.004, (days, markets))
    frame = pd.DataFrame(100 * np.exp(returns.cumsum(0)), pd.bdate_range("2020", periods=days))
    assert read(frame.add_prefix("M").to_csv()).shape == (days, markets)


def test_tickers_that_are_also_fields(read):
    assert list(read("date,LOW,OPEN,AAPL,PX\n2020-03-11,1,2,3,4\n")) == [
        "LOW",
        "OPEN",
        "AAPL",
        "PX",
    ]
    assert list(read("date,LOW,OPEN\n2020-03-11,1,2\n", wide=True)) == ["LOW", "OPEN"]


@pytest.fixture
def pair(quotes):
    return {"AAA": quotes(seed=1), "7203": quotes(seed=2).iloc[3:]}


def side_by_side(pair):
    blocks = [[[name, "", ""], ["Date", "PX_LAST", ""]] for name in pair]
    for block, frame in zip(blocks, pair.values(), strict=True):
        block += [[str(day.date()), str(x), ""] for day, x in frame["Adj Close"].items()]
        block += [["", "", ""]] * (42 - len(block))
    return "\n".join(",".join(left + right) for left, right in zip(*blocks, strict=True))


LAYOUTS = {
    "long": lambda pair: pd.concat(pair, names=["Symbol"]).to_csv(),
    "long, unknown words": lambda pair: (
        pd.concat(pair, names=["Félag"])["Adj Close"].rename("Gengi").swaplevel().to_csv()
    ),
    "field over ticker": lambda pair: (
        pd.concat(pair, axis=1, names=["Ticker", "Price"])
        .swaplevel(axis=1)
        .sort_index(axis=1)
        .to_csv()
    ),
    "ticker over field": lambda pair: pd.concat(pair, axis=1).to_csv(),
    "joined headings": lambda pair: pd.concat(
        [frame.add_prefix(f"{name}.") for name, frame in pair.items()], axis=1
    ).to_csv(),
    "own dates": side_by_side,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_of_several_markets(read, pair, layout):
    values = read(LAYOUTS[layout](pair))
    assert set(values) == set(pair)
    for name, frame in pair.items():
        assert values[name].dropna().to_dict() == frame["Adj Close"].to_dict()
    assert list(read(LAYOUTS[layout](pair), market="aaa")) == ["aaa"]


@given(st.sampled_from(list(LAYOUTS)), st.data())
def test_a_mangled_layout_gives_a_message_or_prices(read, quotes, layout, data):
    text = LAYOUTS[layout](
        {"AAA": quotes(4, 1), "B": quotes(4, 2)}
        if layout != "own dates"
        else {"A": quotes(), "B": quotes()}
    )
    rows = [line.split(",") for line in text.splitlines()[: data.draw(st.integers(1, 9))]]
    cells = st.sampled_from(
        ["", "x", "0", "1,5", '"', "2020-02-10", "Date", "Close", "#N/A", "Ticker"]
    )
    for row, column, cell in data.draw(
        st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8), cells), max_size=6)
    ):
        rows[row % len(rows)][column : column + 1] = [cell]
    with contextlib.suppress(InputError):
        values = read("\n".join(map(",".join, rows)))
        assert values.index.is_unique
        assert (values.min() > 0).all()


def test_a_previous_close_belongs_to_the_row_before(read):
    content = (
        ",A Index,\nDates,PX_OPEN,PX_CLOSE_1D\n2020-03-06,1,2\n2020-03-13,3,4\n2020-03-20,5,6\n"
    )
    assert read(content)["A Index"].to_dict() == {
        pd.Timestamp("2020-03-06"): 4,
        pd.Timestamp("2020-03-13"): 6,
    }
    assert read(content, column=["PX_CLOSE_1D"])["A Index"].tolist() == [2, 4, 6]
    assert read("Date,Prev Close,Last,Close\n2020-03-06,1,2,3\n").iloc[0, 0] == 3


def test_other_columns_settle_the_decimal_mark(read):
    assert read('Date,Price,Change %\n2020-03-06,"71,000",1.25%\n').iloc[0, 0] == 71000


def test_quotes_without_a_header(read, quotes):
    values = read(quotes().to_csv(header=False), market="A")
    np.testing.assert_array_equal(values["A"], quotes()["Adj Close"])


def test_a_close_and_a_volume_under_unknown_headings_need_a_flag(read, quotes):
    content = quotes()[["Close", "Volume"]].set_axis(["Lokaverð", "Velta"], axis=1).to_csv()
    with pytest.raises(InputError, match=r"'Velta'.*--column"):
        read(content)
    assert (
        read(content, column=["lokaverð"], market="A")["A"].tolist() == quotes()["Close"].tolist()
    )


def test_a_few_quotes_under_unknown_headings_are_not_taken_for_markets(read, quotes):
    content = quotes(3).set_axis(HEADINGS[-1].split()[1:], axis=1).to_csv()
    with pytest.raises(InputError, match="look like one market's quotes; pick one with --column"):
        read(content)


def test_a_repeated_row_of_a_long_table_is_named(read):
    with pytest.raises(InputError, match="line 4: the date 2020-03-11 is repeated for 'A'"):
        read("date,ticker,close\n2020-03-11,A,1\n2020-03-11,B,2\n2020-03-11,A,3\n")


def test_names():
    names = Names(["Acme"], {"DE": ["Germany", "DAX"], "GB": ["UK", "FTSE 100"]})
    stems = [
        "Germany.DAX Historical Data",
        "^dax_d",
        "ftse100",
        "uk",
        "vod_uk",
        "ACME_2024-05-01",
        "MDAX",
    ]
    assert [names.of_file(stem, "") for stem in stems] == [
        "DE",
        "DE",
        "GB",
        "GB",
        "vod_uk",
        "Acme",
        "MDAX",
    ]
    assert [names.of_heading(name) for name in ("dax", "MSCI Germany")] == ["DE", "MSCI Germany"]
    with pytest.raises(InputError, match="both DE and GB; pass --market"):
        names.of_file("DAX against FTSE 100", "")


def test_a_long_table_may_spell_a_market_in_several_ways(read):
    names = "Zoé", "ZOÉ", "Zoe\u0301", "Ｚoé"
    rows = (f"2020-03-1{day},{name},{day + 1}\n" for day, name in enumerate(names))
    assert read("date,market,close\n" + "".join(rows)).to_dict("list") == {"Zoé": [1, 2, 3, 4]}


def test_a_column_of_remarks_is_no_market(read):
    assert list(read("date,DE,FR,Remarks\n2020-03-11,1.5,2.5,checked\n")) == ["DE", "FR"]


def test_a_name_that_garbles_into_a_month_does_not_choose_the_code_page(read):
    assert list(read("date,Noë,FR\n2020-03-11,1.5,2.5\n".encode("cp1252"))) == ["Noë", "FR"]


def test_a_name_with_a_stray_mark_is_pointed_out(read, caplog):
    read("date,market,close\n2020-03-11,DE,1\n2020-03-12,DE.,2\n")
    assert "line 3: 'DE.' is taken as another market than 'DE'" in caplog.text
