"""What the daily cycle promises, through the commands."""

import dataclasses
import subprocess
import sys

import duckdb
import numpy as np
import pytest

from spillwatch.monitor.cycle.run import Cycle
from spillwatch.monitor.models.contagion.model import ContagionModel
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import checkpoints
from tests.desks import day

PUBLISHED = ("signals", "forecasts", "alerts")


def test_five_days_at_once_equal_five_one_by_one(fitted, new_desk, closes):
    for position in range(-5, 0):
        fitted.ingest(closes.iloc[[position]])
        fitted("update")
    together = new_desk("together")
    together.ingest(closes[closes.columns[::-1]])
    together("fit", "--until", day(closes, -6), "--set", "threads=1")
    together("update", "--set", "threads=3")
    assert together.dump() == fitted.dump()
    assert fitted.table("signals")["date"].nunique() == 6


def test_a_repeated_update_does_nothing(fitted, closes):
    fitted.ingest(closes)
    fitted("update")
    before = (fitted.folder / "spillwatch.duckdb").read_bytes()
    assert "Nothing new" in fitted("update").out
    assert (fitted.folder / "spillwatch.duckdb").read_bytes() == before


def test_later_prices_change_no_earlier_row(new_desk, closes):
    other = closes.assign(NEW=np.nan)
    other.iloc[-2:] = closes.iloc[-2:].assign(NEW=5.0) * 1.3
    tables = []
    for name, frame in ("one", closes), ("other", other):
        desk = new_desk(name)
        desk.ingest(frame)
        desk("fit", "--until", day(closes, -6))
        desk("update")
        tables.append([desk.table(table) for table in PUBLISHED])
    last = day(closes, -3)
    for one, another in zip(*tables, strict=True):
        assert one[one["date"] <= last].equals(another[another["date"] <= last])
    assert not tables[0][1].equals(tables[1][1])


def test_an_alert_is_printed_stored_and_resolved(fitted, closes):
    fitted.ingest(closes)
    printed = fitted("update", "--until", day(closes, -3)).out
    (alert,) = (
        fitted.table("alerts")
        .query("rule == 'high_exposure'")
        .query("market == 'M02'")
        .itertuples()
    )
    assert (alert.date, alert.state) == (day(closes, -3), "firing")
    assert alert.message in printed
    assert alert.message in fitted("status").out
    assert "[RESOLVED] M02" in fitted("update").out
    assert "M02 on" not in fitted("status").out


def test_a_market_shut_on_a_crash_has_it_in_its_forecast_and_raises_no_alert(fitted, closes):
    closes.iloc[-3, 2] = np.nan
    fitted.ingest(closes)
    fitted("update")
    shut = f"date == '{day(closes, -3)}'"
    assert "M03" not in set(fitted.table("returns").query(shut)["market"])
    assert fitted.table("signals").query(f"{shut} and market == 'M03'")["effect"].item() == 0
    var = fitted.table("forecasts").query(f"{shut} and level == 0.95").set_index("market")["var"]
    assert var["M03"] > var["M04"] + 3
    assert "M03" not in set(fitted.table("alerts")["market"])
    assert fitted.table("history")["date"].nunique() == len(closes) - 1


def test_a_correction_is_repaired_and_published_rows_stay(fitted, closes):
    before = fitted.dump(*PUBLISHED)
    closes.iloc[-8, 2] *= 1.01
    assert "1 revised" in fitted.ingest(closes).out
    assert "Repairing" in fitted("update", "--until", day(closes, -5)).err
    assert "Repairing" not in fitted("update").err
    assert all(text.startswith(before[name]) for name, text in fitted.dump(*PUBLISHED).items())


def test_a_market_joins_and_another_is_delisted(desk, closes):
    closes.iloc[:-53, 4] = closes.iloc[-22:, 3] = np.nan
    desk.ingest(closes)
    assert "M05 is left out" in desk("fit", "--until", day(closes, -6)).err
    assert "the set of markets has changed" in desk("update").err
    markets = desk.table("signals").groupby("date")["market"].agg(" ".join)
    assert [markets.iloc[0], markets.iloc[-1]] == ["M01 M02 M03 M04", "M01 M02 M03 M05"]
    assert (desk.table("history").query("market == 'M01'")["date"].nunique()) == len(closes) - 1


def test_an_inserted_date_leads_to_a_refit(desk, closes):
    desk.ingest(closes.drop(closes.index[[40, -1]]))
    desk("fit")
    desk.ingest(closes)
    assert "earlier dates were added" in desk("update").err
    assert desk.table("cycles")["cold"].all()


def test_a_damaged_checkpoint_is_refitted_and_no_day_is_skipped(fitted, closes):
    with duckdb.connect(fitted.folder / "spillwatch.duckdb") as connection:
        connection.execute("DELETE FROM checkpoint_contagion WHERE rowid > 600")
    fitted.ingest(closes)
    assert "damaged" in fitted("update").err
    assert fitted.table("cycles")["cold"].tolist() == [True, True, False, False, False, False]


def test_a_refit_keeps_published_rows_and_catches_up(fitted, closes):
    fitted.ingest(closes)
    fitted("update", "--until", day(closes, -2))
    before = fitted.dump(*PUBLISHED)
    assert "Kept" in fitted("fit", "--until", day(closes, -4), "--set", "seed=9").out
    assert fitted.dump(*PUBLISHED) == before
    assert fitted("update").out.count("Published") == 1
    assert all(text.startswith(before[name]) for name, text in fitted.dump(*PUBLISHED).items())


def test_update_fits_first_when_there_is_no_posterior(desk, closes):
    desk.ingest(closes)
    desk("update")
    assert set(desk.table("signals")["date"]) == {day(closes, -1)}


def test_the_particle_count_can_change_between_days(fitted, closes):
    fitted.ingest(closes)
    for position, count in (-5, 256), (-4, 64):
        fitted("update", "--until", day(closes, position), "--set", f"contagion.particles={count}")
        checkpoint = checkpoints.load(Workspace.open(fitted.folder).database, "contagion")
        assert len(checkpoint.arrays["particles.factor"]) == count


def test_a_day_that_fails_at_the_last_write_stores_nothing(fitted, closes, monkeypatch):
    fitted.ingest(closes)
    before, step = fitted.dump(), ContagionModel.update

    def spoiled(*arguments):
        results = step(*arguments)
        return dataclasses.replace(results, parameters=results.parameters.assign(mean=np.nan))

    monkeypatch.setattr(ContagionModel, "update", spoiled)
    with pytest.raises(duckdb.ConstraintException):
        list(Cycle(Workspace.open(fitted.folder)).update("contagion"))
    assert fitted.dump() == before


def test_a_running_cycle_admits_readers_and_no_second_cycle(fitted, closes):
    fitted.ingest(closes)
    running = Cycle(Workspace.open(fitted.folder)).update("contagion")
    next(running)
    command = [sys.executable, "-m", "spillwatch", "-C", fitted.folder, "--set", "lock_timeout=0.1"]
    status = subprocess.run([*command, "status"], capture_output=True, text=True)
    second = subprocess.run([*command, "update"], capture_output=True, text=True)
    assert day(closes, -5) in status.stdout
    assert second.returncode == 1
    assert "still running" in second.stderr
    assert len(list(running)) == 4


def test_a_late_close_is_used_from_the_next_cycle_on(desk, closes):
    """Stockholm is shut on 24 December, and open on the 23rd."""
    calendar = "--set=markets.M03.exchange=XSTO"
    closes = closes.loc[:"2025-12-24"].copy()
    closes.iloc[-2:] *= 0.95
    close = closes.iloc[-2, 2]
    closes.iloc[-2:, 2] = np.nan
    desk.ingest(closes.iloc[:-2], calendar)
    desk("fit", calendar)
    assert "M03 on 2025-12-23, late" in desk.ingest(closes.iloc[:-1], calendar).err
    desk("update", calendar)
    assert "M03 (late)" in desk("status").out
    before = desk.dump(*PUBLISHED)

    closes.iloc[-2, 2] = close
    desk.ingest(closes, calendar)
    assert "Repairing" in desk("update", calendar).err
    for name, text in desk.dump(*PUBLISHED).items():  # the late close has its own breach
        assert set(text.splitlines()) > set(before[name].splitlines())
    assert "holiday" in desk("status").out
    var = desk.table("forecasts").query("market == 'M03' and level == 0.95")["var"]
    assert var.iloc[-2] > var.iloc[-1] + 2  # the fall is no longer still to come


def test_the_forecast_before_a_holiday_covers_it(new_desk, closes):
    var = []
    for name, flags in ("plain", []), ("known", ["--set=markets.M03.exchange=XSTO"]):
        desk = new_desk(name)
        desk.ingest(closes.loc[:"2025-12-23"])
        desk("fit", *flags)
        var.append(desk.table("forecasts").query("level == 0.99").set_index("market")["var"])
    ratio = var[1] / var[0]  # shut on the 24th, 25th and 26th: four days in all
    assert ratio["M03"] == pytest.approx(2, abs=0.3)
    np.testing.assert_allclose(ratio.drop("M03"), 1, atol=0.03)


def test_a_market_leaves_by_the_config(fitted, closes):
    fitted.ingest(closes.iloc[:-4])
    assert "set of markets" in fitted("update", "--set=markets.m02.enabled=false").err
    signals = fitted.table("signals").groupby("date")["market"].agg(" ".join)
    assert signals.tolist() == ["M01 M02 M03 M04 M05", "M01 M03 M04 M05"]


def test_twenty_zero_returns_are_fitted_as_missing_with_a_warning(new_desk, closes):
    frozen, blank = closes.copy(), closes.copy()
    frozen.iloc[60:80, 1], blank.iloc[60:80, 1] = closes.iloc[59, 1], np.nan
    one, other = new_desk("frozen"), new_desk("blank")
    assert "(and 19 earlier), stale" in one.ingest(frozen).err
    other.ingest(blank)
    one("fit"), other("fit")
    assert one.dump() == other.dump()


def test_a_constant_column_and_leading_gaps_leave_the_others_whole(new_desk, closes):
    closes.iloc[:40, 3] = np.nan
    one, other = new_desk("constant"), new_desk("plain")
    assert "constant" in one.ingest(closes.assign(PEG=7.0)).err
    other.ingest(closes)
    assert "PEG is left out" in one("fit").err
    other("fit")
    assert one.dump() == other.dump()
    days = one.table("history").groupby("market").size()
    assert days.tolist() == [129, 129, 129, 89, 129]


def test_a_breach_is_judged_by_the_forecast_made_for_that_return(fitted, closes):
    """M01 is shut on the first day. M03's close of that day comes late."""
    closes.iloc[-4:, [0, 2]] *= 0.9
    fitted.ingest(closes.iloc[[-5]].drop(columns="M03"))
    fitted("update")
    fitted.ingest(closes)
    fitted("update")
    outcomes = fitted.table("outcomes")
    assert outcomes.query("forecast_date == ''")["date"].tolist()[5:] == [day(closes, -4)]
    var = fitted.table("forecasts").query("level == 0.99").rename(columns={"date": "forecast_date"})
    breaches = outcomes.merge(var).query("-`return` > var")[["date", "market"]].to_numpy().tolist()
    fired = fitted.table("alerts").query("rule == 'var_breach' and state == 'firing'")
    uncounted = [day(closes, -4), "M03"]  # its forecast was for two days, and is exceeded too
    assert fired[["date", "market"]].to_numpy().tolist() == sorted([*breaches, uncounted])
    assert [day(closes, -4), "M01"] in breaches and uncounted not in breaches


def test_stale_data_counts_no_holiday(desk, closes):
    """Stockholm is shut from 24 to 26 December. M01 has no calendar, and M04 is in New York."""
    closes.loc["2025-12-23":, ["M01", "M03", "M04"]] = np.nan
    desk.configure(markets={"M03": {"exchange": "XSTO"}, "M04": {"exchange": "XNYS"}})
    desk.ingest(closes)
    desk("fit", "--until", "2025-12-22")
    desk("update")
    stale = desk.table("alerts").query("rule == 'stale_data'").set_index("market")["date"]
    assert stale.to_dict() == {"M04": "2025-12-24", "M03": "2025-12-29", "M01": "2025-12-30"}
