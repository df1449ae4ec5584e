from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spillwatch.errors import InputError
from spillwatch.ingest import calendars
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.periods import finished, period_returns

TODAY = date(2030, 1, 1)


def closes_on(dates, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (len(dates), 2))
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), pd.DatetimeIndex(dates), ["A", "B"])


def data_of(values, kind="prices"):
    return MarketData(values, dict.fromkeys(values, kind))


def last_end(values, frequency="monthly", through=None, today=TODAY, **more):
    data = replace(data_of(values), **more)
    return str(finished(data, frequency, through or values.index[-1].date(), today)[-1])


@settings(max_examples=25)
@given(st.sampled_from([("weekly", "W"), ("monthly", "ME")]), st.integers(0, 1000))
def test_a_period_runs_from_one_last_close_to_the_next_from_closes_or_returns(pair, seed):
    closes = closes_on(pd.bdate_range("2021-01-13", "2021-09-30"), seed)
    closes.iloc[np.random.default_rng(seed).choice(range(5, 180, 3), 15), 0] = np.nan
    expected = 100 * np.log(closes.resample(pair[1]).last()).diff().iloc[1:]
    daily = 100 * np.log(closes.ffill()).diff().where(closes.notna())
    for data in data_of(closes), data_of(daily, "returns"):
        np.testing.assert_allclose(period_returns(data, pair[0]), expected, atol=1e-10)


def test_a_halt_over_a_periods_end_leaves_both_periods_missing():
    closes = closes_on(pd.bdate_range("2015-01-01", "2015-12-31"))
    closes.loc["2015-06-29":"2015-08-02", "B"] = np.nan
    closes.loc["2015-10-20":"2015-11-03", "B"] = np.nan
    returns = period_returns(data_of(closes), "monthly")
    assert returns.index[returns["B"].isna()].month.tolist() == [7, 8, 10, 11]
    assert returns["A"].notna().all()


def test_monthly_returns_pass_unchanged_and_a_missing_month_stays_a_row():
    returns = closes_on(pd.date_range("2001-01-01", periods=30, freq="MS")) - 100
    returns.iloc[:4, 1] = np.nan
    pd.testing.assert_frame_equal(
        period_returns(data_of(returns, "returns"), "monthly"),
        returns,
        check_freq=False,
        check_names=False,
    )
    holed = period_returns(data_of(returns.drop(returns.index[9]), "returns"), "monthly")
    assert len(holed) == 30
    assert holed["A"].isna().to_numpy().nonzero()[0].tolist() == [9, 10]


def test_only_finished_periods_count():
    closes = closes_on(pd.bdate_range("2024-01-01", "2024-04-30"))
    assert last_end(closes.loc[:"2024-04-29"]) == "2024-03-29"
    assert last_end(closes) == "2024-04-30"
    assert last_end(closes.loc[:"2024-03-29"]) == "2024-03-29"  # a weekend is all that is left
    assert last_end(closes, "weekly") == "2024-04-26"
    easter = closes.loc[:"2024-03-28"]
    assert last_end(easter) == "2024-02-29"
    assert last_end(easter, through=date(2024, 4, 2)) == "2024-03-28"
    london = calendars.build("XLON", date(2023, 1, 1), date(2024, 12, 31))
    assert last_end(easter, calendars=dict.fromkeys(easter, london)) == "2024-03-28"
    every_day = closes_on(pd.date_range("2024-01-01", "2024-03-29"))
    assert last_end(every_day) == "2024-02-29"


def test_a_vendors_last_row_may_be_a_month_that_is_still_running():
    ends = pd.date_range("2022-01-01", "2024-03-31", freq="BME")
    assert last_end(closes_on(ends)) == "2024-03-29"
    assert last_end(closes_on([*ends, pd.Timestamp("2024-04-12")])) == "2024-03-29"
    starts = closes_on(pd.date_range("2022-01-01", "2024-04-01", freq="MS"))
    assert last_end(starts, today=date(2024, 4, 12)) == "2024-03-01"
    assert last_end(starts, today=date(2024, 5, 2)) == "2024-04-01"


def test_months_make_no_weeks():
    with pytest.raises(InputError, match="too far for weekly"):
        last_end(closes_on(pd.date_range("2022-01-01", periods=9, freq="ME")), "weekly")


def test_an_outage_of_all_markets_makes_no_part_of_a_month_a_whole():
    closes = closes_on(pd.bdate_range("2024-01-01", "2024-06-28"))
    returns = period_returns(
        data_of(closes.drop(closes["2024-03-05":"2024-04-02"].index)), "monthly"
    )
    assert returns.index[returns["A"].isna()].month.tolist() == [3, 4]


def test_monthly_series_mix_with_daily_ones():
    closes = closes_on(pd.bdate_range("2022-01-01", "2024-03-12"))
    starts = closes["B"].groupby(closes.index.to_period("M")).head(1)
    returns = period_returns(data_of(closes.assign(B=starts)), "monthly")
    np.testing.assert_allclose(returns["B"], 100 * np.log(starts).diff().iloc[1:])
    history = closes_on(
        [*pd.date_range("1990-01-01", "2023-12-31", freq="BME"), *closes["2024":].index]
    )
    assert last_end(history) == "2024-02-29"


def test_a_named_exchange_finishes_a_given_month_that_ends_on_a_holiday():
    closes = closes_on(
        [*pd.date_range("2022-01-01", "2024-02-29", freq="BME"), pd.Timestamp("2024-03-28")]
    )
    london = calendars.build("XLON", date(2021, 1, 1), date(2024, 12, 31))
    assert last_end(closes) == "2024-02-29"
    assert last_end(closes, calendars=dict.fromkeys(closes, london)) == "2024-03-28"
