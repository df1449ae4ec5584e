import os
import shutil
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import typer
from filelock import FileLock
from hypothesis import settings
from numba.core.dispatcher import Dispatcher

from spillwatch.estimators.kernels.random import new_streams
from spillwatch.monitor.cli import main
from tests.desks import BOOKS, STEADY, Desk, crashing_closes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """A worker waits for a kernel that another is compiling, and then loads it from the cache."""
    folder, compile_it = tmp_path_factory.getbasetemp().parent, Dispatcher.compile

    def in_turn(self, signature):
        if not self.stats.cache_path:
            return compile_it(self, signature)
        name = f"{self.py_func.__module__}.{self.py_func.__name__}.{os.getenv('NUMBA_CPU_NAME')}"
        with FileLock(folder / f"{name}.lock", is_singleton=True):
            return compile_it(self, signature)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", in_turn)
        yield


@pytest.fixture(scope="session", autouse=True)
def _build_the_commands_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(typer.main, "get_command", cache(typer.main.get_command))
        yield


@pytest.fixture
def generator():
    return np.random.default_rng(20160624)


@pytest.fixture
def stream(generator):
    return new_streams(generator, 1)[0]


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("SPILLWATCH_DATA")
    if not folder:
        pytest.skip("SPILLWATCH_DATA does not name the folder of real market data")
    return Path(folder)


@pytest.fixture(scope="session")
def panels(real_data):
    return real_data / "panels"


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capfd):
    """Run the command in this process, and check its exit status."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["spillwatch", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        outcome = Outcome(stopped.value.code, *capfd.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def closes():
    return crashing_closes()


@pytest.fixture
def new_desk(cli, tmp_path):
    return lambda name="desk": Desk(cli, tmp_path / name)


@pytest.fixture
def desk(new_desk):
    return new_desk()


def _fit_once(desk, closes, kept):
    if kept.exists():
        shutil.copytree(kept, desk.folder, dirs_exist_ok=True)
    else:
        desk.ingest(closes.iloc[:-5])
        desk("fit")
        shutil.copytree(desk.folder, kept)
    return desk


@pytest.fixture
def fitted(desk, closes, tmp_path_factory):
    """Published up to five days before the end of ``closes``. Later tests get a copy."""
    return _fit_once(desk, closes, tmp_path_factory.getbasetemp() / "fitted")


@pytest.fixture
def steady(desk, closes, tmp_path_factory):
    """The same with longer chains, and a book, for comparing figures."""
    desk.configure(contagion=STEADY, books=BOOKS)
    return _fit_once(desk, closes, tmp_path_factory.getbasetemp() / "steady")


def pytest_sessionfinish(session):
    """With SPILLWATCH_NO_SKIPS set, as in CI, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("SPILLWATCH_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
