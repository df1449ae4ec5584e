"""The default forecast through a workspace and the API: its regime, its weight, and ranges."""

import json

import numpy as np
import pandas as pd
import pytest

import spillwatch
from spillwatch.ingest.kafka import Record, last_of
from spillwatch.monitor.intake import kafka as feed
from spillwatch.monitor.intake.samples import simulated_closes
from tests.desks import QUICK, STEADY, day
from tests.servers import samples

pytestmark = pytest.mark.filterwarnings("ignore::spillwatch.ConvergenceWarning")


def with_extremes(closes):
    wicks = np.exp(np.random.default_rng(0).exponential(0.004, (2, *closes.shape)))
    return closes, closes * wicks[0], closes / wicks[1]


def long_form(closes, highs, lows):
    sides = {"close": closes, "high": highs, "low": lows}
    table = pd.DataFrame({name: side.stack() for name, side in sides.items()}).dropna()
    return table.rename_axis(["date", "market"])


def api_fit(closes, **options):
    return spillwatch.fit(closes, settings=QUICK, **options)


def test_the_var_rises_when_a_market_enters_the_high_regime():
    """And a good part of it is owed to the regime's chance of lasting."""
    closes = simulated_closes(markets=8, days=400, seed=3)
    returns = np.array([[-2.0], [2], [-2], [2]]) * np.where(np.arange(8) == 1, 2.6, 1)
    closes.iloc[-4:] = closes.iloc[-5].to_numpy() * np.exp(returns.cumsum(axis=0) / 100)
    before = spillwatch.fit(closes.iloc[:-4], settings=STEADY)
    after = before.update(closes)
    rise = after.summary()["var"] / before.summary()["var"]
    assert after.summary().loc["M02", "p_high"] > 0.8 and rise["M02"] > 1.5 * rise.median()
    full, calm = np.quantile(
        after._latest.forecast.with_and_without_contagion(np.arange(8)), 0.01, axis=2
    )
    assert (full / calm)[1] > 1.2 > np.median(full / calm)


def test_the_weight_is_published_learns_and_outlives_a_refit(fitted, closes):
    fitted.ingest(closes)
    fitted("update", "--until", day(closes, -2))
    fitted("fit", "--refit")
    fitted("update")
    weights = fitted.table("measures").query("measure == 'posterior_weight'")["value"].to_numpy()
    assert len(weights) == 6 and weights[0] == pytest.approx(0.5)
    assert abs(weights[-1] - weights[-2]) < abs(weights[-2] - 0.5) / 2
    assert samples(fitted("metrics").out)["posterior_weight_ratio",] == pytest.approx(weights[-1])


def test_ranges_come_from_files_frames_and_kafka_alike(new_desk, closes):
    sides = with_extremes(closes.iloc[:-3])
    table, filed, fed = long_form(*sides), new_desk("filed"), new_desk("fed")
    assert f"went {2 * len(table):,} highs and lows" in filed.ingest(table).out
    assert "highs and lows" not in filed.ingest(table).out
    messages = table.reset_index().assign(date=lambda t: t["date"].astype(str)).to_dict("records")
    records = [Record(0, n, 0, json.dumps(one).encode()) for n, one in enumerate(messages)]
    feed.store(fed.open(), "t", {}, records)
    for desk in filed, fed:
        desk("fit", "--until", day(sides[0], -2))
        desk("update")
    for name in "highs", "lows", "forecasts":
        pd.testing.assert_frame_equal(filed.table(name), fed.table(name))

    first, last = ([side.iloc[part] for side in sides] for part in (slice(-1), slice(-1, None)))
    result = api_fit(first[0], highs=first[1], lows=first[2]).update(
        last[0], highs=last[1], lows=last[2]
    )
    np.testing.assert_allclose(result.forecasts["var"], filed.table("forecasts")["var"], rtol=1e-6)
    plain = api_fit(first[0]).update(last[0])
    pd.testing.assert_frame_equal(plain.signals, result.signals)
    assert np.abs(plain.forecasts["var"] / result.forecasts["var"] - 1).max() > 0.01
    released = (
        api_fit(first[0], spec="panel", **more)
        for more in ({}, {"highs": first[1], "lows": first[2]})
    )
    pd.testing.assert_frame_equal(*(one.forecasts for one in released))


def test_a_message_keeps_its_close_whatever_its_high_and_can_bring_that_later(desk):
    close = {"date": "2024-03-05", "market": "DE", "close": 97}
    stream = [
        close | {"high": "n/a", "low": None},
        close | {"high": 96, "low": 95},
        close | {"high": 98},
    ]
    records = [Record(0, n, 0, json.dumps(one).encode()) for n, one in enumerate(stream)]
    flags = []
    for count in range(3):
        feed.store(desk.open(), "t", last_of(records[:count]), records[count : count + 1])
        flags.append(desk.table("quality")["flag"].tolist())
    assert flags == [[], ["bad_range"], []]
    stored = [desk.table(name)["value"].tolist() for name in ("observations", "highs", "lows")]
    assert stored == [[97], [96, 98], [95]]


def test_frames_of_highs_and_lows_that_do_not_fit_are_refused(closes):
    _, highs, lows = with_extremes(closes)
    for given, words in [
        ({"highs": highs}, "must both be DataFrames"),
        ({"highs": highs.add_prefix("x"), "lows": lows}, "the highs: the market 'xM0"),
        ({"highs": highs, "lows": lows.reset_index(drop=True)}, "the lows' index must hold dates"),
        ({"highs": highs.shift(999, "D"), "lows": lows}, "none of their dates"),
    ]:
        with pytest.raises(spillwatch.InputError, match=words):
            api_fit(closes, **given)
