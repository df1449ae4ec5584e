"""A workspace's latest forecast, read back from its checkpoint."""

from dataclasses import replace

from spillwatch.errors import InputError
from spillwatch.monitor.books.factors import Factors
from spillwatch.monitor.books.forecast import Forecast
from spillwatch.monitor.books.outlook import Outlook
from spillwatch.monitor.books.positions import Books
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL, OUTLOOK
from spillwatch.storage import checkpoints, inputs


def forecast(workspace: Workspace) -> Forecast:
    """It writes nothing, and under the default specification it loads no model."""
    database = workspace.database
    if not (checkpoint := checkpoints.load(database, DAILY_MODEL, OUTLOOK)):
        raise InputError(f"{workspace.folder} has published nothing yet; run `spillwatch fit`")
    data = stored_data.under(workspace.config, inputs.load(database))
    if not (outlook := Outlook.stored(checkpoint, data)):
        raise InputError(
            f"an older version published {checkpoint.date}, and kept no scenarios; the next "
            "`spillwatch update` with a new close will, as will `spillwatch fit --refit`"
        )
    for market in set(outlook.markets) - data.kinds.keys():
        raise InputError(f"the closes of {market!r} were withdrawn; run `spillwatch restate`")
    factors = Factors(outlook, data)
    if not outlook.rest["is_one_set"] and (whole := checkpoints.load(database, DAILY_MODEL)):
        from spillwatch.monitor.models.contagion.forecasts import stored_scenarios

        own = stored_scenarios(factors.panel, whole.arrays, outlook.rest["figures"], outlook.seed)
        factors = Factors(replace(outlook, own_scenarios=own), data, factors.panel)
    return Forecast(factors, Books(workspace.config, data, workspace.folder))
