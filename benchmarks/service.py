"""The figures of ``serve`` in docs/validation.md, with a real broker and webhook on 127.0.0.1.

    python -m benchmarks.service [latency] [throughput] [soak]

Run it from the project's root, with the development extras, on Linux.
"""

import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import duckdb
import numpy as np
import psutil
import tomlkit

from benchmarks.commands import command
from spillwatch.monitor.intake.samples import simulated_closes
from tests.servers import Broker, Receiver, Serve, as_messages, eventually

MARKETS, DAYS, CYCLES, WEEK = 19, 7852, 2000, 5


class Stack(ExitStack):
    """A workspace that alerts every day, a broker and a webhook."""

    def __init__(self, history=None, **contagion):
        super().__init__()
        home = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.broker, self.hook = (
            self.enter_context(Broker("noida", home)),
            self.enter_context(Receiver()),
        )
        self.folder, kafka = home / "desk", self.broker.topics()
        self.topic = kafka["closes_topic"]
        command("init", self.folder)
        config = {
            "contagion": {"burn": 200, "draws": 300} | contagion,
            "alerts": {
                "risk_limit": {"var": 0.01},
                "stale_data": {"enabled": False},
                "replay_after": 9,
            },
            "schedule": {"refit_days": [], "refit_when_unhealthy": False, "settle": 3600},
            "channels": {"desk": {"type": "webhook", "url": self.hook.url}},
            "kafka": kafka,
        }
        (self.folder / "spillwatch.toml").write_text(tomlkit.dumps(config))
        if history is not None:
            history.to_csv(home / "history.csv")
            command("-C", self.folder, "ingest", home / "history.csv")
            command("-C", self.folder, "fit")

    def serve(self):
        service = self.enter_context(Serve(self.folder))
        eventually(lambda: not service.metrics().get(("outbox_messages", "kafka.forecasts")))
        return service

    def until_alerted(self, messages):
        """Seconds from handing the closes to a new producer until the webhook has the day."""
        began, seen = time.monotonic(), len(self.hook.requests)
        self.broker.send(self.topic, messages)
        eventually(lambda: len(self.hook.requests) > seen, pause=0.01)
        return self.hook.requests[-1].time - began


def latency():
    closes = simulated_closes(MARKETS, DAYS + 7, seed=1)
    closes.iloc[-1] *= np.exp(np.linspace(-0.25, -0.08, MARKETS))
    with Stack(closes.iloc[:-7]) as stack:
        service, waits, scrapes = stack.serve(), [], []

        def scrape(done):
            while not done.wait(0.05):
                began = time.perf_counter()
                service.client.get("/metrics").raise_for_status()
                scrapes.append(1000 * (time.perf_counter() - began))

        for row in range(-7, 0):
            *others, last = as_messages(closes.iloc[[row]])
            stack.broker.send(stack.topic, others)
            time.sleep(4)
            scraper = threading.Thread(target=scrape, args=[done := threading.Event()])
            scraper.start()
            waits.append(stack.until_alerted([last]))
            done.set()
            scraper.join()
        eventually(lambda: service.published() == str(closes.index[-1].date()))
        first, *usual, crash = waits
        print(
            f"Last close to webhook, {MARKETS} markets by {DAYS:,} days: {np.median(usual):.1f} s "
            f"(median of {len(usual)}), {first:.1f} s the first after a start, {crash:.1f} s on a "
            f"crash with a particle ESS of {service.metrics()['particle_ess',]:.0f}"
        )
        service.stop()
        with duckdb.connect(stack.folder / "spillwatch.duckdb") as connection:
            runs = connection.execute("SELECT seconds FROM runs ORDER BY date").fetchall()
        usual = np.median(runs[2:-1])
        print(f"  of which the cycle, up to its commit: {usual:.2f} s")
        print(
            f"/metrics during those cycles: median {np.median(scrapes):.1f} ms, 99th percentile "
            f"{np.quantile(scrapes, 0.99):.0f} ms, longest {max(scrapes):.0f} ms of {len(scrapes)}"
        )


def throughput():
    messages = as_messages(simulated_closes(MARKETS, DAYS, seed=1))
    with Stack() as stack:
        stack.broker.send(stack.topic, messages)
        service = stack.enter_context(Serve(stack.folder))
        eventually(lambda: service.events("started"), pause=0.01)
        began = time.monotonic()
        eventually(lambda: sum(one["stored"] for one in service.events("closes")) == len(messages))
        seconds = time.monotonic() - began
        rate = len(messages) / seconds
        print(f"{len(messages):,} closes stored in {seconds:.1f} s: {rate:,.0f} a second")


def at_rest(process):
    """Its memory in MB as between two evenings: once it has done next to nothing for a second."""
    busy = True
    while busy:
        before = sum(process.cpu_times()[:2])
        time.sleep(1)
        busy = sum(process.cpu_times()[:2]) - before > 0.05
    return process.memory_info().rss / 1e6


def soak():
    """A short history and few sweeps, so that the cycles are quick and any leak stands out.

    The closes come five days at a time, and each day is a cycle with its own commit and messages.
    """
    closes = simulated_closes(MARKETS, 250 + CYCLES, seed=1)
    with Stack(closes.iloc[:250], draws=5000, particles=256, daily_sweeps=12) as stack:
        service, path = stack.serve(), stack.folder / "spillwatch.duckdb"
        busy, resting, sizes, process = [], [], [], psutil.Process(service.process.pid)
        for cycle in range(WEEK, CYCLES + 1, WEEK):
            week = closes.iloc[250 + cycle - WEEK : 250 + cycle]
            stack.until_alerted(as_messages(week))
            eventually(lambda week=week: service.published() == str(week.index[-1].date()))
            busy.append(process.memory_info().rss / 1e6)
            sizes.append(path.stat().st_size / 1e6)
            if cycle % 20 == 0:
                resting.append(at_rest(process))
            if cycle % 100 == 0:
                print(
                    f"Cycles {cycle - 99} to {cycle}: {np.median(resting[-5:]):.0f} MB at rest, "
                    f"{np.median(busy[-20:]):.0f} MB just after the work, largest file "
                    f"{max(sizes[-20:]):.1f} MB, {process.num_fds()} descriptors",
                    flush=True,
                )
        later = [np.median(resting[at : at + 5]) for at in range(5, len(resting), 5)]
        low, high = min(later) / later[0] - 1, max(later) / later[0] - 1
        print(f"At rest, each later hundred is {low:+.1%} to {high:+.1%} from cycle 200's")
        service.stop()
        with duckdb.connect() as connection:
            connection.execute(f"ATTACH '{path}' AS old; ATTACH '{path}.new' AS new")
            connection.execute("COPY FROM DATABASE old TO new")
        print(f"The same rows in a new file: {Path(f'{path}.new').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (latency, throughput, soak)}
    for name in sys.argv[1:] or studies:
        studies[name]()
