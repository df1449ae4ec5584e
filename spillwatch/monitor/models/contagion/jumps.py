"""The paper's check that contagion is not just jumps in the mean."""

import logging
import math

import pandas as pd

from spillwatch.estimators.contagion import jumps
from spillwatch.estimators.contagion.structure import Structure
from spillwatch.estimators.diagnostics import summarise
from spillwatch.monitor.convergence import convergence_summary
from spillwatch.monitor.models.contagion.model import settings_of
from spillwatch.monitor.models.contagion.selection import checked_panel
from spillwatch.monitor.models.contagion.settings import Contagion
from spillwatch.monitor.models.contagion.tables import history_table, parameters_table
from spillwatch.monitor.progress import bars
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL

_log = logging.getLogger(__name__)


def smoothed(workspace: Workspace) -> pd.DataFrame:
    """The table ``history`` under the paper's eq. 11. The jumps' parameters go to the log."""
    config = workspace.config
    data = stored_data.checked(workspace, stored_data.load(workspace), None)
    panel, _ = checked_panel(data, data.values.index[-1].date())
    if config[Contagion].spec == "scatter":
        config = config.with_keys(DAILY_MODEL, spec="panel")
    settings = settings_of(config)
    sweeps = settings.burn + (settings.draws or jumps.DRAWS)
    with bars("Fitting with jumps", settings.chains * sweeps) as tick:
        signals, draws, own = jumps.fit(panel.returns, panel.spans[:-1], settings, tick)
    chance, mean, log_variance = own.mean(axis=(0, 1))
    for column, market in enumerate(panel.markets):
        figures = 250 * chance[column], mean[column], math.exp(log_variance[column] / 2)
        _log.info("%s: %.1f jumps a year, with mean %+.1f%% and deviation %.1f%%", market, *figures)
    names = pd.MultiIndex.from_product(
        [jumps.JUMP_PARAMETERS, panel.markets], names=["parameter", "market"]
    )
    of_jumps = names.to_frame(index=False).assign(**summarise(own.reshape(*own.shape[:2], -1)))
    plain = Structure.plain(len(panel.markets))
    parameters = pd.concat([parameters_table(panel.markets, draws, settings, plain), of_jumps])
    _log.info("%s", convergence_summary(parameters))
    return history_table(panel, signals)
