"""Which specification of the contagion model a workspace runs, and what it can tell apart."""

from collections.abc import Mapping
from typing import Any

from spillwatch.monitor.config import Config
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import checkpoints

FEWEST_MARKETS, FEWEST_DAYS = 6, 250
KEPT = (
    'This workspace goes on under the specification that it was fitted with, "panel", which can '
    'take a wild day for contagion. To switch, set spec = "scatter" under [contagion] in '
    "spillwatch.toml; the next update then fits anew."
)


def in_force(workspace: Workspace, description: Mapping[str, Any] | None = None) -> Config:
    """The config. If that names no specification, a posterior of the paper's model keeps its own.

    ``description`` is that of the posterior, by default the stored one.
    """
    config = workspace.config
    if "spec" in config.contagion.model_fields_set:
        return config
    description = description or checkpoints.description(workspace.database, DAILY_MODEL)
    if not description or description.get("scatter"):
        return config
    kept = config.contagion.model_copy(update={"spec": "panel"})
    return config.model_copy(update={"contagion": kept})


def notice(workspace: Workspace) -> str | None:
    """How to switch, for a workspace that has not chosen its specification."""
    return None if in_force(workspace) is workspace.config else KEPT


def separation_problem(markets: int, days: int = FEWEST_DAYS) -> str | None:
    """Why a model with a scatter cannot do its job on so few data; None if it can."""
    if markets >= FEWEST_MARKETS and days >= FEWEST_DAYS:
        return None
    few, need = (
        (f"{markets} markets", f"{FEWEST_MARKETS} markets")
        if markets < FEWEST_MARKETS
        else (f"{days} days", f"{FEWEST_DAYS} days")
    )
    return (
        f"With only {few}, the model cannot separate scatter from exposure well, so read "
        f"high_exposure and unusual_move as one grade of news. It needs {need} or more."
    )
