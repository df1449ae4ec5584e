"""A breach ends when it is measured and found within the limit of its day, and not otherwise."""

import getpass
import json

import pytest

from spillwatch.monitor.config import limits
from tests.desks import calm_closes, day

WHY = "--reason", "a slip"
CLOSES = calm_closes()
POSITIONS = {"M03": 1e6, "M01": 2e5}


def publish(desk, position):
    desk.ingest(CLOSES.iloc[: len(CLOSES) + position + 1])
    desk("update")


def story(desk, rule, market="core"):
    """Each row's place from the end of the closes, and its state."""
    rows = desk.table("alerts").query("rule == @rule and market == @market")
    places = [CLOSES.index.get_loc(date) - len(CLOSES) for date in rows["date"]]
    return list(zip(places, rows["state"], strict=True))


def limit(desk, most, **tables):
    book = {"positions": POSITIONS, "var_limit": most}
    market = {"risk_limit": {"var": most / 1e4, "markets": {"M03": {"es": 99}}}}
    desk.configure(**({"books": {"core": book}, "alerts": market} | tables))


@pytest.fixture
def paged(fitted, hook):
    fitted.configure(channels={"desk": {"type": "webhook", "url": hook.url}})
    return fitted


def test_a_restated_day_keeps_its_limits_and_a_change_is_on_record(paged, hook):
    limit(paged, 100)
    publish(paged, -5)
    limit(paged, 900_000)
    assert "keeps the limits then in force" in paged("restate", "--from", day(CLOSES, -5), *WHY).err
    publish(paged, -4)
    paged("restate", "--from", day(CLOSES, -6), *WHY)
    expected = [(-5, "firing"), (-4, "resolved")]
    assert story(paged, "book_limit") == story(paged, "risk_limit", "M03") == expected
    assert not hook.alerts(state="retracted", rule="book_limit")
    assert paged.table("book_details")["var_limit"].tolist() == [0, 100, 900_000]
    _, raised = paged.table("corrections").query("action == 'limit'").itertuples()
    assert "books.core.var_limit: 100 to 900,000" in raised.detail and raised.time
    assert raised.user == getpass.getuser() and raised.date > day(CLOSES, -5)

    paged("restate", "--from", day(CLOSES, -5), "--new-limits", *WHY)
    assert not story(paged, "book_limit") and hook.alerts(state="retracted", rule="book_limit")
    paged("restate", "--from", day(CLOSES, -5), *WHY)
    assert not story(paged, "book_limit")


def test_a_restated_day_keeps_a_book_that_has_left_the_config(fitted):
    limit(fitted, 100)
    publish(fitted, -5)
    fitted.configure(books={})
    fitted("restate", "--from", day(CLOSES, -5), *WHY)
    assert story(fitted, "book_limit") == [(-5, "firing")]
    assert set(fitted.table("books")["version"]) == {2}


def test_a_breach_that_cannot_be_checked_again_is_not_retracted(fitted):
    fitted.ingest(CLOSES[["M03"]].set_axis(["New"], axis=1).iloc[:-4] * 2)
    fitted.configure(books={"core": {"positions": {"New": 1e6}, "var_limit": 100}})
    publish(fitted, -5)
    fitted("withdraw", "--load", 2, *WHY)
    fitted("restate", "--from", day(CLOSES, -5), *WHY)
    assert story(fitted, "book_limit") == story(fitted, "book_data") == [(-5, "firing")]


@pytest.mark.parametrize("lost", [False, True])
def test_a_restored_day_keeps_its_limits(fitted, lost):
    """They come from the database that is replaced, or for a day that waited from the backup."""
    limit(fitted, 100)
    fitted.ingest(CLOSES.iloc[: -4 if lost else -5])
    fitted("backup", saved := fitted.folder / "saved.zip")
    publish(fitted, -5)
    limit(fitted, 900_000)
    publish(fitted, -4)
    changes = fitted.table("corrections")
    if lost:
        (fitted.folder / "spillwatch.duckdb").unlink()
    fitted("restore", saved)
    publish(fitted, -4)
    assert story(fitted, "book_limit") == [(-5, "firing"), (-4, "resolved")]
    assert lost or fitted.table("corrections").iloc[:, :-1].equals(changes.iloc[:, :-1])


def test_a_label_that_is_gone_is_an_alert_and_resolves_nothing(paged, hook):
    def hold(*rows):
        (paged.folder / "book.csv").write_text("\n".join(["market,value,class", *rows]))

    own = {"class": {"Equity": {"var_limit": 100}, "Gold": {"var_limit": 5}}}
    paged.configure(books={"core": {"file": "book.csv", "limits": own}})
    hold("M03,1000000,Equity", "M01,5,Bonds")
    publish(paged, -5)
    (idle,) = hook.alerts(rule="unchecked_limit")
    assert idle["severity"] == "warning" and "no position has the class 'Gold'" in idle["message"]
    hold("M03,1000000,Equities", "M01,5,Bonds")
    publish(paged, -3)
    subject = "core / class Equity"
    (lost,) = hook.alerts(rule="unchecked_limit", market=subject)
    assert lost["severity"] == "critical" and not hook.alerts(market=subject, state="resolved")
    paged("report")
    for text in paged("books").out, paged("status").out, (paged.folder / "report.html").read_text():
        assert "cannot be checked" in text
    hold("M03,0,Equity", "M01,5,Bonds")
    publish(paged, -2)
    assert story(paged, "book_limit", subject) == [(-5, "firing"), (-2, "resolved")]
    assert story(paged, "unchecked_limit", subject) == [(-4, "firing"), (-2, "resolved")]


def test_positions_that_are_all_dated_later_clear_nothing(fitted):
    for position, dated in (-5, "2025-01-02"), (-4, "2052-01-02"):
        fitted.configure(books={"core": {"positions": {dated: POSITIONS}, "var_limit": 100}})
        publish(fitted, position)
    assert story(fitted, "book_limit") == [(-5, "firing")]
    assert story(fitted, "unchecked_limit") == [(-4, "firing")]


def test_a_limit_on_an_unknown_market_is_an_alert(fitted):
    fitted.configure(alerts={"risk_limit": {"markets": {"MO3": {"var": 1}}}})
    publish(fitted, -4)
    assert story(fitted, "unchecked_limit", "MO3") == [(-5, "firing")]


def test_the_end_of_a_data_problem_is_no_all_clear_and_both_limits_are_named(fitted, hook):
    pager = {"type": "webhook", "url": hook.url, "severity": "critical"}
    fitted.configure(channels={"pager": pager}, alerts={"book_limit": {"critical": 1e9}})
    for position, market, most in (
        (-5, "XX", 100),
        (-4, "M03", 100),
        (-3, "M03", 100),
        (-2, "M03", 1e9),
    ):
        book = {"positions": {market: 1e6}, "var_limit": most, "es_limit": most}
        fitted.configure(books={"core": book})
        publish(fitted, position)
    lost, back, clear = hook.alerts(market="core")
    assert "has no figures" in lost["message"] and "core is over its limit" in back["message"]
    assert back["state"] == "firing"
    assert (clear["state"], clear["date"]) == ("resolved", day(CLOSES, -2))
    breach = fitted.table("alerts").query("rule == 'book_limit'")["message"].iloc[0]
    assert breach.count("over its limit of 100") == 2 and "VaR is" in breach and "ES is" in breach


@pytest.mark.parametrize("ratio", [2, 1.1])
@pytest.mark.parametrize("declared", ["before", "after"])
def test_a_quantity_follows_a_split_that_the_vendor_has_taken_out(
    fitted, new_desk, ratio, declared
):
    held = {"2025-12-01": {"M03": {"quantity": 1000}}}
    fitted.configure(books={"core": {"positions": held, "var_limit": 100}})
    publish(clean := fitted.copied_to(new_desk("clean")), -2)
    split = "split", "--market", "M03", "--date", day(CLOSES, -4), "--ratio", f"{ratio}:1"
    if declared == "before":
        fitted(*split)
    adjusted = CLOSES.iloc[:-1].assign(M03=CLOSES["M03"] / ratio)
    if declared == "before":
        fitted.ingest(adjusted.iloc[-30:], status=2)
    fitted.ingest(adjusted, *["--force"] * (declared == "after"))
    if declared == "after":
        assert "only quantities" in fitted(*split).out
    fitted("update")
    for table, column in ("books", "gross"), ("returns", "return"):
        assert fitted.table(table)[column].tolist() == pytest.approx(clean.table(table)[column])
    assert not story(fitted, "book_data")


def test_a_split_on_the_wrong_day_is_refused(fitted):
    closes = CLOSES.copy()
    closes.iloc[-3:, 2] /= 2
    fitted.ingest(closes)
    split = "split", "--market", "M03", "--date", day(CLOSES, -4), "--ratio", "2:1"
    assert f"such a step on {day(CLOSES, -3)}" in fitted(*split, status=2).err


def test_an_undated_quantity_that_ignores_a_split_clears_nothing(fitted):
    def hold(quantity, most):
        book = {"positions": {"M03": {"quantity": quantity}, "M01": most / 1e3}, "var_limit": most}
        fitted.configure(books={"core": book})

    hold(1000, 1)
    publish(fitted, -5)
    hold(1000, 0.75 * fitted.table("books")["var_money"].max())
    fitted("split", "--market", "M03", "--date", day(CLOSES, -4), "--ratio", "2:1")
    fitted.ingest(CLOSES.iloc[-4:-2].assign(M03=CLOSES["M03"] / 2))
    fitted("update")
    assert story(fitted, "book_limit") == [(-5, "firing")]
    told = fitted.table("alerts").query("rule == 'book_data'")["message"]
    assert len(told) == 2 and told.str.contains("M03 has split").all()
    assert "M03 has split" in fitted("books").out


def test_a_history_that_is_rescaled_under_a_quantity_clears_nothing_until_it_is_declared(fitted):
    def hold(most):
        held = {"2025-12-01": {"M03": {"quantity": 1000}}}
        fitted.configure(books={"core": {"positions": held, "var_limit": most}})

    hold(1)
    publish(fitted, -5)
    hold(0.75 * fitted.table("books")["var_money"].max())
    adjusted = CLOSES.assign(M03=CLOSES["M03"] / 2)
    assert "declare that with `spillwatch split`" in fitted.ingest(adjusted, status=2).err
    fitted.ingest(adjusted, "--force")
    assert "closes of M03 were divided by 2" in fitted("update", "--until", day(CLOSES, -3)).out
    fitted("split", "--market", "M03", "--date", day(CLOSES, -4), "--ratio", "2:1")
    fitted("update", "--until", day(CLOSES, -2))
    assert story(fitted, "book_limit") == [(-5, "firing"), (-2, "firing")]
    assert story(fitted, "book_data") == [(-4, "firing"), (-3, "firing"), (-2, "resolved")]


def test_a_market_that_is_switched_off_keeps_its_past_breaches(fitted):
    limit(fitted, 100)
    publish(fitted, -4)
    fitted.configure(markets={"M04": {"enabled": False}})
    fitted("restate", "--from", day(CLOSES, -5), *WHY)
    publish(fitted, -3)
    assert story(fitted, "risk_limit", "M04") == [(-5, "firing"), (-4, "firing"), (-3, "resolved")]


def test_the_exceptions_that_an_older_version_recorded_stay_as_they_were(fitted):
    exceptions = {"M01": {"var": 0}, "M02": {"level": 0.99}, "M03": {"es": 3}}
    fitted.configure(alerts={"risk_limit": {"var": 1, "level": 0.95, "markets": exceptions}})
    config = fitted.open().config
    assert not limits.changes(limits.under(config, json.dumps(config.on_record())), config)


def test_only_the_holders_of_a_doubtful_close_are_marked(fitted):
    def marks(table, key):
        rows = fitted.table(table).query("mark != 'ok'")
        return dict(zip(rows[key], rows["mark"], strict=True))

    positions = {name: {"value": 1e6, "desk": name.lower()} for name in ("M02", "M03", "M04")}
    own = {"desk": {name.lower(): {"var_limit": 1} for name in positions}}
    namesake = {"positions": {"M01": 1e6}, "var_limit": 1}
    fitted.configure(books={"core": {"positions": positions, "limits": own}, "M03": namesake})
    wrong = CLOSES.iloc[:-4].copy()
    wrong.iloc[-1, 1:3] *= [1.15, 0.88]
    fitted.ingest(wrong)
    fitted("update")
    assert marks("book_groups", "name") == {"m02": "unconfirmed", "m03": "unconfirmed"}
    fitted("confirm", "--market", "M02", "--date", day(CLOSES, -5))
    assert marks("book_groups", "name") == {"m02": "confirmed", "m03": "unconfirmed"}
    alerts = fitted.table("alerts").query("rule == 'book_limit'").set_index("market")["mark"]
    assert alerts.tolist() == ["ok", "confirmed", "unconfirmed", "ok"]
    assert marks("books", "book") == {"core": "unconfirmed"}
