"""Writes the reference pages beside this file from the code: ``make docs``."""

import inspect
import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

import typer.main
from pydantic import BaseModel

import spillwatch
from spillwatch.monitor import cli
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.views import metrics
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import tables

_NOTE = "<!-- Written by generate.py from the code. -->"
_NOT_RUN = {
    "serve": "it does not end",
    "demo": "it has its own test",
    "alerts discard": "it needs a channel that has failed",
}


def commands(group: Any = None, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each command, under its full name."""
    for name, command in (group or typer.main.get_command(cli.app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path}{name} ")
        else:
            yield path + name, command


def config_keys(section: BaseModel | type[BaseModel], path: str = "") -> Iterator[tuple[str, Any]]:
    """Each key with its field. NAME stands for a name of the user's."""
    for name, field in section.model_fields.items():
        kind, named = field.annotation, get_origin(field.annotation) is dict
        inner = get_args(kind)[-1] if named else kind
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            yield from config_keys(inner, f"{path}{name}." + "NAME." * named)
        else:
            yield path + name, field


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public name, and each public member of the results."""
    for name in spillwatch.__all__:
        yield name, (thing := getattr(spillwatch, name))
        if hasattr(thing, "__dataclass_fields__"):
            members = [*thing.__dataclass_fields__, *(m for c in thing.__mro__ for m in vars(c))]
            for member in (member for member in members if not member.startswith("_")):
                yield f"{name}.{member}", getattr(thing, member, None)


def families() -> list[Any]:
    """Every metric."""
    with tempfile.TemporaryDirectory() as folder:
        state = metrics.State.of(workspace := Workspace.create(Path(folder)))
    return metrics.stored(state) + metrics.current(state, workspace.clock(), {})


def _table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "/") for cell in row) + " |" for row in lines
    )


def _commands() -> Iterator[str]:
    yield "`-C DIR` names the workspace. `--set KEY=VALUE` overrides a config key for one call."
    for name, command in commands():
        yield from (f"## {name}", inspect.cleandoc(command.help))
        options = [one for one in command.params if one.opts[0][0] == "-" and one.opts != ["--set"]]
        if rows := [[f"`{'`, `'.join(one.opts)}`", one.help or ""] for one in options]:
            yield _table(["Flag", "Meaning"], rows)
        mark = f"<!-- not run: {_NOT_RUN[name]} -->\n" if name in _NOT_RUN else ""
        yield f"{mark}```sh\n{command.epilog.removeprefix('Example: ')}\n```"


def _config() -> Iterator[str]:
    yield "Every key of `spillwatch.toml`; the other pages explain them. Any other is an error."
    sections: dict[str, list[list[str]]] = {}
    for key, field in config_keys(Config):
        if ".markets.NAME." not in key:  # a market's exceptions repeat its rule's keys
            default = field.get_default(call_default_factory=True)
            shown = "" if field.is_required() or default is None else f"`{json.dumps(default)}`"
            section, rest = key.split(".", 1) if "." in key else ("General", key)
            sections.setdefault(section, []).append([f"`{rest}`", shown, field.description or ""])
    for section, rows in sections.items():
        yield from (f"## {section}", _table(["Key", "Default", "Note"], rows))


def _tables() -> Iterator[str]:
    yield "What `export` and `/api/v1/TABLE` give. [Workspaces](../usage.md#tables) explains them."
    rows = [
        [f"`{name}`", ", ".join(own), ", ".join(tables.KEYS[name])]
        for name, own in tables.columns().items()
    ]
    yield _table(["Table", "Columns", "Key"], rows)


def _metrics() -> Iterator[str]:
    yield "Each name begins with `spillwatch_`."
    rows = [
        [
            f"`{one.name.removeprefix('spillwatch_')}{'_total' * (one.type == 'counter')}`",
            ", ".join(one._labelnames),
            one.documentation,
        ]
        for one in families()
    ]
    yield _table(["Name", "Labels", "Meaning"], rows)


def _api() -> Iterator[str]:
    yield "These names are the whole public API of `spillwatch`; the subpackages are internal."
    for name, thing in public_objects():
        if inspect.isfunction(thing):
            own = (
                one for one in inspect.signature(thing).parameters.values() if one.name != "self"
            )
            name += f"({', '.join(str(one.replace(annotation=one.empty)) for one in own)})"
        text = inspect.getdoc(thing) if thing else "A DataFrame with the columns of that table."
        heading = f"**`{name}`**" if "." in name or "(" in name else f"## {name}"
        yield from (heading, re.sub("``", "`", text or ""))


def pages() -> dict[Path, str]:
    """Each page's path and text."""
    parts = {
        "commands": _commands,
        "config": _config,
        "tables": _tables,
        "metrics": _metrics,
        "api": _api,
    }
    return {
        Path(__file__).with_name(f"{name}.md"): "\n\n".join(
            [f"# {'Python API' if name == 'api' else name.title()}", _NOTE, *part()]
        )
        + "\n"
        for name, part in parts.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
