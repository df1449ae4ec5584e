"""``backtest``, ``score`` and ``episodes``."""

import numpy as np
import pandas as pd
import pytest

from spillwatch.monitor.backtest import replay, segments
from tests.desks import day


def read(path):
    return pd.read_csv(path, keep_default_na=False)


@pytest.mark.parametrize(
    "spec", ["scatter", pytest.param("panel", marks=pytest.mark.slow), "paper"]
)
def test_a_backtest_resumes_and_equals_the_daily_cycle_and_its_score(
    desk, closes, spec, tmp_path, monkeypatch
):
    closes, setting = closes.iloc[:-2], f"--set=contagion.spec={spec}"
    desk.configure(books={"pair": {"positions": {"M01": 2, "M02": -1}}})
    desk.ingest(closes)
    files = ("--forecasts", tmp_path / "forecasts.csv", "--scores", tmp_path / "replayed.csv")
    command, step = ("backtest", "--from", day(closes, -9), *files, setting), segments.Walk.step

    def interrupted(self, row, progress):
        if row == 5:
            raise OSError("interrupted")
        return step(self, row, progress)

    with monkeypatch.context() as patch:
        patch.setattr(replay, "SAVE_EVERY", 0)
        patch.setattr(segments.Walk, "step", interrupted)
        desk(*command, status=1)
    outcome = desk(*command)
    assert f"Resuming the backtest after {day(closes, -6)}" in outcome.err
    assert "Not tested: Kupiec (needs 30 days, and has 8) for M01" in outcome.out
    assert desk.table("forecasts").empty and not list(desk.folder.glob("*.npz"))

    desk("fit", "--until", day(closes, -10), setting)
    desk("update", setting)
    assert (tmp_path / "forecasts.csv").read_text() == (
        desk("export", "forecasts").out.replace(",mark,version", "").replace(",ok,1\n", "\n")
    )
    used, report = desk("score", "--scores", tmp_path / "published.csv").out.split("\n", 1)
    assert "the latest version" in used and report == outcome.out
    pd.testing.assert_frame_equal(read(tmp_path / "published.csv"), read(tmp_path / "replayed.csv"))


def test_a_backtest_is_point_in_time_and_scores_what_it_wrote(desk, closes, tmp_path):
    desk.ingest(closes)
    start = ("backtest", "--from", day(closes, -45), "--set=contagion.spec=panel")
    desk(*start, "--until", day(closes, -10), "--forecasts", tmp_path / "early.csv")
    printed = desk(
        *start, "--forecasts", tmp_path / "all.csv", "--scores", tmp_path / "scores.csv"
    ).out
    assert (tmp_path / "all.csv").read_text().startswith((tmp_path / "early.csv").read_text())
    var = read(tmp_path / "all.csv").query("market == 'M02' and level == 0.95")["var"].to_numpy()
    excess = desk.table("returns").query("market == 'M02'")["return"].to_numpy()[-45:] + var[:-1]
    scores = (
        read(tmp_path / "scores.csv").query("name == 'M02' and level == 0.95").set_index("model")
    )
    assert scores.index.tolist() == [
        "spillwatch",
        "historical",
        "ewma",
        "garch_t",
        "gjr_skewt",
        "gjr_leads",
        "filtered",
    ]
    assert scores["tick"].iloc[0] == pytest.approx(((0.05 - (excess <= 0)) * excess).mean())
    assert "5 markets, 45 days" in printed and "PIT (needs 100 days" in printed


def test_a_book_is_tested_over_a_holiday_at_each_markets_next_close(desk, closes, tmp_path):
    """M01 is shut on one day, and the forecasts of both evenings before its next close count."""
    closes = closes.iloc[:-3]
    desk.configure(books={"pair": {"positions": {"M01": 2, "M02": -1}}})
    desk.ingest(closes)
    desk(
        "backtest",
        "--from",
        day(closes, -4),
        "--scores",
        tmp_path / "scores.csv",
        "--set=contagion.spec=panel",
    )
    desk("fit", "--until", day(closes, -5), "--set=contagion.spec=panel")
    desk("update", "--set=contagion.spec=panel")
    pair = closes[["M01", "M02"]]
    met = (
        100 * np.log1p((pair.bfill().shift(-1) / pair.ffill() - 1) @ [2, -1] / 3).to_numpy()[-5:-1]
    )
    excess = met + desk.table("books").query("level == 0.95")["var"].to_numpy()[:-1]
    found = read(tmp_path / "scores.csv").query("name == 'pair' and level == 0.95").iloc[0]
    assert pair.iloc[-2:].isna().any().any() and found["days"] == 4
    assert found["tick"] == pytest.approx(((0.05 - (excess <= 0)) * excess).mean())


def test_bad_periods(desk, closes):
    desk.ingest(closes)
    for flags, message in [
        (["--from", day(closes, 20)], "needs 50 days before its first forecast, and has 19"),
        (["--from", "2030-01-01"], "no returns from then on"),
        (["--from", day(closes, -2), "--until", day(closes, -4)], "is before --from"),
        (["--from", day(closes, -2), "--forecasts", desk.folder / "no" / "f"], "no such folder"),
    ]:
        assert message in desk("backtest", *flags, status=2).err
    assert "no published forecast" in desk("score", status=2).err
    assert "1 days" in desk("backtest", "--from", day(closes, -1)).out


def test_episodes_measures_and_priors(desk, closes):
    desk.ingest(closes)
    desk("fit", "--draws", 3000)  # enough to tell the crash's p_high, about 0.87, from 0.8
    line = next(one for one in desk("episodes").out.splitlines() if day(closes, -3) in one)
    effect = desk.table("history").query(f"date == '{day(closes, -3)}' and market == 'M02'")[
        "effect"
    ]
    assert f"M02 {effect.item():+.1f} (" in line
    assert "jumps a year" in desk("episodes", "--jumps").err
    both = desk.table("measures").merge(
        desk.table("history"), left_on=["date", "subject"], right_on=["date", "market"]
    )
    assert len(both) == 5 * 129 and (both["value"] - both["integration"]).mean() > 0.005

    priors = ["--set=contagion.priors.q=[2000, 2000]", "--set=contagion.priors.nu=[30, 40]"]
    assert "fixes the priors" in desk("fit", *priors, "--set=contagion.spec=paper", status=2).err
    desk("fit", *priors, "--set=contagion.spec=panel")
    means = desk.table("parameters").set_index("parameter")["mean"]
    assert means["q"].between(0.45, 0.55).all() and means["nu"].between(30, 40).all()
