import numpy as np
import pytest

import spillwatch
from tests.desks import crashing_closes

EFFORT = {"chains": 2, "burn": 150, "draws": 150, "particles": 128}


def fit(data, **options):
    with pytest.warns(spillwatch.ConvergenceWarning, match="R-hat"):
        return spillwatch.fit(data, **EFFORT, **options)


def test_the_api_gives_a_workspaces_numbers(desk, closes):
    first = fit(closes.iloc[:-5])
    result = first.update(closes.iloc[-5:-2]).update(closes)
    desk.ingest(closes)
    desk("fit", "--until", first.date.date())
    desk("update", "--set", "contagion.daily_sweeps=0")
    for name in "signals", "history", "forecasts":
        ours, stored = getattr(result, name), desk.table(name)
        stored = stored.drop(columns=["mark", "version"], errors="ignore")
        assert list(ours) == list(stored)
        np.testing.assert_array_equal(ours.iloc[:, 2:], stored.iloc[:, 2:])
    assert set(result.forecast()["date"]) == {result.date} == {closes.index[-1]}
    assert first.date == closes.index[-6]
    assert result.update(closes).signals.equals(result.signals)


def test_returns_give_what_their_closes_give(closes):
    closes = closes.iloc[:100]
    returns = (100 * np.log(closes).diff()).tz_localize("Asia/Tokyo")
    assert fit(returns, kind="returns").forecast().equals(fit(closes).forecast())


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda data: data.reset_index(drop=True), {}, "index must hold dates"),
        (lambda data: data.assign(M02="x"), {}, "market 'M02'.*not a number"),
        (lambda data: data.assign(M02=0), {}, "market 'M02'.*above zero"),
        (lambda data: data.iloc[[0, *range(100)]], {}, "repeated"),
        (lambda data: data["M01"], {}, "must be a DataFrame"),
        (lambda data: data, {"kind": "volumes"}, "kind must be"),
        (lambda data: data, {"kind": "yields"}, "maturity goes with"),
        (lambda data: data, {"chains": 0}, "chains"),
        (lambda data: data, {"model": "other"}, "no model 'other'"),
    ],
)
def test_bad_input(closes, spoil, options, message):
    with pytest.raises(spillwatch.InputError, match=message):
        spillwatch.fit(spoil(closes), **options)


def test_results_have_a_summary_plots_and_arviz_draws():
    closes = crashing_closes(560)
    daily = fit(closes)
    weekly = fit(closes, model="integration", settings={"frequency": "weekly"})
    assert daily.summary()["effect"].abs().is_monotonic_decreasing
    assert daily.summary().loc["M01", "var"] == daily.forecast()["var"][2]
    low, high, middle = daily.plot("loading", ["M03"]).data
    assert (low.y < middle.y).all() and (middle.y < high.y).all()
    assert weekly.summary()["fmi_trend"]["M01"] == weekly.path("fmi_trend")["M01"].iloc[-1]
    assert [one.name for one in weekly.plot().data] == ["(all markets)", *closes]
    for result, name in (daily, "gamma"), (weekly, "persistence"):
        means = result.to_arviz().posterior[name].mean(["chain", "draw"]).to_series()
        table = result.parameters.query("parameter == @name").set_index("market")["mean"]
        np.testing.assert_allclose(means[table.index], table, rtol=1e-5)
    with pytest.raises(spillwatch.InputError, match="no measure 'x'; it has fmi"):
        weekly.plot("x")


@pytest.mark.filterwarnings("ignore::spillwatch.ConvergenceWarning")
def test_what_a_workspace_would_flag_is_warned_of_once(closes):
    closes.iloc[60, 0] *= 100
    closes.iloc[:-70, 4] = None
    closes.iloc[-1, 2] *= 1.3
    with pytest.warns(spillwatch.DataWarning) as told:
        result = spillwatch.fit(closes.iloc[:-1], **EFFORT)
    texts = [str(one.message) for one in told if one.category is spillwatch.DataWarning]
    assert any(f"spike: M01 on {closes.index[60].date()} (+4" in text for text in texts)
    assert any("M05 rest on few returns" in text for text in texts)
    assert {one.filename for one in told} == {__file__}
    with pytest.warns(spillwatch.DataWarning, match="Check M03 on 2025-12-31: no other") as told:
        result.update(closes)
    assert not any("M01" in str(one.message) for one in told)
