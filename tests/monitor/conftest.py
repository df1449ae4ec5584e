import os
from contextlib import ExitStack

import pytest

from tests.fronts import Authority
from tests.servers import Broker, Receiver, Serve

# SPILLWATCH_BROKER=HOST:PORT runs the tests that leave their broker running against another.
_OURS = ["noida", pytest.param("tansu", marks=pytest.mark.slow)]
BROKERS = [os.environ["SPILLWATCH_BROKER"]] if "SPILLWATCH_BROKER" in os.environ else _OURS


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def started():
    """Start a server, to be stopped when the test ends."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture(scope="session", params=BROKERS)
def broker(request, tmp_path_factory):
    with Broker(request.param, tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def own_broker(started, tmp_path):
    return started(Broker("noida", tmp_path))


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def hook(started):
    return started(Receiver())


@pytest.fixture
def serve(started):
    """Start the service. The tests' closes are old, so the alarm for today is off by default."""

    def start(desk, *settings):
        quiet = ("alerts.stale_data.enabled=false", "schedule.refit_when_unhealthy=false")
        return started(Serve(desk.folder, *quiet, "schedule.refit_days=[]", *settings))

    return start
