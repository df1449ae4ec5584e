"""Past a limit on size, nothing begins. `benchmarks/limits.py` times them."""

import pytest

import spillwatch
from spillwatch.errors import InputError
from spillwatch.monitor.config.file import validate
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models import memory

SWEEPS, EFFORT = ("burn", "draws", "sweeps"), ("chains", "particles", "replications")


def keys(endings):
    models = Config().models.items()
    return [(name, key) for name, own in models for key, _ in own if key.endswith(endings)]


@pytest.mark.parametrize(("model", "key"), keys(SWEEPS))
def test_sweeps(model, key):
    validate({model: {key: (most := 10**5 if key.endswith("sweeps") else 10**8)}}, "here")
    with pytest.raises(InputError, match=f"{model}.{key}: is over the limit of {most:,} "):
        validate({model: {key: most + 1}}, "here")


@pytest.mark.parametrize(("model", "key"), keys(EFFORT))
def test_the_other_kinds_of_effort(model, key):
    with pytest.raises(InputError, match=f"{model}.{key}: should be less than or equal to"):
        validate({model: {key: 100_001}}, "here")


def test_a_flag_and_the_python_api_meet_the_same_limit(desk, closes):
    assert "over the limit" in desk("fit", "--draws", 10**11, status=2).err
    with pytest.raises(InputError, match="burn: is over the limit"):
        spillwatch.fit(closes.iloc[:0], burn=10**11)


def test_simulate(cli, monkeypatch):
    monkeypatch.setattr(memory, "_limit", lambda: 10**7)
    said = cli("simulate", "--markets", 100_000, "--days", 10_001, status=2).err
    assert "100,000 markets by 10,001 days are over the limit of 150,000,000 closes" in said
    assert "of memory" in cli("simulate", "--markets", 1000, "--days", 1000, status=2).err
