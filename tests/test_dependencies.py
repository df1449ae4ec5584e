"""A fresh install gets the libraries that were tested, and none can move under us."""

import ast
import subprocess
import sys
import tomllib
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = [
    one
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
    for one in map(Requirement, group)
    if one.name != "spillwatch"
]
LOCK = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
# No underscore marks these, but their libraries promise nothing about them.
INTERNAL = ("apprise.conversion", "kafka.net", "llvmlite", "numba.core")


@cache
def imported():
    """Such as "kafka.net.NetworkSelector"."""
    names = set()
    for path in (ROOT / "spillwatch").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names |= {prefix + one.name for one in node.names}
    ours = {*sys.stdlib_module_names, "spillwatch"}
    return {name for name in names if name.split(".")[0] not in ours}


def test_each_library_is_declared_and_bounded_if_we_import_its_internals():
    libraries = packages_distributions()
    for name in imported():
        own = {canonicalize_name(one) for one in libraries[name.split(".")[0]]}
        declared = [one for one in REQUIRED if canonicalize_name(one.name) in own]
        assert declared, f"pyproject.toml lacks the library of {name}"
        if name.startswith(INTERNAL) or "._" in name:
            assert any(bound.operator == "<" for bound in declared[0].specifier), name


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_the_lock_pins_each_requirement_once_within_its_bounds(python):
    where = {"python_version": python, "python_full_version": f"{python}.0"}
    pins = [one for one in map(Requirement, LOCK) if not one.marker or one.marker.evaluate(where)]
    assert not any(pin.url or pin.extras for pin in pins)
    for wanted in REQUIRED:
        own = [pin for pin in pins if pin.name == canonicalize_name(wanted.name)]
        found = [(b.operator, b.version in wanted.specifier) for pin in own for b in pin.specifier]
        assert found == [("==", True)], f"{wanted}: run `make lock`"


@pytest.mark.parametrize("file", ["Makefile", "docker/Dockerfile"])
def test_each_install_uses_the_lock(file):
    lines = (ROOT / file).read_text().replace("\\\n", "").splitlines()
    installs = [line for line in lines if "pip install" in line and not line.endswith(" uv")]
    assert installs and all("constraints.txt" in line for line in installs)
    assert "!constraints.txt" in (ROOT / ".dockerignore").read_text()


def test_a_service_without_kafka_does_without_its_library(desk):
    script = """if True:
        import pathlib, sys
        sys.modules["kafka"] = None
        from spillwatch.monitor.service import doctor, run
        from spillwatch.monitor.workspace import Workspace
        run.Service(Workspace.open(pathlib.Path(sys.argv[1])))
    """
    subprocess.run([sys.executable, "-c", script, desk.folder], check=True)
