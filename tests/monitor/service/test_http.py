"""The HTTP interface, and what ``serve`` refuses at its start."""

import json
import socket

import pytest

from spillwatch.storage.tables import KEYS
from tests.desks import ODD_NAMES, day
from tests.servers import eventually, samples


def test_the_api_pages_through_the_tables_and_metrics_are_whole_at_once(desk, closes, serve):
    closes = closes.set_axis(ODD_NAMES, axis=1)
    desk.ingest(closes)
    desk("fit", "--until", day(closes, -5))
    desk("update")
    desk("alerts", "silence", "--until", "2030-01-01")
    service = serve(desk)
    served, printed = service.metrics(), samples(desk("metrics").out)
    assert served.pop(("data_age_seconds",)) == pytest.approx(
        printed.pop(("data_age_seconds",)), abs=60
    )
    assert {
        key: value for key, value in served.items() if not key[0].startswith("part_")
    } == printed
    assert printed["var_breaches", "0.99", ODD_NAMES[1]] == 1

    def get(path, status=200, **query):
        answer = service.client.get(path, params=query)
        assert answer.status_code == status, answer.text
        return answer.json()

    for table in KEYS:
        expected = json.loads(desk("export", table, "--format", "json").out)
        rows, query = [], {"limit": len(expected) // 4 + 1}
        while not rows or query["cursor"]:
            page = get(f"/api/v1/{table}", **query)
            rows, query = [*rows, page["rows"]], query | {"cursor": page["next"]}
        served = [row for page in rows for row in page]
        assert [
            r | {"time": f"{r['time'][:19]}Z"} if "time" in r else r for r in served
        ] == expected
        assert f"/api/v1/{table}" in get("/openapi.json")["paths"]

    period = {"from": day(closes, -3), "until": day(closes, -2)}
    rows = get("/api/v1/forecasts", market=ODD_NAMES[3], level=0.975, **period)["rows"]
    assert [row["date"] for row in rows] == [*period.values()]
    assert get("/api/v1/signals", market="' OR ''='")["rows"] == []
    for query in (
        {"cursor": "abc"},
        {"cursor": "WzFd"},
        {"limit": 0},
        {"from": "May"},
        {"markt": "A"},
    ):
        get("/api/v1/signals", 422, **query)
    get("/api/v1/checkpoints", 404)
    assert service.client.delete("/api/v1/signals").status_code == 405
    assert service.client.get("/metrics", headers={"Host": "example.org"}).status_code == 403
    assert get("/api/v1/status")["deadline"] == "2026-01-01T23:30:00Z"


def test_a_token_guards_all_but_the_probes_and_secrets_show_nowhere(
    fitted, closes, serve, hook, monkeypatch
):
    secrets = {"TOKEN": "t0ken-abc", "PATH_KEY": "p4th-key", "KEY": "h3ader-key", "SIGN": "s1gning"}
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    hook.status, address = 500, hook.url.removeprefix("http://")
    webhook = {
        "url": hook.url + "/${PATH_KEY}",
        "secret": "${SIGN}",
        "headers": {"X-Key": "${KEY}"},
    }
    channels = {"desk": {"type": "webhook"} | webhook}
    channels["chat"] = {"type": "apprise", "url": f"json://me:${{KEY}}@{address}/${{PATH_KEY}}"}
    fitted.configure(channels=channels)
    fitted.ingest(closes)
    service = serve(fitted, "http.token=${TOKEN}", "schedule.settle=0")
    for path in "/", "/metrics", "/healthz", "/api/v1/status", "/api/v1/signals", "/openapi.json":
        for headers in {}, {"Authorization": "Bearer wrong"}:
            assert service.client.get(path, headers=headers).status_code == 401
    assert [service.client.get(path).status_code for path in ("/livez", "/readyz")] == [200, 200]
    assert service.client.get("/", auth=("me", "wrong")).headers["WWW-Authenticate"][:5] == "Basic"
    page = service.client.get("/", params={"date": day(closes, -6)}, auth=("me", secrets["TOKEN"]))
    assert f'value="{day(closes, -6)}"' in page.text and "Markets, by concern" in page.text
    assert service.client.get("/?date=2001-01-01", auth=("", secrets["TOKEN"])).status_code == 404

    service.client.headers["Authorization"] = f"Bearer {secrets['TOKEN']}"
    eventually(lambda: service.problem("channels.desk") and service.problem("channels.chat"))
    shown = [service.client.get(path).text for path in ("/metrics", "/healthz", "/api/v1/outbox")]
    assert service.stop() == 0
    assert "/p4th-key" in {request.path for request in hook.requests}
    shown += [service.log.read_text(), fitted("update", status=1).err, fitted("status").out]
    shown += [path.read_text("latin-1") for path in fitted.folder.iterdir()]
    assert not [value for value in secrets.values() if value in "".join(shown)]


def test_an_empty_workspace_is_served_and_fitted_when_data_come(desk, closes, serve):
    service = serve(desk, "schedule.settle=0")
    assert service.published() is None
    assert service.metrics()["waiting_dates",] == 0
    desk.ingest(closes)
    eventually(lambda: service.published() == day(closes, -1))
    assert not service.events("failed")
    (desk.folder / "spillwatch.duckdb").rename(desk.folder / "moved")
    assert "has disappeared" in eventually(lambda: service.problem("database"))


WEBHOOK = ["channels.a.type=webhook", "channels.a.url=http://127.0.0.1:9/"]
KAFKA = ["kafka.brokers=127.0.0.1:9"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["http.host=0.0.0.0"], "http.host: other machines can reach 0.0.0.0; set http.token"),
        (["http.token=${NOT_SET}"], "http.token: the environment variable NOT_SET is not set"),
        (["http.token=${A-B}"], "http.token: a reference should be"),
        (["markets.A.exchange=XETRA"], "markets.A.exchange"),
        (["http.token=123456"], "http.token: should be a valid string\n"),
        (["schedule.timezone=Europe/Lundon"], "schedule.timezone: should be a zone"),
        (["schedule.at=25:00"], 'schedule.at: should be a time such as "18:30"'),
        (["schedule.cutoff=1830"], "schedule.cutoff"),
        (['schedule.days=["monday"]'], "schedule.days.0"),
        (["channels.a.type=webhook"], "channels.a: the type webhook needs a url"),
        ([*WEBHOOK, "channels.a.url=ftp://x"], "channels.a.url: should be an http"),
        ([*WEBHOOK, "channels.a.secret=${file:none}"], "channels.a.secret: cannot read none"),
        ([*WEBHOOK, 'channels.a.headers.K="a\\nb"'], "channels.a.headers: 'K'"),
        ([*WEBHOOK, "channels.a.severty=critical"], "did you mean channels.a.severity?"),
        ([*WEBHOOK, 'channels.a.rules=["exposure"]'], "channels.a.rules.0"),
        (["channels.a.type=apprise", "channels.a.url=nosuch://key"], "channels.a.url: apprise"),
        (["channels.a.type=kafka", "channels.a.topic=t"], "channels.a: needs kafka.brokers"),
        (["kafka.brokers=kafka"], "kafka.brokers: each should be a host and a port"),
        ([*KAFKA, "kafka.alerts_topic=spillwatch.closes"], "kafka: closes_topic is also"),
        ([*KAFKA, "kafka.client.acks=0"], "unknown config key kafka.client.acks"),
        ([*KAFKA, "kafka.client.security_protocol=SASL_SSL"], "kafka.client.sasl_mechanism"),
        ([*KAFKA, "kafka.client.ssl_cafile=x"], "security_protocol: should include SSL"),
        (
            [*KAFKA, "kafka.client.security_protocol=SSL", "kafka.client.ssl_cafile=x"],
            "kafka.client.ssl_cafile: cannot be used",
        ),
        (["sources.a.url=http://127.0.0.1:9/${NOT_SET}"], "sources.a: the environment variable"),
        (["alerts.risk_limit.level=0.9"], "alerts.risk_limit.level: should be 0.95"),
    ],
)
def test_bad_config_is_refused_at_the_start(desk, settings, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:  # so that no case can start to serve
        flags = [f"--set={one}" for one in (f"http.port={taken.getsockname()[1]}", *settings)]
        assert message in desk("serve", "--set=log_format=text", *flags, status=2).err


def test_a_busy_port_is_worth_another_try(desk):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = "--set=log_format=text", f"--set=http.port={taken.getsockname()[1]}"
        assert "http.port: cannot listen" in desk("serve", *flags, status=1).err
