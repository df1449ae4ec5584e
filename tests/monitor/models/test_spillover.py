"""The spillover model, through the commands and the API."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import spillwatch
from tests import browser as browsing
from tests.desks import ODD_NAMES, day
from tests.servers import samples

QUICK = {"window": 80, "lags": 1, "replications": 20}


def daily(values, names=None):
    dates = pd.bdate_range(end="2025-12-31", periods=len(values), name="date")
    return pd.DataFrame(values, dates, names or [f"M{i:03}" for i in range(values.shape[1])])


def fitted_on(returns, **settings):
    return spillwatch.fit(returns, model="spillover", kind="returns", settings=QUICK | settings)


def published(result, measure):
    return result.path(measure).iloc[-1]


def test_the_totals_of_diebold_and_yilmaz(real_data):
    weekly, logs = (
        pd.read_csv(real_data / f"systemic/dy{year}.csv", index_col=0, parse_dates=True)
        for year in (2009, 2012)
    )
    found = fitted_on(100 * weekly, window=829, lags=2, method="cholesky", markets=[*weekly])
    assert published(found, "total")[""] == approx(35.53, abs=0.005)
    given = {"highs": 100 * np.exp(np.exp(logs / 2) / 0.361**0.5), "lows": 100 + 0 * logs}
    found = spillwatch.fit(
        (given["highs"] + 100) / 2,
        model="spillover",
        settings={"on": "volatility", "window": len(logs), "lags": 4},
        **given,
    )
    assert published(found, "total")[""] == approx(12.592, abs=0.0005)
    for name, expected in (
        ("from_others", [11.243, 18.554, 6.306, 14.265]),
        ("to_others", [16.373, 18.013, 4.620, 11.362]),
    ):
        assert published(found, name)[[*logs]].to_numpy() == approx(expected, abs=0.0005)


def test_the_past_is_what_was_published_whatever_the_holes(generator):
    returns = daily(generator.normal(size=(460, 5)) + generator.normal(size=(460, 1)))
    closes = (100 * np.exp(returns.cumsum() / 100)).mask(generator.random(returns.shape) < 0.04)
    closes.iloc[:372, 4] = np.nan  # it joins on the way
    early = spillwatch.fit(closes.iloc[:-15], model="spillover", settings=QUICK).update(closes)
    whole = spillwatch.fit(closes, model="spillover", settings=QUICK)
    assert set(early.path("markets")[""]) == {4, 5}
    for name in "total", "net":
        own = early.path(name)
        np.testing.assert_allclose(own, whole.path(f"smoothed_{name}").loc[own.index], atol=1e-8)
    rows = whole.measures.query("date == @whole.date and measure.str.startswith('from:')")
    assert rows.groupby("subject")["value"].sum().to_numpy() == approx(100)
    assert ((rows["low"] <= rows["value"]) & (rows["value"] <= rows["high"])).all()


def test_it_goes_out_with_the_day_and_alerts_on_a_sharp_rise(desk, generator):
    returns = daily(generator.normal(size=(130, 5)) + 0.5 * generator.normal(size=(130, 1)))
    returns.iloc[-2] -= 8
    closes = 100 * np.exp(returns.cumsum() / 100)
    desk.configure(spillover=QUICK, alerts={"spillover_rise": {"enabled": True}})
    desk.ingest(closes)
    for model in "contagion", "spillover":
        desk("fit", "--model", model, "--until", day(closes, -5))
    assert desk("update").out.count("Published spillover") == 4
    alerts = desk.table("alerts").query("rule == 'spillover_rise'")
    assert alerts["date"].iloc[0] == day(closes, -2)
    total = desk.table("measures").query("measure == 'total'")["value"].astype(float).iloc[-1]
    assert samples(desk("metrics").out)["measure", "total", "spillover", ""] == approx(total)
    desk("rename", "M001", "NEW")
    assert "from:NEW" in set(desk.table("measures")["measure"])
    assert "NEW" in desk("paper", "spillover", "table").out


def test_what_cannot_be_fitted_says_why(generator, caplog):
    returns = daily(generator.normal(size=(120, 6)))
    for settings, message in (
        ({"window": 20}, "too short for 6 markets with 1 lags; it needs 23"),
        ({"window": 500}, "the window is 500 days, and there are 120"),
        ({"on": "volatility"}, "needs highs and lows"),
        ({"markets": ["M000"]}, "too few markets"),
        ({"markets": ["M000", "XX"]}, "'XX', which has no data"),
    ):
        with pytest.raises(spillwatch.InputError, match=message):
            fitted_on(returns, **settings)
    found = fitted_on(returns.assign(TWIN=returns["M002"] - returns["M001"]))
    assert "TWIN is left out" in caplog.text and "singular design" in caplog.text
    assert published(found, "total")[""] == approx(published(fitted_on(returns), "total")[""])
    returns["M000"] = 0.01 * 1.06 ** np.arange(120) + 0.01 * returns["M000"]
    found = spillwatch.fit(returns, model="spillover", kind="returns", settings=QUICK, force=True)
    assert published(found, "explosive")[""] == 1 and "explosive" in caplog.text
    assert np.isfinite(found.measures["value"]).all()


def test_a_day_with_too_few_markets_holds_up_no_later_one(generator, caplog):
    returns = daily(generator.normal(size=(130, 2)))
    returns.iloc[105:, 1] = np.nan
    found = fitted_on(returns.iloc[:-10]).update(returns)
    assert found.date == returns.index[-1] and published(found, "markets")[""] == 1
    assert "there are no figures" in caplog.text


@pytest.mark.skipif(not browsing.CHROMIUM, reason="needs Debian's chromium")
def test_the_network_stays_readable_on_a_wide_panel(desk, generator):
    values = generator.normal(size=(120, 50)) + generator.normal(size=(120, 1))
    values[1:, 1:20] += values[:-1, :1]
    names = ["<b>hub</b>", *ODD_NAMES, *(f"A long name {i}" for i in range(44))]
    desk.configure(spillover=QUICK | {"window": 110}, contagion={"enabled": False})
    desk.ingest(daily(values, names), "--kind=returns")
    desk("fit", "--model=spillover")
    desk("report")
    assert len(desk.table("measures").query("measure.str.startswith('from:')")) < 50 * 6 + 400
    with (
        browsing.chromium() as browser,
        browsing.opened(browser, desk.folder / "report.html", browsing.PHONE) as page,
    ):
        labels = page.locator("#network text")
        assert labels.count() == 20 and labels.first.text_content() == "<b>hub</b>"
        boxes = pd.DataFrame(one.bounding_box() for one in labels.all())
        starts, ends = boxes[["x", "y"]].to_numpy(), boxes[["width", "height"]].to_numpy().copy()
        ends += starts
        assert starts[:, 0].min() >= 0 and ends[:, 0].max() <= browsing.PHONE["width"]
        overlaps = ((starts[:, None] < ends - 2) & (starts < ends[:, None] - 2)).all(axis=2)
        assert overlaps.sum() == 20
