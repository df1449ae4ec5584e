"""The two grades of news and hindsight, through a workspace."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from spillwatch.monitor.intake.samples import simulated_closes
from spillwatch.monitor.models.contagion import tables
from spillwatch.storage import checkpoints
from tests.desks import day
from tests.released.record import HERE


def with_last_returns(*rows):
    """Eight markets, whose last days have these returns in percent."""
    closes = simulated_closes(markets=8, days=400, seed=3)
    closes.iloc[-len(rows) :] = closes.iloc[-len(rows) - 1].to_numpy() * np.exp(
        np.cumsum(rows, 0) / 100
    )
    return closes


def replay(desk, closes, days):
    desk.ingest(closes)
    assert "cannot separate" not in desk("fit", "--until", day(closes, -days - 1)).err
    desk("update")
    return desk.table("alerts").query("state == 'firing'")


def test_a_lone_fall_is_an_unusual_move_and_the_scatter_is_published_for_good(desk):
    quiet = np.linspace(-0.2, 0.2, 8)
    closes = with_last_returns(quiet, quiet - 12 * np.eye(8)[2], quiet)
    desk.ingest(closes)
    desk("fit", "--until", day(closes, -4))
    out = desk("update", "--until", day(closes, -2)).out
    assert (
        f"[WARNING] M03 on {day(closes, -2)}: an unusual move" in out
        and "high exposure to" not in out
    )

    published = desk.table("measures").query("measure == 'scatter'")
    assert published["date"].tolist() == [day(closes, row) for row in (-4, -3, -2)]
    value = published["value"].iloc[-1]
    metric = next(
        line
        for line in desk("metrics").out.splitlines()
        if line.startswith("spillwatch_scatter_ratio ")
    )
    assert float(metric.split()[1]) == pytest.approx(value)
    desk("report")
    for text in desk("status").out, (desk.folder / "report.html").read_text():
        assert f"own moves were {value:.1f} times" in text and "no clear contagion, in M03." in text

    desk("update")
    desk("fit", "--refit")
    measures = desk.table("measures")
    pd.testing.assert_series_equal(
        measures.query("measure == 'scatter'")["value"][:3], published["value"], check_index=False
    )
    assert len(measures.query("measure == 'smoothed_scatter'")) == len(closes) - 1


def test_a_day_that_crosses_in_hindsight_is_told_once(desk):
    loading = np.eye(8)[1]
    closes = with_last_returns(
        *(
            f * (1 + k * loading)
            for f, k in ((-1, 1.6), (-4, 1.6), (4, 1.6), (-4, 1.6), (0.1, 0), (-0.1, 0))
        )
    )
    alerts = replay(desk, closes, 6)
    told, signals = desk.table("hindsight"), desk.table("signals").set_index(["date", "market"])
    assert (day(closes, -6), "M02") in set(zip(told["day"], told["market"], strict=True))
    assert not told.duplicated(["day", "market"]).any() and (told["date"] > told["day"]).all()
    for row in told.itertuples():
        assert (
            row.published_p_high == signals.loc[(row.day, row.market), "p_high"]
            and row.p_high >= 0.8
        )
        assert alerts.query(
            "rule == 'high_exposure' and date == @row.day and market == @row.market"
        ).empty
        assert alerts["message"].str.contains(f"in hindsight.* on {row.day}").sum() == 1


def test_too_few_markets_to_separate_the_grades_are_named(desk, closes):
    desk.ingest(closes)
    for text in desk("fit").err, desk("status").out:
        assert "only 5 markets, the model cannot separate scatter from exposure" in text
    assert "cannot separate" not in desk("fit", "--set=contagion.spec=paper").err


def test_a_released_workspace_keeps_its_model_until_it_is_told_to_switch(desk):
    def priors():
        return json.loads(checkpoints.description(desk.open().database, "contagion")["settings"])

    desk("restore", HERE / "0.1.0.zip")
    released = priors()
    assert 'set spec = "scatter"' in desk("status").out
    desk("fit", "--refit")
    assert priors() == released and "growth" not in set(desk.table("parameters")["parameter"])
    assert "spec =" not in desk("status", "--set=contagion.spec=panel").out

    desk("fit", "--refit", "--set=contagion.spec=scatter")
    assert "growth" in set(desk.table("parameters")["parameter"])
    assert "spec =" not in desk("status").out


@pytest.mark.parametrize(("parameter", "is_rough"), [("p_low", False), ("gamma", True)])
def test_signals_are_rough_only_if_a_published_figure_is(
    desk, closes, monkeypatch, parameter, is_rough
):
    made = tables.parameters_table

    def one_unsettled(*arguments):
        rows = made(*arguments).assign(rhat=1.0, ess=500.0)
        rows.loc[(rows["parameter"] == parameter) & (rows["market"] == "M02"), "rhat"] = 1.3
        return rows

    monkeypatch.setattr(tables, "parameters_table", one_unsettled)
    desk.ingest(closes)
    desk("fit")
    shown = desk("status").out
    assert f"R-hat is 1.300 for {parameter} of M02" in shown
    assert ("treat the signals as rough" in shown) == is_rough


def test_an_unchanged_close_is_called_unchanged(fitted, closes):
    fitted.configure(books={"core": {"positions": {"M04": 1}}}, alerts={"stale_data": {"days": 3}})
    closes.iloc[-5:, 3] = closes.iloc[-6, 3]
    fitted.ingest(closes)
    told = fitted("update").err + fitted("status").out
    for words in (
        "its close is unchanged for",
        "rest on unchanged closes of M04",
        "with an unchanged",
    ):
        assert words in told
    assert re.search(r"M04 +unchanged", told) and not re.search(
        "no (new |recent )?close|missing", told
    )
