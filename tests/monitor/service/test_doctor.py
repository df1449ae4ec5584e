import shutil
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import time_machine

from spillwatch.monitor.service.doctor import examine
from tests.fronts import PASSWORD, Front, Inbox
from tests.servers import Receiver, free_port


def files(desk):
    return {path: path.read_bytes() for path in desk.folder.rglob("*") if path.is_file()}


def lines(outcome):
    return {line[8:].split(": ")[0]: line for line in outcome.out.splitlines()}


def test_it_reaches_every_part_and_changes_nothing(fitted, closes, started, own_broker, authority):
    hook, vendor, inbox = started(Receiver()), started(Receiver()), started(Inbox())
    vendor.body = closes.to_csv().encode()
    chat = started(Front(hook.server_port, authority.context()))
    mail = f"mailto://risk:{PASSWORD}@127.0.0.1:{inbox.port}?from=a@x.org&to=b@x.org,c@x.org"
    channels = {
        "hook": {"type": "webhook", "url": hook.url},
        "manager": {"type": "alertmanager", "url": started(Receiver()).url},
        "chat": {"type": "apprise", "url": f"workflows://{chat.address}/0123abcd/{PASSWORD}"},
        "mail": {"type": "apprise", "url": mail},
    }
    kafka, trust = own_broker.topics() | {"timeout": 2}, {"ca_file": str(authority.file)}
    own_broker.send(kafka["closes_topic"], [b"{}"])
    fitted.configure(
        channels=channels, sources={"web": {"url": vendor.url}}, kafka=kafka, network=trust
    )
    before = files(fitted)
    for found in lines(fitted("doctor")), lines(fitted("doctor")):  # the first made no topic
        assert found["channels.kafka.alerts"].startswith("warning")
        for part in "config", "disk", "clock", "database", "sources.web", "kafka", "kafka.group":
            assert found[part].startswith("ok"), found[part]
        assert all(found[f"channels.{name}"].startswith("ok") for name in channels), found
    assert "a server agrees" in found["clock"] and "2025-12-31" in found["sources.web"]
    assert files(fitted) == before and not hook.requests and not inbox.mails

    inbox.refusals["c@x.org"], vendor.status = "550 No such user", 401
    own_broker.kill()
    channels["hook"]["url"] = f"http://127.0.0.1:{free_port()}/{PASSWORD}"
    fitted.configure(channels=channels, network={})
    found = lines(outcome := fitted("doctor", status=1))
    for part, said in {
        "channels.mail": "refused c@x.org (550 No such user). Correct or remove",
        "channels.chat": "Name its authority in network.ca_file",
        "channels.hook": "is refused. Check the address",
        "sources.web": "401 Unauthorized; check the login",
        "kafka": "is refused",
    }.items():
        assert found[part].startswith("failed") and said in found[part], found[part]
    assert PASSWORD not in outcome.out + outcome.err


def test_the_clock_the_disk_and_a_calendar(fitted, monkeypatch):
    fitted.configure(markets={"M01": {"exchange": "XDFM"}})
    usage = shutil.disk_usage(".")._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    found = dict(examine(fitted.open(lambda: datetime.now(UTC) - timedelta(hours=1))))
    assert found["disk"].grade == "failed" and "only 1 MB" in found["disk"].text
    assert found["clock"].grade == "failed" and "before the last run" in found["clock"].text
    found = dict(examine(fitted.open(lambda: datetime(2100, 1, 1, tzinfo=UTC))))
    assert found["calendars"].grade == "warning" and "XDFM ended" in found["calendars"].text


def test_a_clock_that_differs_from_a_servers(desk, hook):
    desk.configure(channels={"desk": {"type": "webhook", "url": hook.url}})
    hook.RequestHandlerClass = type(
        "Late", (hook.RequestHandlerClass,), {"date_time_string": lambda _: "1 Jan 2026 00:00 GMT"}
    )
    with time_machine.travel(datetime(2026, 1, 1, 0, 10, tzinfo=UTC), tick=False):
        assert "600 s from" in lines(desk("doctor", status=1))["clock"]


def test_an_old_workspace_is_not_migrated_and_a_bad_config_is_bad_input(desk):
    zipfile.ZipFile(Path(__file__).parents[2] / "released/0.1.0.zip").extractall(desk.folder)
    before = files(desk)
    assert "upgrades it" in lines(desk("doctor"))["database"]
    assert files(desk) == before
    assert "did you mean" in desk("doctor", "--set=markets.A.exchange=XNYZ", status=2).out
