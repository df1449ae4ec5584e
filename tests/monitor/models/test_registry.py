"""A sixth model is one folder and one name in the registry, here in a copy of the package."""

import io
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import spillwatch
from spillwatch.monitor.intake.samples import simulated_closes
from tests.servers import Serve, eventually, samples

IN_PYTHON = """
import pandas, spillwatch
closes = pandas.read_csv("closes.csv", index_col=0, parse_dates=True)
result = spillwatch.fit(closes.iloc[:-10], model="toy", settings={"frequency": "weekly"})
print(result.update(closes).summary().to_csv())
"""


@pytest.fixture
def python(tmp_path, monkeypatch):
    package = shutil.copytree(Path(spillwatch.__file__).parent, tmp_path / "spillwatch")
    shutil.copytree(Path(__file__).with_name("toy"), package / "monitor" / "models" / "toy")
    registry = package / "monitor" / "registry.py"
    registry.write_text(registry.read_text().replace('"regional"', '"regional", "toy"'))
    monkeypatch.chdir(tmp_path)

    def run(*words):
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_it_shows_up_everywhere(python, tmp_path, hook):
    def command(*words):
        return python("-m", "spillwatch", "-C", "desk", *words)

    closes = simulated_closes(2, 200, 1).loc[:"2025-12-26"]
    closes.iloc[-2:, 0] *= 0.7
    closes.to_csv("closes.csv")
    keys = ["contagion.enabled=false", "toy.frequency=weekly", "alerts.restless.enabled=true"]
    keys += ["channels.desk.type=webhook", f"channels.desk.url={hook.url}"]
    command(
        "init", "desk", *(f"--set={key}" for key in [*keys, "channels.desk.rules=['restless']"])
    )
    command("ingest", "closes.csv", "--until", "2025-12-19")
    assert "Published 2025-12-12" in command("fit", "--model", "toy", "--until", "2025-12-12")
    assert "Published toy for 2025-12-19" in command("update")
    command("ingest", "closes.csv")

    weekly = 100 * closes.resample("W").last().apply("log").diff()
    expected = weekly.tail(8).std()
    with Serve(tmp_path / "desk", "schedule.refit_days=[]", "schedule.settle=0") as service:
        (alert,) = eventually(hook.alerts)
        assert (alert["rule"], alert["market"], alert["date"]) == ("restless", "M01", "2025-12-26")
        key = "measure", "spread", "toy", "M01"
        eventually(lambda: service.metrics()[key] == pytest.approx(expected["M01"]))
        page = service.client.get("/").text
        assert "How widely have returns been spread?" in page and f"{expected['M01']:.2f}" in page
        rows = service.client.get("/api/v1/measures?model=toy&from=2025-12-26").json()["rows"]
        assert [row["value"] for row in rows] == pytest.approx(list(expected))
    assert samples(command("metrics"))[key] == pytest.approx(expected["M01"])
    exported = pd.read_csv(io.StringIO(command("export", "measures")))
    assert exported["value"].tail(2).tolist() == pytest.approx(list(expected))
    summary = pd.read_csv(io.StringIO(python("-c", IN_PYTHON)), index_col=0)
    assert summary["spread"].to_dict() == pytest.approx(expected.to_dict())
