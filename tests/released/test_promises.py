"""What a released version offered still works, and what it stored still opens."""

import tomllib

import pandas as pd
import pytest

from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import observations, tables
from tests.released.record import HERE, fingerprints, public_names

VERSIONS = sorted(path.stem for path in HERE.glob("*.zip"))


def test_no_public_name_is_gone():
    promised = {
        line for version in VERSIONS for line in (HERE / f"{version}.txt").read_text().splitlines()
    }
    assert promised and not promised - set(public_names())


@pytest.mark.parametrize("version", VERSIONS)
def test_its_workspace_opens_whole_and_every_model_goes_on_without_a_refit(version, cli, tmp_path):
    cli("-C", tmp_path, "restore", HERE / f"{version}.zip")
    workspace = Workspace.open(tmp_path)
    found = fingerprints(workspace)
    for table, sums in tomllib.loads((HERE / f"{version}.toml").read_text()).items():
        assert {column: found[table][column] for column in sums} == pytest.approx(sums), table

    closes = observations.load(workspace.database).values
    later = closes.iloc[-60:-54] / closes.iloc[-61] * closes.iloc[-1]
    later.set_axis(pd.bdate_range(closes.index[-1], periods=7, name="date")[1:]).to_csv(
        tmp_path / "later.csv"
    )
    cli("-C", tmp_path, "ingest", tmp_path / "later.csv")
    cli("-C", tmp_path, "update")
    cycles = tables.read_table(workspace.database, "cycles")
    new = cycles[cycles["date"] > closes.index[-1]]
    assert set(new["model"]) == set(cycles["model"]) and not new["cold"].any()
    cli("-C", tmp_path, "report")


@pytest.mark.parametrize("version", VERSIONS)
def test_its_rows_are_the_first_version_and_can_be_restated(version, cli, tmp_path):
    def exported(*flags):
        names = "signals", "forecasts", "alerts", "books"
        return [cli("-C", tmp_path, "export", name, *flags).out for name in names]

    cli("-C", tmp_path, "restore", HERE / f"{version}.zip")
    first = exported()
    assert exported("--as-published") == first
    assert "version 1" in cli("-C", tmp_path, "explain", "--book", "core").out
    why = "--reason", "a slip"
    cli("-C", tmp_path, "withdraw", "--market", "M02", "--date", "2025-12-30", *why)
    assert "anew" not in cli("-C", tmp_path, "restate", "--from", "2025-12-30", *why).err
    assert exported("--as-published") == first != exported()
