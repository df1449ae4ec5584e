"""The model on real prices, against the paper and a plain reference implementation."""

import io

import numpy as np
import pandas as pd
import pytest

import spillwatch
from spillwatch.estimators.contagion.structure import find

# mu, phi, nu, gamma and q from the reference's short chains, and how far off each may be.
REFERENCE = {
    "AT": [-0.62, 0.984, 9.3, 0.54, 0.86],
    "GR": [0.65, 0.991, 9.3, 0.67, 0.71],
    "NO": [-0.36, 0.990, 11.9, 0.52, 0.77],
    "PT": [-0.82, 0.975, 10.0, 0.38, 0.67],
    "ES": [-1.38, 0.988, 9.0, 0.57, 0.95],
}
TOLERANCE = [0.03, 0.004, 0.6, 0.08, 0.07]


def read(panels, name):
    return pd.read_csv(panels / f"{name}.csv", index_col=0, parse_dates=True)


@pytest.mark.slow
def test_hungary_is_published_on_the_day_of_the_invasion(cli, panels, tmp_path):
    cli("init", tmp_path)
    cli("-C", tmp_path, "ingest", panels / "europe19.csv")
    cli("-C", tmp_path, "fit", "--until", "2021-12-31", "--burn", 600, "--draws", 1000)
    assert (
        "[CRITICAL] HU on 2022-02-24" in cli("-C", tmp_path, "update", "--until", "2022-02-24").out
    )
    returns = pd.read_csv(
        io.StringIO(cli("-C", tmp_path, "export", "returns").out), index_col=[0, 1]
    )
    assert np.expm1(returns.loc[("2020-03-12", "DE"), "return"] / 100) == pytest.approx(
        -0.122, abs=1e-3
    )


def grades_on(cli, folder, closes, fitted_to, last):
    """The rule that each market raised on the last day, of the two grades."""
    closes.loc[:last].to_csv(folder / "closes.csv")
    cli("init", folder, "--set=contagion.chains=2", "--set=contagion.particles=512")
    cli("-C", folder, "ingest", folder / "closes.csv")
    cli("-C", folder, "fit", "--until", fitted_to, "--burn", 400, "--draws", 500)
    cli("-C", folder, "update")
    alerts = pd.read_csv(io.StringIO(cli("-C", folder, "export", "alerts").out))
    own = alerts.query("state == 'firing' and rule in ('high_exposure', 'unusual_move')")
    return own[own["date"] == last].set_index("market")["rule"].to_dict()


def test_northern_europe_is_the_majority_and_so_no_group(panels):
    closes = read(panels, "msci-europe16").loc["2008":"2016-06-22"]
    returns = 100 * np.diff(np.log(closes.to_numpy()), axis=0)
    group = find(returns, np.ones(returns.shape, int)).group
    assert set(closes.columns[group >= 0]) == {"AT", "ES", "IT", "PT"}


@pytest.mark.slow
def test_spain_arrives_as_one_grade_after_the_brexit_vote(cli, panels, tmp_path):
    closes = read(panels, "msci-europe16").loc["2008":]
    assert "ES" in grades_on(cli, tmp_path, closes, "2016-06-22", "2016-06-24")


@pytest.mark.parametrize(("market", "holiday"), [("FI", "2018-12-06"), ("PL", "2020-06-11")])
def test_a_holidays_catch_up_raises_neither_grade(cli, panels, tmp_path, market, holiday):
    """The other markets fell by over 3% on those days."""
    closes = read(panels, "europe19")
    assert np.isnan(closes.loc[holiday, market])
    eve, after = (str((pd.Timestamp(holiday) + pd.Timedelta(days=n)).date()) for n in (-1, 1))
    assert market not in grades_on(cli, tmp_path, closes, eve, after)


@pytest.mark.slow
def test_the_papers_model_reproduces_its_parameters_and_event_days(panels):
    result = spillwatch.fit(read(panels, "msci-europe16"), spec="panel")
    means = result.parameters.pivot(index="market", columns="parameter", values="mean")
    ours = means.loc[list(REFERENCE), ["mu", "phi", "nu", "gamma", "q"]].to_numpy()
    assert (np.abs(ours - list(REFERENCE.values())) < TOLERANCE).all()
    p_high = result.history.set_index(["date", "market"])["p_high"]
    assert (p_high["2008-01-21"][["DE", "PT", "ES"]] > 0.8).all()
    assert (p_high["2010-05-10"][["BE", "PT"]] > 0.8).all()
    assert (p_high["2016-06-24"][["ES", "GR"]] > 0.8).all()


@pytest.mark.slow
@pytest.mark.parametrize(("fitted_to", "days"), [("2021-12-31", 250), ("2019-12-31", 51)])
def test_updates_do_not_drift_from_a_cold_fit(panels, fitted_to, days):
    closes = read(panels, "europe19")
    closes = closes.iloc[: len(closes.loc[:fitted_to]) + days]
    warm, cold = (
        spillwatch.fit(closes.loc[:fitted_to], spec="paper").update(closes),
        spillwatch.fit(closes, spec="paper", seed=1),
    )
    last = warm.signals[warm.signals["date"] == warm.date]
    assert np.abs(last["p_high"].to_numpy() - cold.signals["p_high"]).mean() < 0.05
    np.testing.assert_allclose(warm.forecast()["var"], cold.forecast()["var"], rtol=0.05)


@pytest.mark.slow
def test_a_close_lost_on_a_crash_raises_no_alert_on_the_next_day(panels):
    """Italy fell most on 2020-03-09, and that excess must not be charged to the 10th."""
    closes = read(panels, "europe19").loc[:"2020-03-10"]
    with pytest.warns(spillwatch.ConvergenceWarning):
        before = spillwatch.fit(closes.iloc[:-2], chains=2, burn=500, draws=300)
    for market in "IT", "DE", "NO":
        holed = closes.iloc[-2:].copy()
        holed.loc["2020-03-09", market] = np.nan
        signals = before.update(holed).signals.set_index(["date", "market"])
        assert signals.loc[("2020-03-10", market), "p_high"] < 0.8


def monthly(real_data, name):
    return pd.read_csv(real_data / "monthly" / f"{name}.csv", index_col=0, parse_dates=True)


def test_efficiency_on_the_g7(real_data):
    settings = {"lags": 2, "replications": 100}
    result = spillwatch.fit(monthly(real_data, "g7-prices"), model="efficiency", settings=settings)
    britain = result.parameters.query("market == 'GB'")["mean"]
    np.testing.assert_allclose(britain[1:], [0.327, -0.127], atol=5e-4)
    assert result.path("hansen")["GB"].item() == pytest.approx(1.71, abs=0.005)


def test_integration_ranks_europes_core_first_and_rises(real_data):
    names = "Austria Belgium Denmark Finland France Germany Greece Ireland Italy Netherlands Norway"
    returns = 100 * np.log1p(monthly(real_data, "country_returns").loc[:"2015", names.split()])
    result = spillwatch.fit(returns, model="integration", kind="returns")
    paths = result.path("smoothed_fmi_trend")
    ranked = list(paths.drop(columns="").mean().sort_values().index)
    assert set(ranked[-3:]) == {"France", "Germany", "Netherlands"} and ranked[0] == "Greece"
    assert paths[""]["2010"].mean() > paths[""]["1992"].mean() + 0.1


@pytest.mark.slow
def test_small_stocks_enter_the_moderate_regime_a_month_late(real_data):
    returns = monthly(real_data, "size-excess-returns")
    result = spillwatch.fit(returns, model="synchronization", kind="returns", draws=40_000)
    assert result.path("lead_2")["small"].item() < -0.9
    assert result.path("smoothed_p_crisis")["large"]["1987-10"].item() > 0.8


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spillwatch.ConvergenceWarning")
def test_the_world_factor_is_volatile_in_late_2008_and_march_2020(panels):
    settings = {"regions": {"Europe": ["Germany", "France", "Italy", "Spain", "Netherlands"]}}
    options = {"settings": settings, "chains": 2, "burn": 300, "draws": 300}
    result = spillwatch.fit(read(panels, "msci-world18"), model="regional", **options)
    volatile = result.path("smoothed_p_volatile")[""]
    assert volatile["2008-10":"2008-11"].min() > 0.8 < volatile["2020-03"].min()
    assert volatile["2017"].max() < 0.1
