"""Which models a workspace runs."""

from spillwatch.monitor import market_data
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import findings, inputs


def switched_on(workspace: Workspace) -> list[str]:
    """The weekly and monthly ones."""
    fitted = findings.fitted_models(workspace.database)
    return [
        name
        for name, settings in workspace.config.models.items()
        if (name in fitted if settings.enabled == "auto" else settings.enabled)
    ]


def runs_daily(workspace: Workspace) -> bool:
    """Whether the contagion model is on."""
    config, database = workspace.config, workspace.database
    if config.contagion.enabled != "auto":
        return config.contagion.enabled
    if DAILY_MODEL in findings.fitted_models(database) or not switched_on(workspace):
        return True
    return market_data.unconverted(config, inputs.load(database)).is_daily
