import json
import re
from datetime import UTC, datetime, timedelta

import duckdb
import numpy as np
import pandas as pd
import pytest

from spillwatch.monitor.views.page import render
from tests import browser as browsing
from tests.browser import opened
from tests.desks import QUICK_MODELS, crashing_closes, day

pytestmark = pytest.mark.skipif(not browsing.CHROMIUM, reason="needs Debian's chromium")
SCRIPT, FORMULA, TAGS = "<script>alert(1)</script>", "=1+1", "<b>%{x}&amp;</b>"


@pytest.fixture(scope="module")
def browser():
    with browsing.chromium() as running:
        yield running


def trace(page, chart, name):
    found = "([id, name]) => document.getElementById(id).data.find(one => one.name === name)"
    own = page.evaluate(found, [chart, name])
    return pd.Series(own["y"], own["x"], float).dropna()


def text_of(desk, *flags):
    desk("report", *flags)
    html = (desk.folder / "report.html").read_text()
    return re.sub(r"<script.*|<footer.*", "", html, flags=re.S)


def test_the_page_draws_exports_numbers_and_keeps_names_as_text(desk, browser):
    closes = crashing_closes(560).rename(columns={"M02": SCRIPT, "M04": FORMULA, "M05": TAGS})
    books = {"<i>core</i>": {"positions": {SCRIPT: 2e6, "M01": -1e6}}}
    # Such short chains put the crash's probability on either side of the usual threshold.
    desk.configure(books=books, alerts={"high_exposure": {"probability": 0.6}})
    desk.ingest(closes.iloc[:-8])
    desk.fit_all()
    desk.ingest(closes.iloc[:-2])
    desk("update")
    desk("report")

    def exported(table):
        return pd.DataFrame(json.loads(desk("export", table, "--format=json").out)).set_index(
            "date"
        )

    today, signals, risk = (
        day(closes, -3),
        exported("signals"),
        exported("forecasts").query("level == 0.99"),
    )
    alerts = exported("alerts").loc[[today]].query("state == 'firing'")
    with opened(browser, desk.folder / "report.html") as page:
        rows = [row.split("\t") for row in page.locator(".markets tbody tr").all_inner_texts()]
        exposed = alerts.query("market == @SCRIPT and rule == 'high_exposure'")
        assert rows[0][:2] == [SCRIPT, *exposed["severity"]]
        assert {row[0] for row in rows} == set(closes)
        for name, _, change, p_high, effect, loading, share, var, var_change, es, _ in rows:
            own, forecasts = (one[one["market"] == name] for one in (signals, risk))
            expected = [
                exported("returns").query("market == @name")["return"][today],
                *own.loc[today, ["p_high", "effect", "loading", "integration"]],
                *(forecasts["var"][today], forecasts["var"].diff()[today], forecasts["es"][today]),
            ]
            shown = map(float, (change, p_high, effect, loading, share, var, var_change, es))
            np.testing.assert_allclose(list(shown), expected, atol=0.00501)
        assert page.locator("#ranking").bounding_box()["y"] + 200 < browsing.DESK["height"]
        assert f"{exported('books')['es_money'].iloc[-1]:,.0f}" in page.inner_text("#limits")
        assert page.locator(".chart .main-svg").count() >= 5 + len(QUICK_MODELS)
        assert set(page.locator("#heat .ytick").all_text_contents()) >= set(closes)

        for name in SCRIPT, FORMULA:
            page.select_option("#market", label=name)
            both = pd.concat([exported("history").loc[: day(closes, -10)], signals]).query(
                "market == @name"
            )
            line = pd.concat(
                [trace(page, "loading", "smoothed"), trace(page, "loading", "published")]
            )
            np.testing.assert_allclose(line, both["loading"].iloc[-260:], atol=0.00051)
            parts = sum(
                trace(page, "split", n) for n in ("normal exposure", "excess exposure", "its own")
            )
            np.testing.assert_allclose(parts, trace(page, "split", "return"))
            assert today in trace(page, "breaches", "breach")
        page.select_option("#span", label="all that is here")
        page.select_option("#heat-kind", label="p_high")
        heat = page.evaluate("document.getElementById('heat').data")
        highest = signals.loc[today, "p_high"].max()
        assert heat[0]["z"][0][-1] == pytest.approx(highest, abs=0.00501) and heat[1]["x"]
        assert "most extreme of 2 days" in page.inner_text("#heat-note")
        page.select_option("#subject-integration", label=TAGS)
        measures = exported("measures").query("subject == @TAGS and measure == 'fmi_trend'")
        np.testing.assert_allclose(
            trace(page, "chart-integration", "published"), measures["value"], atol=0.00051
        )
        assert page.pdf().startswith(b"%PDF")
    with opened(browser, desk.folder / "report.html", browsing.PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= browsing.PHONE["width"]

    for table in "signals", "measures", "parameters", "returns":
        assert "'=1+1" in desk("export", table).out and ",=1+1" not in desk("export", table).out
        names = {
            str(v)
            for row in json.loads(desk("export", table, "--format=json").out)
            for v in row.values()
        }
        desk("export", table, "-o", path := desk.folder / "table.parquet")
        stored = set(duckdb.read_parquet(str(path)).df().astype(str).to_numpy().ravel())
        assert {SCRIPT, FORMULA} <= names & stored


def test_a_past_day_is_shown_as_it_was_published(fitted, closes):
    def top(text):
        return text[text.index('<div class="top">') : text.index("<noscript>")]

    fitted.ingest(closes.iloc[:-2])
    fitted("update")
    then = top(text_of(fitted))
    closes.iloc[-3, 0] *= 1.01  # a correction
    fitted.ingest(closes)
    fitted("update")
    assert top(text_of(fitted)) != then == top(past := text_of(fitted, "--date", day(closes, -3)))
    assert "A past day" in past
    assert (
        f"the nearest is {day(closes, -6)}" in fitted("report", "--date=2001-01-01", status=2).err
    )


def test_an_empty_unfitted_or_stale_workspace_says_what_to_run(desk, closes, browser):
    assert "No data yet.</b> Run <code>spillwatch ingest FILE" in text_of(desk)
    with opened(browser, desk.folder / "report.html", charts=False) as page:
        assert "No data yet" in page.inner_text("body")
    desk.ingest(closes.iloc[:-1])
    assert "no fit yet.</b> Run <code>spillwatch fit" in text_of(desk)
    desk("fit")
    assert re.search(r"stale, [\d,]+ days old.</b> Run <code>spillwatch ingest", text_of(desk))
    morning = datetime.combine(closes.index[-2], datetime.min.time(), UTC) + timedelta(hours=32)
    assert "The data are up to date" in render(desk.open(lambda: morning))
    desk.ingest(closes)
    assert "waiting.</b> Run <code>spillwatch update" in text_of(desk)


def test_the_backtests_verdict(desk):
    closes = crashing_closes(420)
    desk.ingest(closes)
    desk("fit")
    assert "The VaR is not tested yet" in text_of(desk)
    desk("backtest", "--from", day(closes, -40))
    assert f"Replayed from {day(closes, -40)} to {day(closes, -1)}, the 99% VaR" in text_of(desk)
    with duckdb.connect(desk.folder / "spillwatch.duckdb") as connection:
        connection.execute("UPDATE backtest SET breaches = 6 * (market = 'M03')::INT")
    assert "The VaR is too low for 1 of 5 markets" in text_of(desk)
