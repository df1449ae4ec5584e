"""Every sample in the README and the manual runs, or says why it cannot here."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import spillwatch
from docs.reference import generate
from spillwatch.monitor.config import file as config
from spillwatch.monitor.intake.samples import simulated_closes
from tests.desks import QUICK, QUICK_MODELS
from tests.servers import Receiver

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- (?:not run|run by its own test): .+? -->\n)?```(\w*)\n(.*?)```", re.S)
SETTINGS = (
    {"contagion": QUICK} | QUICK_MODELS | {"regional": QUICK_MODELS["regional"] | {"regions": {}}}
)
HASTE = [
    f"--set={model}.{key}={json.dumps(value)}"
    for model, own in SETTINGS.items()
    for key, value in own.items()
]
PREPARED = """
[books.core]
positions = {{ DE = 1e6, IT = -5e5 }}
[markets.GR]
aliases = ["HU"]
[channels.desk]
type = "webhook"
url = "{url}"
"""


def samples(page, *languages):
    found = BLOCK.findall(page.read_text())
    return [(kind, text) for excuse, kind, text in found if kind in languages and not excuse]


def named(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_settings_and_messages_are_valid(page):
    assert {kind for _, kind, _ in BLOCK.findall(page.read_text())} <= {
        "sh",
        "python",
        "toml",
        "json",
        "text",
    }
    for kind, text in samples(page, "toml", "json"):
        assert (
            json.loads(text) if kind == "json" else config.validate(tomllib.loads(text), page.name)
        )


@pytest.mark.filterwarnings("ignore::spillwatch.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if samples(p, "sh", "python")], ids=named)
def test_commands_and_code_run(page, cli, tmp_path, monkeypatch):
    """On five made-up markets, with short chains. A page that makes no `desk` finds one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    closes = simulated_closes(5, 560, 3).set_axis(["DE", "FR", "GR", "IT", "ES"], axis=1)
    closes.iloc[:-3].to_csv("closes.csv")
    closes.iloc[-3:].to_csv("today.csv")
    Path("downloads").mkdir()
    shutil.copy("closes.csv", "downloads")
    blocks, names, fit = samples(page, "sh", "python"), {}, spillwatch.fit

    def hasty_fit(data, model="contagion", **options):
        settings = SETTINGS[model] | options.pop("settings", {})
        return fit(data, model=model, settings=settings, **options)

    monkeypatch.setattr(spillwatch, "fit", hasty_fit)
    with Receiver() as hook:
        if "init desk" not in str(blocks):
            cli(*HASTE, "init", "desk")
            with Path("desk/spillwatch.toml").open("a") as file:
                file.write(PREPARED.format(url=hook.url))
            cli("-C", "desk", "ingest", "closes.csv")
            cli("-C", "desk", "fit", "--until", closes.index[-6].date())
            cli("-C", "desk", "update")
        for kind, text in blocks:
            if kind == "python":
                exec(text, names)
            for line in text.splitlines() if kind == "sh" else ():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "spillwatch"
                    cli(*HASTE, *words[1:])


def test_each_commands_help_has_an_example(cli):
    for name, _ in generate.commands():
        assert re.search(
            rf"Example: spillwatch (-C desk )?{name}\b", cli(*name.split(), "--help").out
        )


def test_the_reference_is_current_and_the_manual_builds(tmp_path):
    for page, text in generate.pages().items():
        assert page.read_text() == text, "run `make docs`"
    line = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(line, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
