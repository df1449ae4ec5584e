"""Work on a real Dask cluster of separate processes equals the same work done locally."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from spillwatch.estimators import population
from spillwatch.monitor.backtest import segments
from spillwatch.monitor.models import cluster, transfer
from tests.desks import QUICK_MODELS, crashing_closes, day
from tests.servers import Dask, eventually, free_port


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as running:
        yield running


def on(dask):
    return f"--set=cluster.address={dask.address}"


def busy_workers(client):
    return [address for address, tasks in client.processing().items() if tasks]


def test_a_fit_survives_a_killed_worker_and_updates_follow(dask, new_desk, closes):
    here, there = new_desk("here"), new_desk("there")
    fit, killed = ("fit", "--until", day(closes, -4), "--burn", 0, "--draws", 5000), []
    for desk in here, there:
        desk.ingest(closes)
    here(*fit)

    def kill_one_at_work():
        with Client(dask.address, set_as_default=False) as client:
            address = eventually(lambda: busy_workers(client), pause=0.005)[0]
        killed.extend(one for one in dask.workers if address.endswith(f":{one.port}"))
        killed[0].kill()

    (killer := threading.Thread(target=kill_one_at_work)).start()
    there(*fit, on(dask))
    killer.join()
    assert killed[0].process.returncode == -9
    assert there.dump() == here.dump()
    dask.workers.append(dask.add_worker())

    closes.iloc[50, 0] *= 1.01
    for desk in here, there:
        desk.ingest(closes)
    here("update")
    assert "Repairing contagion" in there("update", on(dask)).err
    assert there.dump() == here.dump()


@pytest.mark.slow
def test_the_weekly_models_fit_and_update_there(dask, new_desk, monkeypatch):
    closes, here, there = crashing_closes(560).iloc[:, :3], new_desk("here"), new_desk("there")
    for desk, flags in (here, []), (there, [on(dask)]):
        desk.configure(contagion={"enabled": False}, **QUICK_MODELS)
        desk.ingest(closes)
        for model in QUICK_MODELS:
            desk("fit", "--model", model, "--until", day(closes, -9), *flags)
        assert "Published regional" in desk("update", *flags).out
        monkeypatch.setattr(population, "in_threads", None)  # no more sweeps in this process
    tables = "measures", "parameters", "cycles"
    assert there.dump(*tables) == here.dump(*tables)


@pytest.mark.parametrize("spec", ["panel", pytest.param("paper", marks=pytest.mark.slow)])
def test_backtest_segments(dask, desk, cli, tmp_path, spec):
    days = segments.SEGMENT + 56
    cli("simulate", "--markets", 3, "--days", days, "-o", tmp_path / "closes.csv")
    desk("ingest", tmp_path / "closes.csv")
    desk.configure(books={"pair": {"positions": {"M01": 2, "M02": -1}}} if spec == "panel" else {})
    dates = desk.table("returns")["date"].unique()
    settings = [f"contagion.spec={spec}", "contagion.particles=64", "contagion.daily_sweeps=2"]

    def replayed(*more):
        """As a command, so that both sides load the same compiled kernels."""
        files = tmp_path / "forecasts.csv", tmp_path / "scores.csv"
        flags = [f"--set={one}" for one in (*settings, *more)]
        flags += ["--from", dates[52], "--forecasts", files[0], "--scores", files[1]]
        line = [sys.executable, "-m", "spillwatch", "-C", desk.folder, "backtest", *flags]
        subprocess.run(line, check=True, capture_output=True)
        assert pd.read_csv(files[0])["date"].nunique() > segments.SEGMENT
        return [file.read_text() for file in files]

    assert replayed(f"cluster.address={dask.address}") == replayed()


def test_many_workspaces_and_one_that_fails(dask, cli, new_desk, closes, tmp_path):
    desks = here, first, second = [new_desk(name) for name in ("here", "first", "second")]
    for desk in desks:
        desk.ingest(closes.iloc[:-5])
        desk("fit", "--until", day(closes, -7))
    here("update")
    folders = first.folder, tmp_path / "none", second.folder
    # As a command, its processes are forks. From a program that has a database open, they are not.
    line = [sys.executable, "-m", "spillwatch", "update-all", *folders, "--jobs=2", on(dask)]
    outcome = subprocess.run(line, capture_output=True, text=True)
    assert outcome.returncode == 2
    published = [line for line in outcome.stdout.splitlines() if "Published" in line]
    assert published == [f"{one.folder}: Published {day(closes, -6)}." for one in (first, second)]
    assert f"{folders[1]}: Error: {folders[1]} is not a workspace" in outcome.stderr
    assert f"1 of 3 workspaces failed: {folders[1]}" in outcome.stderr
    assert first.dump() == second.dump() == here.dump()
    assert f"{second.folder}: Nothing new" in cli("update-all", *folders, status=2).out


def test_arrays_travel_to_the_last_bit_and_paths_shrink(generator):
    paths = (1 + generator.normal(0, 1e-3, (3, 2000, 8)).cumsum(axis=1)).astype(np.float32)
    bits = generator.integers(-(2**63), 2**63, (40, 50))
    arrays = [paths, paths > 1, paths.T, bits, bits.astype(">i4"), np.array(["text"] * 999)]
    arrays += [bits.view(kind) for kind in ("f8", "f4", "f2", "u1")]  # NaNs among them
    for sent, found in zip(arrays, pickle.loads(transfer.dumps(arrays)), strict=True):
        assert (found.shape, found.strides) == (sent.shape, sent.strides) and found.flags.writeable
        assert found.astype(sent.dtype).tobytes() == sent.tobytes()
    assert len(transfer.dumps(paths)) < 0.6 * paths.nbytes


def test_a_cluster_that_cannot_do_the_work_is_named_before_it_starts(
    desk, closes, tmp_path, monkeypatch
):
    desk.ingest(closes)
    quick = "--set=cluster.timeout=1"
    nowhere = f"--set=cluster.address=tcp://127.0.0.1:{free_port()}"
    assert "cannot be reached" in desk("fit", nowhere, quick, status=1).err
    assert "should be tcp://HOST:PORT" in desk("fit", "--set=cluster.address=x", status=2).err
    with Dask(tmp_path, workers=0) as empty:
        assert "has had no worker for 1 s" in desk("fit", on(empty), quick, status=1).err
        small = empty.add_worker(memory="300MB")
        outcome = desk("fit", on(empty), status=2)
        assert "may use 300 MB of memory" in outcome.err and "burn-in" not in outcome.err
        small.stop()
        empty.add_worker()
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "_source_digest", lambda: "older")
            assert "this version of Spillwatch" in desk("fit", on(empty), status=1).err

        threading.Timer(2, empty.scheduler.kill).start()
        outcome = desk("fit", "--draws", 10**6, on(empty), "--set=cluster.timeout=3", status=1)
        assert "was lost" in outcome.err and "Traceback" not in outcome.err
    assert desk.table("signals").empty
