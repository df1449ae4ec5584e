import io

import pandas as pd
import pytest

from spillwatch.monitor.samples import simulated_closes

QUICK = {"chains": 2, "burn": 150, "draws": 150, "particles": 128, "daily_sweeps": 12}


@pytest.fixture
def closes():
    """Five markets with a holiday, and a crash that M02 takes three times over."""
    frame = simulated_closes(markets=5, days=130, seed=3)
    frame.iloc[-3:] *= [0.93, 0.78, 0.93, 0.93, 0.93]
    frame.iloc[-5, 0] = None
    return frame


class Desk:
    """A workspace, driven through the command line."""

    def __init__(self, cli, folder):
        self.cli, self.folder = cli, folder
        cli("init", folder, *(f"--set=contagion.{key}={value}" for key, value in QUICK.items()))

    def __call__(self, *arguments, status=0):
        return self.cli("-C", self.folder, *arguments, status=status)

    def ingest(self, frame, *arguments, status=0):
        frame.to_csv(self.folder / "closes.csv")
        return self("ingest", self.folder / "closes.csv", *arguments, status=status)

    def table(self, name):
        text = io.StringIO(self("export", name).out)
        return pd.read_csv(text, keep_default_na=False)

    def dump(self, *names):
        names = names or ("signals", "history", "forecasts", "parameters", "alerts", "cycles")
        return {name: self("export", name).out for name in names}


@pytest.fixture
def new_desk(cli, tmp_path):
    return lambda name="desk": Desk(cli, tmp_path / name)


@pytest.fixture
def desk(new_desk):
    return new_desk()
