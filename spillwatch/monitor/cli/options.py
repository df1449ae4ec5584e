"""What the commands share: their common options, and opening the workspace that they name."""

import sys
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from spillwatch.errors import InputError
from spillwatch.monitor.cli import logs

if TYPE_CHECKING:
    from spillwatch.monitor.workspace import Workspace

Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a config key.")
]
Until = Annotated[
    datetime | None,
    Option(formats=["%Y-%m-%d"], metavar="DATE", help="Stop after this date, as YYYY-MM-DD."),
]
AsPublished = Annotated[
    bool, Option("--as-published", help="Each day's first version, and not its latest.")
]
Output = Annotated[Path | None, Option("-o", "--output", help="Write here instead of stdout.")]


@dataclass(frozen=True)
class Globals:
    """The options before the command's name."""

    folder: Path
    overrides: list[str]


def example(arguments: str) -> str:
    """The end of a command's help."""
    return f"Example: spillwatch {arguments}"


def all_overrides(context: Context, overrides: list[str] | None) -> list[str]:
    """The overrides given before the command's name, and those after it."""
    return [*context.obj.overrides, *(overrides or [])]


def opened(
    context: Context, overrides: list[str] | None, service: bool = False, database: bool = True
) -> "Workspace":
    """The workspace, with the log set up as its config says. Without ``database`` it opens none."""
    from spillwatch.monitor.workspace import Workspace

    workspace = Workspace.open(context.obj.folder, all_overrides(context, overrides))
    chosen = workspace.config.log_format
    unwatched = service and chosen == "auto" and not sys.stderr.isatty()
    logs.start(unwatched or chosen == "json", workspace.secrets.hide)
    return workspace.named() if database and not service else workspace


def check_output(workspace: "Workspace", *outputs: Path | None) -> None:
    """Refuse, before the work, a file that cannot or must not be written."""
    from spillwatch.monitor.workspace import CONFIG, DATABASE

    own = {(workspace.folder / name).resolve() for name in (CONFIG, DATABASE)}
    for output in filter(None, outputs):
        if output.resolve() in own:
            raise InputError(f"{output} is one of the workspace's own files; export to another")
        if output.is_dir() or not output.parent.is_dir():
            cause = "it is a folder" if output.is_dir() else "there is no such folder"
            raise InputError(f"{output}: cannot be written: {cause}")
