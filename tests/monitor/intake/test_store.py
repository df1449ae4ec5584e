"""Units, scales, conversion and corrections, through the commands."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def returns(closes):
    return (100 * np.log(closes.iloc[:100]).diff()).dropna()


def wide(desk, name="returns"):
    table = desk.table(name).pivot(index="date", columns="market", values="return")
    return table.set_axis(pd.to_datetime(table.index))


def refused(desk, frame, *arguments):
    before = desk.dump("observations", "returns")
    outcome = desk.ingest(frame, *arguments, status=2)
    assert desk.dump("observations", "returns") == before
    assert "closes.csv, line " in outcome.err
    return outcome.err


def test_a_dry_run_shows_what_was_understood(desk):
    path = desk.folder / "IBEX.csv"
    path.write_text(
        "Título\nFecha;Último;Apertura\n13.03.2025;1.285,9;1\n12.03.2025;1.280,0;1\n", "utf-8"
    )
    shown = desk("ingest", path, "--dry-run").out
    for part in "semicolons", "from 'Último'", "header in line 2", "day first", "decimal comma":
        assert part in shown
    assert "IBEX: 2 values, from 1280 on 2025-03-12 to 1285.9 on 2025-03-13" in shown
    assert desk.table("observations").empty


@pytest.mark.parametrize(
    ("given", "flags", "said"),
    [
        (lambda r: r, [], "percent (judged by their size), log (assumed"),
        (lambda r: r / 100, [], "decimal (judged by their size)"),
        (lambda r: np.expm1(r / 100), ["--compounding", "simple"], "simple (as asked)"),
        (lambda r: r.map(lambda x: f"{x!r}%"), [], "percent (as marked)"),
    ],
)
def test_returns_in_any_unit_are_stored_as_log_percent(desk, returns, given, flags, said):
    assert said in desk.ingest(given(returns.iloc[:-1]), "--kind", "returns", *flags).out
    desk.ingest(given(returns.iloc[-1:]), "--kind", "returns")  # the unit is remembered
    np.testing.assert_allclose(wide(desk), returns)


def test_the_wrong_kind_or_an_unclear_scale_is_refused(desk, closes, returns):
    assert "--kind returns" in refused(desk, returns)
    assert "one plus a return" in refused(desk, 1 + returns / 100)
    for days in 130, 13, 1:
        assert "look like prices" in refused(desk, closes.iloc[:days], "--kind", "returns")
    assert "--scale" in refused(desk, returns / 12, "--kind", "returns")
    desk.ingest(closes.iloc[:10])
    assert "stored as prices" in refused(desk, returns, "--kind", "returns")


@pytest.mark.parametrize(("first", "then"), [(1, 0.01), (0.01, 1)])
def test_a_change_of_unit_in_returns_is_refused(desk, returns, first, then):
    desk.ingest(first * returns.iloc[:-1], "--kind", "returns")
    assert "unit has changed" in refused(desk, then * returns.iloc[-1:], "--kind", "returns")
    scale = "percent" if then == 1 else "decimal"
    desk.ingest(then * returns.iloc[-1:], "--kind", "returns", "--scale", scale)
    np.testing.assert_allclose(wide(desk), returns)


@pytest.mark.parametrize(
    ("rows", "factor", "cause"),
    [
        (slice(60, 61), 100, "change of unit or scale"),
        (slice(60, 70), 0.1, "change of unit or scale"),
        (slice(0, 20), 0.001, "another unit, scale or market"),
        (slice(0, 70), 0.5, "adjusted for a split"),
        (slice(40, 70), 0.99, "as after a dividend"),
    ],
)
def test_a_change_of_scale_in_prices_is_refused_unless_forced(desk, closes, rows, factor, cause):
    desk.ingest(closes.iloc[:60])
    rescaled = closes.iloc[rows] * [1, factor, 1, 1, 1]
    message = refused(desk, rescaled)
    assert cause in message
    assert "'M02'" in message
    desk.ingest(rescaled, "--force")


def test_a_crash_a_mended_tick_and_a_whole_adjusted_history_get_through(desk, closes):
    spoiled = closes.iloc[:60].copy()
    spoiled.iloc[30, 0] *= 100
    assert "spike" in desk.ingest(spoiled).err
    assert "1 revised" in desk.ingest(closes.iloc[[30]]).out
    assert "300 revised" in desk.ingest(closes.iloc[:60] * 0.99).out
    assert desk.table("quality").empty
    desk.ingest(closes.iloc[[60]] * [0.75, 0.4, 0.06, 0.75, 0.75])
    assert wide(desk).iloc[-1, 2] < -250


def test_a_date_far_in_the_future_is_refused(desk, closes):
    mistyped = closes.rename({closes.index[-1]: pd.Timestamp("2205-12-31")})
    assert "2205-12-31: the date lies in the future" in refused(desk, mistyped)


def test_a_folder_is_one_call_whose_files_must_agree(desk, closes):
    folder = desk.folder / "downloads"
    folder.mkdir()
    for market in closes:
        closes[market].rename("Close").to_csv(folder / f"{market}.csv")
    (folder / "notes.txt").write_text("Saved by the night job")
    (closes.iloc[[5]] + 1).to_csv(folder / "wide.csv")
    assert "wide.csv, line 2, market 'M01'" in desk("ingest", folder, status=2).err
    assert desk.table("observations").empty
    (folder / "wide.csv").unlink()
    assert "Stored 649 new" in desk("ingest", folder).out


def test_exported_returns_read_back(desk, new_desk, closes):
    desk.ingest(closes.rename(columns={"M01": "=1+1"}))
    desk("export", "returns", "-o", desk.folder / "returns.csv")
    other = new_desk("other")
    other("ingest", desk.folder / "returns.csv", "--kind", "returns")
    assert other.dump("returns") == desk.dump("returns")


def test_one_currency_and_excess_returns(desk):
    days = pd.to_datetime(["2020-04-29", "2020-04-30", "2020-05-01", "2020-05-04"])
    closes = pd.DataFrame({"DE": [100, 110, None, 99], "GB": [50, 51, 52, 53]}, days)
    per_euro = pd.DataFrame({"USD": [1.0, 1.1, None, 1.2], "GBP": [0.8, 0.9, None, 0.85]}, days)
    desk.ingest(closes)
    dollars = ["--set=data.currency=USD", "--set=markets.DE.currency=EUR"]
    assert "'GB' has no currency" in desk("export", "returns", *dollars, status=2).err
    dollars.append("--set=markets.GB.currency=GBP")
    assert "--kind fx" in desk("export", "returns", *dollars, status=2).err
    desk.ingest(per_euro, "--kind", "fx")
    bills = pd.DataFrame({"DTB3": [3.6, -0.05]}, pd.to_datetime(["2020-04-20", "2020-05-04"]))
    assert "--kind rates" in refused(desk, bills)
    desk.ingest(bills, "--kind", "rates")

    desk("export", "returns", *dollars, "--set=data.excess_over=DTB3", "-o", desk.folder / "r.csv")
    table = pd.read_csv(desk.folder / "r.csv").groupby("market")["return"].agg(list)
    interest = 100 * np.log(1.036) / 360
    de = 100 * np.diff(np.log([100, 121, 118.8])) - interest * np.array([1, 4])
    gb = [50 / 0.8, 51 * 1.1 / 0.9, 52 * 1.1 / 0.9, 53 * 1.2 / 0.85]
    np.testing.assert_allclose(table["DE"], de)
    np.testing.assert_allclose(
        table["GB"], 100 * np.diff(np.log(gb)) - interest * np.array([1, 1, 3])
    )
    assert wide(desk).iloc[0, 0] == pytest.approx(100 * np.log(1.1))  # as the config has it

    desk.ingest(pd.DataFrame({"DE": [98]}, pd.to_datetime(["2020-05-20"])))
    assert "rates are too old" in desk("update", *dollars, status=2).err


@pytest.mark.parametrize("kind", ["prices", "returns", "yields"])
def test_another_series_under_a_stored_name_is_refused_unless_forced(desk, closes, returns, kind):
    frame = {"prices": closes, "returns": returns, "yields": closes / 25}[kind].iloc[:30]
    flags = ["--kind", kind, *["--maturity", 5] * (kind == "yields")]
    desk.ingest(frame[["M01"]], *flags)
    other = frame[["M03"]].set_axis(["M01"], axis=1)
    assert "another series under the same name" in refused(desk, other, *flags)
    desk.ingest(frame[["M01"]].round(2), *flags)  # another vendor's rounding
    mended = frame[["M01"]].copy()
    mended.iloc[[3, 9, 10]] = other.iloc[[3, 9, 10]]
    desk.ingest(mended, *flags)
    desk.ingest(other, *flags, "--force")


def test_so_is_one_that_shares_a_single_date_or_comes_by_a_source(desk, closes):
    desk.ingest(closes.iloc[:30, :1])
    assert "another series" in refused(desk, 1.5 * closes.iloc[29:40, :1])
    (desk.folder / "inbox").mkdir()
    for name, market in ("Quotes.csv", "M01"), ("Quotes (1).csv", "M03"):
        closes[market].rename("Close").to_csv(desk.folder / "inbox" / name)
    desk.configure(sources={"drop": {"folder": "inbox", "settle": 0}})
    assert "differ from an earlier file's" in desk("ingest", status=2).err


@pytest.mark.parametrize(
    "flags",
    [
        ["--timezone", "Asia/Tokyo"],
        ["--skip-column", "M9"],
        ["--skip-column", "7"],
        ["--sheet", "Prices"],
        ["--language", "de"],
        ["--date-order", "dmy"],
        ["--maturity", "10"],
        ["--scale", "percent"],
        ["--market-column", "M01", "--wide"],
    ],
)
def test_a_flag_with_no_effect_is_an_error(desk, closes, flags):
    assert f"{flags[0]} has no effect" in desk.ingest(closes, *flags, status=2).err
    assert desk.table("observations").empty


def test_a_flag_need_serve_only_one_file_and_a_source_only_warns(desk, closes):
    (folder := desk.folder / "inbox").mkdir()
    closes[["M01"]].to_csv(folder / "a.csv")
    closes[["M02", "M03"]].to_csv(folder / "b.csv", date_format="%d/%m/%Y")
    desk("ingest", folder, "--date-order", "dmy", "--skip-column", "M03", "--dry-run")
    desk.configure(sources={"drop": {"folder": "inbox", "settle": 0, "date_order": "dmy"}})
    assert "a.csv: the key date_order has no effect" in desk("ingest").err
    assert desk.table("observations")["market"].nunique() == 3


def test_a_split_that_the_stored_closes_lack_is_refused(desk, closes):
    shares = np.where(np.arange(30) < 25, 4, 1)
    frame = pd.DataFrame({"Close": closes["M01"].iloc[:30] * shares, "Split Ratio": 1.0})
    frame.iloc[25, 1] = 4
    desk.ingest(frame.iloc[:23])
    for rows in slice(23, 30), slice(25, 26):
        assert "a split that the stored closes lack" in refused(desk, frame.iloc[rows])
    desk.ingest(frame, "--force")
    np.testing.assert_allclose(wide(desk)["closes"], 100 * np.diff(np.log(closes["M01"][:30])))


def test_two_corrections_in_a_week_are_no_other_series(desk, closes):
    desk.ingest(closes.iloc[:20])
    assert "10 revised" in desk.ingest(closes.iloc[15:20].mul([1, 1.01, 1, 0.99, 1], axis=0)).out


def test_a_row_that_is_an_older_days_again_is_missing(desk, closes):
    closes.iloc[60] = closes.iloc[10]
    desk.ingest(closes)
    stale = desk.table("quality").query("flag == 'stale'")
    assert list(stale["date"]) == [str(closes.index[60].date())] * 5
