"""Which specification of the contagion model a workspace runs, and what it can tell apart."""

from collections.abc import Mapping
from typing import Any

from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.models.contagion.settings import Contagion
from spillwatch.records import DAILY_MODEL

FEWEST_MARKETS, FEWEST_DAYS = 6, 250
KEPT = (
    'This workspace goes on under the specification that it was fitted with, "panel", which can '
    'take a wild day for contagion. To switch, set spec = "scatter" under [contagion] in '
    "spillwatch.toml; the next update then fits anew."
)


def in_force(config: Config, description: Mapping[str, Any] | None) -> Config:
    """If the config names no specification, a posterior of the paper's model keeps its own."""
    if "spec" in config[Contagion].model_fields_set or not description or "scatter" in description:
        return config
    return config.with_keys(DAILY_MODEL, spec="panel")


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
