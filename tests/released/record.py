"""Record this version's promises: a workspace of made-up prices, and the public names.

    python -m tests.released.record VERSION

Add the files that it writes beside those of earlier versions, which are never changed.
"""

import inspect
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import tomlkit

from docs.reference import generate
from spillwatch.ingest.frames import from_frame
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.intake import store
from spillwatch.monitor.service.state import ServiceState
from spillwatch.monitor.service.web import application
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import tables
from tests.desks import QUICK_MODELS, crashing_closes

HERE = Path(__file__).parent


def public_names():
    """One line for each thing that a user's program can depend on."""
    for name, thing in generate.public_objects():
        yield f"python {name}"
        if inspect.isfunction(thing):
            yield from (f"python {name}({one})" for one in inspect.signature(thing).parameters)
    for name, command in generate.commands():
        yield f"command {name}"
        yield from (
            f"command {name} {flag}"
            for one in command.params
            for flag in one.opts
            if flag[0] == "-"
        )
    yield from (f"config {key}" for key, _ in generate.config_keys(Config))
    yield from (f"column {table}.{name}" for table, own in tables.columns().items() for name in own)
    yield from (
        f"metric {one.name} {','.join(one._labelnames)}".strip() for one in generate.families()
    )
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace.create(Path(folder))
        paths = application(workspace, ServiceState(workspace), "", True).openapi()["paths"]
    yield from (f"route {path}" for path in paths)


def fingerprints(workspace):
    """Each table's rows, and the sum of each numeric column."""
    found = {name: tables.read_table(workspace.database, name) for name in tables.KEYS}
    return {
        name: {"rows": len(rows), **rows.select_dtypes("number").sum().astype(float).to_dict()}
        for name, rows in found.items()
    }


def record(version):
    (HERE / f"{version}.txt").write_text("\n".join(sorted(public_names())) + "\n")
    closes = crashing_closes(540).iloc[:, :3]
    settings = QUICK_MODELS | {
        "contagion": {"chains": 2, "burn": 100, "draws": 20, "particles": 64, "daily_sweeps": 8},
        "regional": QUICK_MODELS["regional"] | {"regions": {"East": ["M01", "M03"]}},
        "efficiency": QUICK_MODELS["efficiency"] | {"horizon": 0},
        "books": {"core": {"positions": {"M01": 1e6, "M02": -5e5}}},
    }
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "spillwatch.toml").write_text(tomlkit.dumps(settings))
        # So that the record names no machine's folder and no user.
        os.environ["LOGNAME"] = "desk"
        store.store_table(Workspace.open(Path(folder)), from_frame(closes, "prices"))
        fits = [
            ["fit", "--model", m, "--until", closes.index[-9].date()]
            for m in ("contagion", *QUICK_MODELS)
        ]
        for words in *fits, ["update"], ["backup", HERE / f"{version}.zip"]:
            subprocess.run(
                [sys.executable, "-m", "spillwatch", "-C", folder, *map(str, words)], check=True
            )
        (HERE / f"{version}.toml").write_text(
            tomlkit.dumps(fingerprints(Workspace.open(Path(folder))))
        )


if __name__ == "__main__":
    record(sys.argv[1])
