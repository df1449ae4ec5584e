import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

import spillwatch
from spillwatch.estimators.books import systemic
from tests.desks import day
from tests.monitor.books import normal
from tests.servers import samples


@pytest.mark.parametrize("tail", [0.05, 0.01])
def test_the_closed_forms_on_normal_returns(generator, tail):
    sizes, links = np.array([1.0, 2.0, 3.0, 1.5]), np.array([0.9, 0.6, 0.0, -0.5])
    found = []
    for _ in range(10):
        system, own = generator.normal(size=32_000), generator.normal(size=(4, 32_000))
        markets = (sizes * (np.outer(system, links) + own.T * np.sqrt(1 - links**2))).T
        found.append(
            [
                systemic.mes(markets, 2 * system, tail)[0],
                systemic.delta_covar(markets, 2 * system, tail),
            ]
        )
    (mes, covar), point = np.mean(found, axis=0), norm.ppf(1 - tail)
    assert mes == approx(sizes * links * norm.pdf(point) / tail, rel=0.02, abs=0.12)
    assert covar == approx(2 * links * point, rel=0.03, abs=0.2)


def test_delta_covar_sees_a_tie_that_only_the_tail_has(generator):
    market, noise = generator.normal(size=(2, 32_000))
    system = noise * np.where(market < -1, 3, 1)
    assert systemic.delta_covar(market[None], system, 0.05)[0] == approx(2 * 1.645, rel=0.15)


def test_a_forecasts_system_is_the_mean_of_its_markets():
    found = normal.forecast().systemic()
    covariance = (normal.CORRELATION * np.outer(normal.SIZES, normal.SIZES))[:3, :3]
    shared, size = covariance.mean(axis=1), np.sqrt(covariance.mean())
    assert found["mes"].to_numpy() == approx(shared / size * norm.pdf(1.645) / 0.05, rel=0.02)
    assert found["delta_covar"].to_numpy() == approx(1.645 * shared / normal.SIZES[:3], rel=0.08)
    assert found["long_run_mes"].to_numpy() == approx(
        100 - 100 * 0.6 ** (shared / size**2), rel=0.02
    )
    assert found["srisk"].isna().all()


def test_srisk_uses_what_was_known(fitted, closes):
    def load(kind, rows, status=0):
        frame = pd.DataFrame(rows).T.rename_axis("date")
        return fitted.ingest(frame, "--kind", kind, status=status)

    today = day(closes, -4)
    fitted.configure(systemic={"index": "M05", "reporting_lag": 45})
    fitted.ingest(closes.iloc[:-3])
    values = {"M01": 1000.0, "m02": 500.0, "XX": 1.0}
    assert "no closes are stored for XX" in load("market_value", {day(closes, -9): values}).err
    load("market_value", {day(closes, -1): {"M01": 9e6}})
    load("debt", {"2025-09-30": {"M01": 20_000.0}, "2025-11-30": {"M01": 90_000.0}})
    load("assets", {"2025-09-30": {"M02": 3000.0}})
    load("equity", {"2025-09-30": {"M02": -200.0}})
    assert "is negative" in load("debt", {"2025-06-30": {"M01": -5.0}}, 2).err
    fitted("rename", "M02", "TWO")
    assert "no SRISK on" in fitted("update").err

    rows = fitted.table("systemic").query(f"date == {today!r}").set_index("market")
    assert set(rows.index) == {"M01", "TWO", "M03", "M04"} and rows.loc["M03", "srisk"] == ""
    own = rows.loc[["M01", "TWO"], ["market_value", "debt", "long_run_mes", "srisk"]].astype(float)
    grown = closes.iloc[-4, :2] / closes.iloc[-9, :2] * [1000, 500]
    assert own["market_value"].to_numpy() == approx(grown.to_numpy())
    assert own["debt"].tolist() == [20_000, 3200]
    lacking = 0.08 * own["debt"] - 0.92 * own["market_value"] * (1 - own["long_run_mes"] / 100)
    assert own["srisk"].to_numpy() == approx(lacking.to_numpy())
    again = spillwatch.latest(fitted.folder).systemic().set_index("market")
    assert again["mes"].to_dict() == approx(rows["mes"].to_dict(), rel=1e-4)
    assert samples(fitted("metrics").out)["srisk", "M01"] == approx(own.loc["M01", "srisk"])
    assert fitted("systemic").out.splitlines()[3].startswith("M01")
    assert "no systemic measures" in fitted("systemic", "--date", "2020-01-01", status=2).err
    fitted("report")
    assert "by SRISK" in (fitted.folder / "report.html").read_text()

    fitted.ingest(closes.iloc[:-2])
    outcome = fitted("update", "--set=systemic.index=NONE")
    assert "Published" in outcome.out and "'NONE' has no forecast" in outcome.err
