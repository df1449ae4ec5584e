"""What the service survives, with nothing lost."""

import resource
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import duckdb
import pytest

from tests.desks import day
from tests.servers import eventually, free_port

EXPOSED = {"rule": "high_exposure", "market": "M02", "state": "firing"}


@pytest.fixture
def paging(fitted, closes, hook):
    """Published up to the eve of the crash, with a webhook and a watched folder."""
    fitted.ingest(closes.iloc[:-3])
    fitted("update")
    (fitted.folder / "inbox").mkdir()
    fitted.configure(
        channels={"desk": {"type": "webhook", "url": hook.url}},
        sources={"vendor": {"folder": "inbox", "settle": 0}},
        schedule={"poll": 0.5, "settle": 0},
    )
    return fitted


def drop(desk, frame, name="today.csv"):
    frame.to_csv(desk.folder / "draft")
    (desk.folder / "draft").rename(desk.folder / "inbox" / name)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk(paging, closes, hook, serve):
    """A limit on file size fails the same writes. The alarm goes round the outbox."""
    service = serve(paging, "alerts.stale_data.enabled=true", "schedule.settle=3")
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, unlimited))
    before = paging.dump()
    drop(paging, closes.iloc[[-3]])
    assert "too large" in eventually(lambda: service.problem("sources.vendor"))
    eventually(lambda: hook.alerts(rule="stale_data"))
    assert paging.dump() == before
    assert service.metrics()["p_high", "M02"] < 0.8

    resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    eventually(lambda: hook.alerts(**EXPOSED))
    eventually(lambda: service.client.get("/healthz").status_code == 200)
    assert len({alert["id"] for alert in hook.alerts(rule="stale_data")}) == 1


def test_a_damaged_checkpoint_a_bad_file_and_a_dead_source(paging, closes, hook, serve):
    with duckdb.connect(paging.folder / "spillwatch.duckdb") as connection:
        connection.execute("DELETE FROM checkpoint_contagion WHERE rowid > 600")
    (paging.folder / "inbox" / "a.csv").write_text("Date,M01\n2025-12-30,-4\n")
    drop(paging, closes.iloc[[-3]])
    dead = [f"sources.web.url=http://127.0.0.1:{free_port()}/", "sources.web.retries=0"]
    service = serve(paging, *dead, "contagion.draws=3000", "contagion.particles=1024")
    eventually(lambda: hook.alerts(**EXPOSED))
    assert "damaged" in service.log.read_text()
    assert "a.csv, line 2" in service.problem("sources.vendor")
    assert "gave up" in service.problem("sources.web")


@pytest.mark.parametrize("mode", [pytest.param("reading", marks=pytest.mark.slow), "writing"])
def test_a_notebook_holds_the_database(paging, closes, hook, serve, mode):
    """The day lacks a close that cannot be stored meanwhile, and must not go out without it."""
    paging.ingest(closes.iloc[[-3]].drop(columns="M02"))
    service = serve(paging, "lock_timeout=0.5", "schedule.settle=6")
    service.metrics()
    with getattr(paging.open().database, mode)():
        drop(paging, closes.iloc[[-3]])
        assert "still holds it" in eventually(lambda: service.problem("sources.vendor"))
        assert service.metrics()["p_high", "M02"] < 0.8
        assert service.client.get("/api/v1/signals").is_success == (mode == "reading")
        time.sleep(6)
    eventually(lambda: hook.alerts(**EXPOSED))


def test_two_cycles_and_two_services_at_once(paging, closes, hook, serve):
    paging.ingest(closes)
    command = [sys.executable, "-m", "spillwatch", "-C", paging.folder]
    jobs = [subprocess.Popen([*command, "update"], stdout=subprocess.DEVNULL) for _ in range(2)]
    service = serve(paging)
    assert [job.wait() for job in jobs] == [0, 0]
    assert "another serve" in paging("serve", status=1).err
    eventually(lambda: service.published() == day(closes, -1))
    eventually(lambda: not service.metrics()["outbox_messages", "desk"])
    assert not paging.table("cycles")["date"].duplicated().any()
    assert len(hook.alerts(**EXPOSED)) == 1


def test_the_schedule_collects_waits_and_goes_on_at_the_cutoff(new_desk, closes, serve):
    """On the real clock, with no polling in between."""
    now = datetime.now(UTC) + timedelta(seconds=20)
    closes = closes.iloc[:-5].set_axis([now.date() - timedelta(n) for n in range(125)][::-1])
    desk = new_desk()
    desk.ingest(closes.iloc[:-1])
    desk("fit")
    (desk.folder / "inbox").mkdir()
    drop(desk, closes.iloc[[-1]].drop(columns="M03"))
    opens = max(datetime.now(UTC) + timedelta(seconds=10), now.replace(hour=0, minute=0, second=1))
    cutoff = (opens + timedelta(seconds=4)).replace(microsecond=0)
    schedule = {"at": f"{opens:%T}", "cutoff": f"{cutoff:%T}", "poll": 3600, "settle": 0}
    schedule["days"] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    desk.configure(schedule=schedule, sources={"vendor": {"folder": "inbox", "settle": 0}})
    service = serve(desk)
    (published,) = eventually(lambda: service.events("published"))
    assert published["date"] == str(now.date())
    assert datetime.fromisoformat(published["time"]) >= cutoff


def test_a_refit_runs_beside_the_cycle_and_sigterm_ends_it(paging, closes, hook, serve):
    with paging.open().database.writing() as connection:
        connection.execute("UPDATE runs SET finished = finished - INTERVAL 8 DAYS")
    before = paging.dump("signals")["signals"]
    service = serve(paging, 'schedule.refit_days=["sat"]', "contagion.burn=100000000")
    eventually(lambda: service.events("refitting"))
    drop(paging, closes.iloc[[-3]])
    eventually(lambda: hook.alerts(**EXPOSED))
    assert service.stop() == 0
    assert service.events("stopped")[0]["interrupted"] == []

    service = serve(paging, 'schedule.refit_days=["sat"]')
    eventually(lambda: service.events("refitted"))
    assert paging.dump("signals")["signals"].startswith(before)
    assert len(hook.alerts(**EXPOSED)) == 1
