"""Edits and corrections beside a running service."""

from tests.desks import day
from tests.servers import eventually

WHY = "--reason", "a slip"


def test_edits_and_corrections_are_taken_up(fitted, closes, serve):
    service, config = serve(fitted, "schedule.settle=0"), fitted.folder / "spillwatch.toml"

    def rows(table, **filters):
        return service.client.get(f"/api/v1/{table}", params=filters).json().get("rows")

    fitted.configure(books={"core": {"positions": {"M01": 1e6}}})
    eventually(lambda: service.events("reloaded"))
    good = config.read_text()
    config.write_text(good.replace("[alerts.risk_limit]", "[alerts.risk_limit]\nvar = 'high'"))
    assert "alerts.risk_limit.var" in eventually(lambda: service.problem("config"))
    config.write_text(good.replace("[schedule]", "[schedule]\nat = '18:00'"))
    eventually(lambda: "restart is needed for the edit to schedule" in service.problem("config"))
    assert service.metrics()["part_up", "config"] == 0
    config.write_text(good)
    eventually(lambda: not service.problem("config"))

    fitted("rename", "M01", "Zed")
    closes = closes.ffill().iloc[:-3]
    fitted.ingest(closes.iloc[-2:-1] * [1, 1, 0.85, 1, 1])
    eventually(lambda: service.published() == day(closes, -2))
    assert [row["market"] for row in rows("contributions", level=0.99, market="M01")] == ["Zed"]
    assert service.client.get("/api/v1/status").json()["unconfirmed"] == ["M03"]
    first = rows("forecasts", market="M03")
    fitted.ingest(closes.iloc[-2:-1])
    fitted("restate", "--from", day(closes, -2), *WHY)
    fitted.ingest(closes)
    eventually(lambda: service.published() == day(closes, -1))
    assert rows("forecasts", market="M03", as_published=True, until=day(closes, -2)) == first
    assert [row["version"] for row in rows("forecasts", market="M03", level=0.99)] == [1, 2, 1]
    assert "restated" in service.client.get(f"/?date={day(closes, -2)}").text
    assert "first version of" in service.client.get(f"/?date={day(closes, -2)}&as_published=1").text
    fitted("withdraw", "--market", "M02", "--date", day(closes, -1), *WHY)
    assert rows("observations", market="M02", **{"from": day(closes, -1)})[-1]["value"] is None
    assert service.client.get("/healthz").status_code == 200

    for query in (
        *("api/v1/signals?level=0.99", "api/v1/signals?since=2025-01-01", "api/v1/loads?market=A"),
        *("api/v1/signals?market=M02&market=M03", "api/v1/history?as_published=true"),
        *("api/v1/parameters?from=2025-01-01", "api/v1/status?market=M02", "?day=2025-12-24"),
    ):
        assert service.client.get(f"/{query}").status_code == 422, query
