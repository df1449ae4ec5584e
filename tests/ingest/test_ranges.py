"""Highs and lows: from a vendor's layout to the ranges that a forecast may use."""

from pathlib import PurePath

import numpy as np
import pandas as pd
import pytest

from spillwatch.ingest import files
from spillwatch.ingest.batch import Batch
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options
from spillwatch.ingest.panel import to_panel
from spillwatch.ingest.quality import flags


def read(text, **options):
    parcel = files.InputFile(
        origin_of("X.csv", PurePath("X.csv")), text.encode(), Options(**options)
    )
    return Batch.of(files.read(parcel, Names([], {}), {})).data


def long(frame):
    return pd.concat([frame.assign(ticker="X"), (2 * frame).assign(ticker="Y")]).to_csv()


LAYOUTS = {
    "plain": lambda frame: frame.to_csv(),
    "newest first": lambda frame: frame.iloc[::-1].to_csv(),
    "long": long,
    "two rows": lambda frame: pd.concat({"X": frame, "Y": 2 * frame}, axis=1).to_csv(),
    "prefixed": lambda frame: frame.add_prefix("X.").join(frame.add_prefix("Y.") * 2).to_csv(),
    "German": lambda frame: frame.rename(columns={"High": "Hoch", "Low": "Tief"}).to_csv(
        sep=";", decimal=","
    ),
    "unknown words": lambda frame: frame.set_axis(
        list("abcdef"[: frame.shape[1]]), axis=1
    ).to_csv(),
}


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_they_are_read_in_the_unit_of_the_close(quotes, layout, adjusted):
    frame = quotes(80).drop(columns=[] if adjusted else ["Adj Close"])
    found, close = read(LAYOUTS[layout](frame)), frame["Adj Close" if adjusted else "Close"]
    np.testing.assert_allclose(found.values["X"], close)
    for side, name in zip(found.extremes, ("High", "Low"), strict=True):
        np.testing.assert_allclose(side["X"], frame[name] * close / frame["Close"])


def test_adjusted_ones_go_with_the_adjusted_close(quotes):
    frame = quotes().assign(
        adjHigh=lambda f: f["Adj Close"] + 1, adjLow=lambda f: f["Adj Close"] - 2
    )
    for column, high in ([], "adjHigh"), (["Close"], "High"):
        np.testing.assert_allclose(
            read(frame.to_csv(), column=column).extremes[0]["X"], frame[high]
        )


def test_what_is_no_high_or_low_is_none(quotes):
    assert not read("date,HIGH,LOW,DE,FR,IT\n2020-01-02,9,7,8,8,8\n").extremes
    assert not read(quotes().to_csv(), column=["Open"]).extremes
    frame = quotes().astype({"High": object})
    frame.iloc[:3, 1] = "soon", 0, -4
    found = read(frame.to_csv())
    assert found.values["X"].count() == 40 and found.extremes[0]["X"].count() == 37


@pytest.fixture
def sides(quotes):
    frames = pd.concat({name: quotes(120, seed) for seed, name in enumerate("ABCD")}, axis=1)
    return [frames.xs(name, axis=1, level=1).copy() for name in ("Close", "High", "Low")]


def data_of(close, *extremes):
    return MarketData(close, dict.fromkeys(close, "prices"), extremes=extremes)


def test_a_range_takes_in_the_gap_from_the_last_close_and_covers_one_day(sides):
    close, high, low = sides
    close.iloc[50, 0] = np.nan
    expected = 100 * np.log(np.maximum(high, close.shift()) / np.minimum(low, close.shift()))
    np.testing.assert_allclose(
        to_panel(data_of(*sides)).ranges, expected.mask(close.isna()).iloc[1:]
    )
    assert flags(data_of(*sides)).empty and to_panel(data_of(close)).ranges is None


@pytest.mark.parametrize(
    ("high_by", "low_by", "flag", "words"),
    [
        (0.999, 0.99, "bad_range", "not between"),
        (1.01, 1.001, "bad_range", "not between"),
        (0.99, 1.01, "bad_range", "not between"),
        (1, 1, "zero_range", "equals"),
        (1.5, 0.99, "bad_range", "far from"),
        (1.01, 0.1, "bad_range", "far from"),
        (np.nan, 0.99, "bad_range", "without a"),
    ],
)
def test_a_bad_pair_is_flagged_and_costs_only_its_own_range(sides, high_by, low_by, flag, words):
    close, high, low = sides
    before = to_panel(data_of(*sides))
    high.iloc[60, 1], low.iloc[60, 1] = close.iloc[60, 1] * np.array([high_by, low_by])
    ((day, market, found, detail),) = flags(data_of(*sides)).to_numpy()
    assert (day, market, found) == (close.index[60], "B", flag) and words in detail
    after, before.ranges[59, 1] = to_panel(data_of(*sides)), np.nan
    np.testing.assert_array_equal([after.returns, after.ranges], [before.returns, before.ranges])


def test_a_swing_that_all_markets_shared_is_real(sides):
    sides[2].iloc[60] *= 0.85
    assert flags(data_of(*sides)).empty
