"""SIGKILL at random moments changes no table of any model, and loses no alert."""

import random
import shutil
import time
from collections import Counter

import pandas as pd
import pytest

from spillwatch.monitor.intake.samples import simulated_closes
from tests.servers import Receiver, as_messages, eventually

TABLES = ("signals", "forecasts", "alerts", "history", "parameters", "cycles", "outcomes")
TABLES += ("observations", "returns", "quality", "measures")
START = 541  # closes before the kills; the next one ends a week
# When the service's log gains this event, the named work is about to begin.
CUES = {"ingest": "started", "cycle": "closes", "delivery": "published"}


def logged(service, event):
    return len(service.events(event)) if service.log.exists() else 0


@pytest.mark.parametrize("kills", [2, pytest.param(120, marks=pytest.mark.slow)])
def test_kills(kills, new_desk, own_broker, serve, started):
    generator, days = random.Random(kills), kills // 2
    closes = simulated_closes(markets=5, days=START + days, seed=3)
    closes.index = pd.bdate_range("2020-01-02", periods=len(closes), name="date")
    for row in range(START, len(closes), 5):
        closes.iloc[row:, generator.randrange(5)] *= 0.85
        closes.iloc[row:] *= 0.95
    calm, killed, hook = new_desk("calm"), new_desk("killed"), started(Receiver())
    calm.ingest(closes.iloc[:START])
    calm.fit_all()
    calm.configure(alerts={"risk_limit": {"var": 0.01}, "stale_data": {"enabled": False}})
    shutil.copytree(calm.folder, killed.folder, dirs_exist_ok=True)
    calm.ingest(closes)
    calm("update")

    kafka, hook.delay = own_broker.topics(), 0.1
    killed.configure(kafka=kafka, channels={"desk": {"type": "webhook", "url": hook.url}})
    service, aimed = serve(killed, "schedule.settle=3600", "alerts.replay_after=1000"), Counter()
    service.kill()
    for number in range(kills):
        if number % 2 == 0:
            messages = as_messages(closes.iloc[[START + number // 2]]) * 2
            own_broker.send(kafka["closes_topic"], generator.sample(messages, len(messages)))
        # A new day takes each path in turn; the kill after it falls into the recovery.
        work = [*CUES][number // 2 % 3] if number % 2 == 0 else "recovery"
        cue = CUES.get(work, "started")
        seen = logged(service, cue)
        service.start(wait=False)
        eventually(lambda cue=cue, seen=seen: logged(service, cue) > seen, pause=0.005)
        time.sleep(generator.uniform(0, {"delivery": 0.8, "ingest": 1.5}.get(work, 3.0)))
        service.kill()
        aimed[work] += 1
    service.start()
    eventually(lambda: service.published() == str(closes.index[-1].date()))
    periods = len(calm.table("cycles"))
    eventually(lambda: len(service.client.get("/api/v1/cycles").json().get("rows", [])) == periods)
    eventually(
        lambda: not any(n for key, n in service.metrics().items() if key[0] == "outbox_messages")
    )

    assert (~calm.table("cycles").query("model == 'regional'")["cold"]).any()
    assert killed.dump(*TABLES) == calm.dump(*TABLES)
    alerts = calm.table("alerts").query(
        f"date >= '{closes.index[START].date()}' or rule == 'unconverged'"
    )
    begun = alerts.query("state == 'firing'")
    assert len(begun) >= 5 * days
    arrived = {
        (one["date"], one["rule"], one["market"], one["state"], one["id"]) for one in hook.alerts()
    }
    stored = set(
        alerts[["date", "rule", "market", "state", "id"]].itertuples(index=False, name=None)
    )
    assert arrived == stored
    assert len({document["id"] for document in hook.documents()}) == days
    print(dict(aimed), f"{len(hook.requests)} posts for {days} messages")
