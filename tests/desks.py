"""Small workspaces, driven through the command line."""

import io
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import tomlkit

from spillwatch.monitor.intake.samples import simulated_closes
from spillwatch.monitor.workspace import Workspace

ODD_NAMES = ['=HYPERLINK("x")', "[bold]two\nlines\x1b[2J", "NA", "it's", "Zürich"]
QUICK = {"chains": 2, "burn": 150, "draws": 150, "particles": 128, "daily_sweeps": 12}
# Between seeds, their VaRs of `calm_closes` differ by 1% on average, and 8% at most in 91 pairs.
STEADY = {"chains": 2, "burn": 500, "draws": 2000, "particles": 512, "daily_sweeps": 200}
BOOKS = {"core": {"positions": {"M03": 1e6, "M01": 2e5}}, "other": {"positions": {"M04": 1e6}}}
_SHORT = {"chains": 2, "burn": 30, "draws": 40, "particles": 8, "update_sweeps": 12}
# With these, 105 weeks of closes do for every model.
QUICK_MODELS = {
    "integration": _SHORT | {"frequency": "weekly", "horizon": 20},
    "efficiency": {"frequency": "weekly", "replications": 100},
    "synchronization": _SHORT | {"frequency": "weekly"},
    "regional": _SHORT | {"regions": {"East": ["M01", "M03"]}},
    "spillover": {"frequency": "weekly", "window": 60, "lags": 1, "replications": 20},
}
_BLANK = {}  # a new workspace's files, as making one takes longer than many a test


def day(closes, position):
    return str(closes.index[position].date())


def calm_closes():
    """Those of `crashing_closes`, with five ordinary last days."""
    return simulated_closes(markets=5, days=130, seed=3)


def crashing_closes(days=130):
    """Five markets with a holiday, and a crash that M02 takes three times over."""
    frame = simulated_closes(markets=5, days=days, seed=3)
    frame.iloc[-3:] *= [0.93, 0.78, 0.93, 0.93, 0.93]
    frame.iloc[-5, 0] = None
    return frame


def one_close(closes, when, market):
    """The market's last close, a little changed, under another date."""
    return pd.DataFrame(
        {market: closes[market].iloc[-1] * 1.004}, pd.DatetimeIndex([when], name="date")
    )


def rates_of(closes):
    noise = np.random.default_rng(1).normal(0, 0.005, (len(closes), 2)).cumsum(axis=0)
    return pd.DataFrame([1.1, 160] * np.exp(noise), closes.index, ["USD", "JPY"])


def assert_alike(desk, clean, until="9999"):
    """The same returns, and figures within the Monte Carlo error of the `STEADY` chains."""
    for table, keys, tolerances in (
        ("returns", ["market"], {"return": {"rtol": 1e-9}}),
        ("forecasts", ["market", "level"], {"var": {"rtol": 0.1}, "es": {"rtol": 0.1}}),
        ("books", ["book", "level"], {"var_money": {"rtol": 0.1}}),
        ("signals", ["market"], {"p_high": {"atol": 0.15}, "integration": {"atol": 0.15}}),
    ):
        found, expected = (
            one.table(table).query(f"date <= '{until}'").set_index(["date", *keys]).sort_index()
            for one in (desk, clean)
        )
        assert found.index.equals(expected.index), table
        for column, tolerance in tolerances.items():
            np.testing.assert_allclose(found[column], expected[column], err_msg=column, **tolerance)


class Desk:
    def __init__(self, cli, folder):
        self.cli, self.folder = cli, folder
        if not _BLANK:
            own = (f"--set=contagion.{key}={value}" for key, value in QUICK.items())
            cli("init", folder, *own, "--set=horizons=[1]")
            _BLANK.update({path.name: path.read_bytes() for path in folder.iterdir()})
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in _BLANK.items():
            (folder / name).write_bytes(content)

    def __call__(self, *arguments, status=0):
        return self.cli("-C", self.folder, *arguments, status=status)

    def ingest(self, frame, *arguments, status=0):
        frame.to_csv(self.folder / "closes.csv")
        return self("ingest", self.folder / "closes.csv", *arguments, status=status)

    def configure(self, **tables):
        """Replace these tables of the config."""
        path = self.folder / "spillwatch.toml"
        path.write_text(tomlkit.dumps(tomllib.loads(path.read_text()) | tables))

    def copied_to(self, other):
        shutil.copytree(self.folder, other.folder, dirs_exist_ok=True)
        return other

    def fit_all(self):
        self.configure(**QUICK_MODELS)
        for model in "contagion", *QUICK_MODELS:
            self("fit", "--model", model)

    def open(self, clock=None):
        workspace = Workspace.open(self.folder)
        return replace(workspace, clock=clock) if clock else workspace

    def table(self, name, *flags):
        text = io.StringIO(self("export", name, *flags).out)
        return pd.read_csv(text, keep_default_na=False)

    def dump(self, *names):
        names = names or ("signals", "history", "forecasts", "parameters", "alerts", "cycles")
        return {name: self("export", name).out for name in names}
