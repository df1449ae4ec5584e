"""The weekly and monthly models, through the commands and the API."""

import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest

import spillwatch
from spillwatch.monitor.intake.samples import simulated_closes
from tests.desks import QUICK_MODELS, crashing_closes, day
from tests.servers import samples

pytestmark = pytest.mark.filterwarnings("ignore::spillwatch.ConvergenceWarning")
BRIEF = {"burn": 300, "draws": 1000}


def monthly(generator, periods=240, markets=5):
    dates = pd.date_range("2000-01-01", periods=periods, freq="ME")
    own = generator.normal(0, 3, (periods, markets))
    return pd.DataFrame(own + generator.normal(0, 4, (periods, 1)), dates, [*"ABCDEFGH"][:markets])


def published(rows):
    return rows[~rows["measure"].str.startswith("smoothed_")]


def last(result):
    rows = published(result.measures)
    return rows[rows["date"] == result.date].set_index(["measure", "subject"])[
        ["value", "low", "high"]
    ]


def test_all_models_advance_as_their_periods_close_whatever_the_batches(new_desk):
    closes, together, singly = crashing_closes(560), new_desk("together"), new_desk("singly")
    together.ingest(closes.iloc[:-9])
    together.fit_all()
    shutil.copytree(together.folder, singly.folder, dirs_exist_ok=True)
    before = together.table("measures").query("model != 'contagion'")
    together.ingest(closes)
    assert "Published regional for" in together("update").out
    for stop in range(len(closes) - 8, len(closes) + 1):
        singly.ingest(closes.iloc[:stop])
        singly("update", "--set=threads=1")
    tables = "measures", "parameters", "cycles", "signals"
    assert together.dump(*tables) == singly.dump(*tables)
    assert "Nothing new" in together("update").out

    after, cycles = together.table("measures"), together.table("cycles")
    assert len(before.merge(after)) == len(before)
    fridays = [str(one.date()) for one in closes.index[-9:] if one.day_of_week == 4]
    for model in QUICK_MODELS:
        assert cycles.query("model == @model and not cold")["date"].tolist() == fridays
        assert f"{model}, {fridays[-1]}" in together("status").out
    metrics = samples(together("metrics").out)
    assert metrics["published_timestamp_seconds",] == closes.index[-1].timestamp()
    row = published(after).query("measure == 'share_world' and subject == 'M01'").iloc[-1]
    assert metrics["measure", "share_world", "regional", "M01"] == pytest.approx(row["value"])


@pytest.mark.parametrize("model", QUICK_MODELS)
def test_the_api_gives_a_workspaces_numbers(desk, model):
    closes = crashing_closes(560)
    first = spillwatch.fit(closes.iloc[:-9], model=model, settings=QUICK_MODELS[model])
    result = first.update(closes)
    desk.configure(contagion={"enabled": False}, **QUICK_MODELS)
    desk.ingest(closes)
    desk("fit", "--model", model, "--until", day(closes, -10))
    desk("update")
    stored = desk.table("measures").sort_values(["date", "subject", "measure"])
    assert list(stored) == [*result.measures, "version"]
    np.testing.assert_allclose(stored["value"], result.measures["value"], rtol=1e-12)
    assert np.isfinite(result.measures["value"]).all()
    assert first.date < result.date == result.update(closes).date
    assert desk.table("signals").empty


def test_one_models_failure_is_reported_and_holds_up_no_other(desk, generator):
    returns = monthly(generator, 80, 2)
    desk.ingest(returns, "--kind=returns")
    on = {"enabled": True, "burn": 20, "draws": 20}
    desk.configure(integration=on, regional=on, synchronization=on)
    outcome = desk("update", status=2)
    assert "integration: too few markets" in outcome.err
    assert "regional: the data's rows lie about 31 days apart" in outcome.err
    assert set(desk.table("cycles")["model"]) == {"synchronization"}
    assert "synchronization, 2006-08-31" in desk("status").out


def test_a_correction_is_repaired_and_other_changes_are_refitted(desk, generator):
    returns = monthly(generator, 60, 3)
    desk.configure(integration=QUICK_MODELS["integration"] | {"frequency": "monthly"})
    desk.ingest(returns.iloc[:-4], "--kind=returns")
    desk("fit", "--model=integration")
    first = published(desk.table("measures"))
    returns.iloc[5, 0] += 3
    desk.ingest(returns.iloc[:-3], "--kind=returns")
    assert "Repairing integration" in desk("update").err
    desk.ingest(returns.iloc[:-2], "--kind=returns")
    assert "settings" in desk("update", "--set=integration.priors.ar=[0.1, 0.1]").err
    with duckdb.connect(desk.folder / "spillwatch.duckdb") as connection:
        connection.execute("UPDATE checkpoint_integration SET word = 0")
    desk.ingest(returns, "--kind=returns")
    assert "damaged" in desk("update").err
    assert desk.table("cycles")["cold"].tolist() == [True, False, True, True, False]
    assert "Kept what was published" in desk("fit", "--model=integration", "--set=seed=5").out
    assert "Refitted" in desk("fit", "--model=integration", "--refit").out
    assert len(first.merge(desk.table("measures"))) == len(first)
    assert not desk.table("measures").duplicated(["date", "subject", "measure"]).any()


def test_a_passing_burst_moves_plain_integration_and_hardly_the_trend(generator):
    own, factor = generator.normal(0, 3, (400, 6)), generator.normal(0, 3, (400, 1))
    factor[200:212] *= 3
    returns = pd.DataFrame(own + factor, pd.date_range("1980-01-01", periods=400, freq="ME"))
    result = spillwatch.fit(returns, model="integration", kind="returns", **BRIEF)
    plain, trend = (result.path(name)[""] for name in ("smoothed_fmi", "smoothed_fmi_trend"))
    around = np.r_[170:194, 218:242]
    jumps = [path.iloc[202:210].mean() - path.iloc[around].mean() for path in (plain, trend)]
    assert jumps[0] > 0.2
    assert abs(jumps[1]) < 0.03
    assert trend.mean() == pytest.approx(0.5, abs=0.05)


def test_groups_with_dated_members_subperiods_and_their_differences(generator):
    returns = monthly(generator)
    returns["B"] += generator.normal(0, 8, len(returns))
    returns.iloc[:60, 4] = np.nan
    settings = {
        "groups": {"club": {"A": "", "B": "2010-01..", "E": ""}, "rest": ["C", "D"]},
        "periods": {"early": "..2009-12", "late": "2010-01.."},
        "differences": [["club", "rest"], ["late", "early"]],
    }
    result = spillwatch.fit(
        returns, model="integration", kind="returns", settings=settings, **BRIEF
    )
    paths, rows = result.path("smoothed_fmi_trend"), last(result)
    members = paths[["A", "B", "E"]].assign(B=paths["B"].loc["2010":])
    assert paths["E"].isna().sum() == 60
    np.testing.assert_allclose(paths["club"], members.mean(axis=1), atol=1e-5)
    gap = rows.loc["fmi_trend_mean:late - early", "club - rest"]
    by_hand = paths["club"] - paths["rest"]
    assert gap["value"] == pytest.approx(
        by_hand["2010":].mean() - by_hand[:"2009"].mean(), abs=1e-5
    )
    assert gap["low"] < gap["value"] < gap["high"] < 0  # B dilutes the club
    assert rows.loc["fmi_trend_mean", "A"]["value"] == pytest.approx(paths["A"].mean(), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "periods", "measures", "settings"),
    [
        ("integration", 24, ["fmi", "fmi_trend"], {"update_sweeps": 200, **BRIEF}),
        ("efficiency", 24, ["degree"], {"replications": 200}),
        (
            "synchronization",
            12,
            ["p_crisis", "p_leads"],
            {"markets": ["A", "B"], "regimes": 2, **BRIEF},
        ),
        (
            "regional",
            12,
            ["p_volatile", "share_world"],
            {"frequency": "monthly", "world_regimes": 2, **BRIEF},
        ),
    ],
)
def test_updates_agree_with_a_cold_fit(generator, model, periods, measures, settings):
    returns = monthly(generator, 150, 4)
    returns.iloc[np.r_[40:70, -6:0]] += 12 * generator.choice([-1, 1], (36, 1))
    options = {"model": model, "kind": "returns", "settings": settings}
    warm = last(spillwatch.fit(returns.iloc[:-periods], **options).update(returns))
    cold = last(spillwatch.fit(returns, **options))
    np.testing.assert_allclose(
        warm["value"][measures], cold["value"][measures], atol=0.05 * (model != "efficiency")
    )


def test_efficiency_is_the_same_for_decimals_and_names_what_it_leaves_out(generator, caplog):
    returns = monthly(generator, 100, 2).assign(C=lambda frame: 2 * frame["A"])
    options = {"model": "efficiency", "kind": "returns", "settings": {"replications": 200}}
    percent = spillwatch.fit(returns, **options)
    decimal = spillwatch.fit(returns / 100, scale="decimal", **options)
    pd.testing.assert_frame_equal(percent.measures, decimal.measures, atol=1e-6)
    assert "the panel as a whole is left out, as its design is singular" in caplog.text
    assert set(percent.measures["subject"]) == {"A", "B", "C"}


def test_regions_too_small_for_a_factor_get_a_message_and_a_sound_result(caplog):
    regions = {"One": ["M01"], "Two": ["M02", "M03"]}
    settings = QUICK_MODELS["regional"] | {"regions": regions}
    rows = last(spillwatch.fit(simulated_closes(5, 560, 1), model="regional", settings=settings))[
        "value"
    ]
    assert "One gets no factor" in caplog.text
    assert set(rows["p_volatile"].index) == {"", "Two"}
    assert rows["share_region"].gt(0).tolist() == [False, True, True, False, False]
    np.testing.assert_allclose(
        sum(rows[f"share_{s}"] for s in ("world", "region", "country")), 1, atol=1e-5
    )


def test_the_optional_alerts_fire_once_and_resolve(desk, generator):
    returns = monthly(generator, 260, 1)
    for t in range(60, 130):
        returns.iloc[t] += 0.75 * returns.iloc[t - 1]
    desk.ingest(returns, "--kind=returns")
    desk.configure(efficiency={"replications": 200}, alerts={"inefficiency": {"enabled": True}})
    fitted = desk("fit", "--model=efficiency", "--chains=2", "--until", day(returns, 120))
    assert "A on 2010-01-31: returns look predictable" in fitted.out
    desk("update", "--until", day(returns, 123))
    assert desk.table("alerts")["state"].tolist() == ["firing"]
    desk("update", "--set=alerts.inefficiency.enabled=false", "--until", day(returns, 124))
    assert desk.table("alerts")["state"].tolist() == ["firing", "resolved"]


@pytest.mark.parametrize(
    ("model", "settings", "rows", "message"),
    [
        ("integration", {}, 20, "it has 20 of the 36 monthly returns"),
        ("efficiency", {"lags": 24}, 100, "nothing can be fitted.*of the 125"),
        ("integration", {"groups": {"G": ["Z"]}}, 100, "groups.G names 'Z'"),
        ("integration", {"groups": {"A": ["B"]}}, 100, "a market's"),
        ("integration", {"periods": {"p": "2001"}}, 100, "should be a span"),
        ("integration", {"differences": [["a", "b"]]}, 100, "two groups or two periods"),
        ("synchronization", {"reference": "Z"}, 100, "reference names 'Z'"),
        ("synchronization", {"regimes": 6, "most_shift": 5}, 100, "too many paths"),
        ("regional", {"regions": {"X": ["A", "B"], "Y": ["B", "C"]}}, 100, "listed twice"),
        ("regional", {"region": {}}, 100, "unknown config key regional.region"),
    ],
)
def test_bad_input(generator, model, settings, rows, message):
    with pytest.raises(spillwatch.InputError, match=message):
        spillwatch.fit(monthly(generator, rows), model=model, kind="returns", settings=settings)


def test_only_a_models_own_markets_finish_its_period_and_a_mistyped_one_is_refused(desk):
    closes = simulated_closes(2, 400, 1)
    desk.configure(
        contagion={"enabled": False}, efficiency=QUICK_MODELS["efficiency"] | {"markets": ["M02"]}
    )
    behind = closes.assign(M02=closes["M02"].iloc[:-10])
    desk.ingest(behind)
    assert day(closes, -14) in desk("fit", "--model=efficiency").out
    assert "Nothing new" in desk("update").out
    assert "names 'M2'" in desk("update", "--set=efficiency.markets=['M2']", status=2).err
    assert "efficiency model's figures are stale" in desk("status").out


def test_a_burst_hardly_moves_the_trend_as_it_is_published(generator):
    own, factor = generator.normal(0, 4, (212, 6)), generator.normal(0, 4, (212, 1))
    factor[200:] *= 3
    returns = pd.DataFrame(own + factor, pd.date_range("1980-01-01", periods=212, freq="ME"))
    quick, moves = (
        {"chains": 2, "burn": 200, "draws": 300, "particles": 16, "update_sweeps": 100},
        [],
    )
    for longest in 0, 24:
        settings = quick | {"longest_burst": longest}
        first = spillwatch.fit(
            returns[:200], model="integration", kind="returns", settings=settings
        )
        moves.append((result := first.update(returns)).path("fmi_trend")[""].diff(12).iloc[-1])
    assert moves[0] > 0.06 and abs(moves[1]) < 0.03
    assert result.path("p_burst")[""].iloc[-1] > 0.5 and result.path("fmi")[""].iloc[-1] > 0.75


def test_the_parameters_are_those_of_their_own_date(generator):
    returns, options = monthly(generator, 100, 2), {"model": "synchronization", "kind": "returns"}
    returns.iloc[-2:] = [[-45, -40], [38, 44]]
    settings = {"regimes": 2, "cycle": "perfect", "burn": 300, "draws": 6000, "update_sweeps": 400}
    first = spillwatch.fit(returns[:-2], settings=settings, **options)
    warm, cold = first.update(returns), spillwatch.fit(returns, settings=settings, **options)
    gaps = [(one.parameters["mean"] - cold.parameters["mean"]).abs() for one in (first, warm)]
    assert (gaps[0] / cold.parameters["sd"]).max() > 1.5
    assert (gaps[1] / cold.parameters["sd"]).max() < 0.35
    draws = warm.to_arviz()["posterior"]["volatility_market_2"]
    means = warm.parameters.set_index("parameter")["mean"]
    assert float(draws.mean()) == pytest.approx(means["volatility_market_2"], rel=1e-4)


def test_drivers_move_the_factors_mean_from_when_they_are_known(desk, generator):
    returns = monthly(generator, 200)
    driver = pd.DataFrame({"Output": generator.normal(size=200)}, returns.index)
    returns = returns.add(4 * driver["Output"].shift().fillna(0), axis=0)
    own = QUICK_MODELS["regional"] | {"frequency": "monthly", "regions": {}, "burn": 100}
    own |= {"drivers": ["output"], "driver_lag": 20, "world_regimes": 2, "order": 1}
    desk.configure(regional=own, contagion={"enabled": False})
    desk.ingest(returns[:-2], "--kind=returns")
    assert "--kind indicator" in desk("fit", "--model=regional", status=2).err
    desk.ingest(driver, "--kind=indicator")
    desk("fit", "--model=regional")
    options = {"model": "regional", "kind": "returns", "settings": own}
    result = spillwatch.fit(returns[:-2], indicators=driver[:-2], **options)
    means = result.parameters.set_index("parameter")["mean"]
    assert desk.table("parameters").set_index("parameter")["mean"]["mean_1_on_output"] == (
        pytest.approx(means["mean_1_on_output"])
    )
    path = result.path("smoothed_intercept")[""]
    assert np.polyfit(driver["Output"].shift()[path.index], path, 1)[0] == pytest.approx(4, abs=1)
    desk.ingest(returns[:-1], "--kind=returns")
    assert "Re" not in desk("update").err
    desk.ingest(driver.iloc[[50]] + 1, "--kind=indicator")
    desk.ingest(returns, "--kind=returns")
    assert "Repairing regional" in desk("update").err
