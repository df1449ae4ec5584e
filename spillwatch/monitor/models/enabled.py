"""Which models a workspace runs."""

from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL
from spillwatch.storage import inputs
from spillwatch.storage.results import fitted_models


def enabled(workspace: Workspace) -> list[str]:
    """Under "auto" those that were fitted; and the daily one, unless the data serve only others."""
    config, fitted = workspace.config, fitted_models(workspace.database)
    switches = {name: settings.enabled for name, settings in config.models.items()}
    found = [name for name, on in switches.items() if (name in fitted if on == "auto" else on)]
    if switches[DAILY_MODEL] != "auto" or DAILY_MODEL in found:
        return found
    daily = not found or stored_data.unconverted(config, inputs.load(workspace.database)).is_daily
    return [DAILY_MODEL] * daily + found
