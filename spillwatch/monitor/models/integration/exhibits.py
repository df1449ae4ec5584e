"""The tables and figures of Everaert and Pozzi (2016). The bands are 90% ones."""

from functools import partial

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import series
from spillwatch.ingest.names import Names
from spillwatch.monitor.models.exhibits import LINES, WHOLE, Exhibit, details, only, paths
from spillwatch.monitor.models.integration.settings import Integration
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import inputs

_VOLATILITY = {"volatility": "volatility", "volatility_trend": "its trend"}
_FMI = {"fmi": "FMI", "fmi_trend": "trend FMI"}


def _lines(measures: dict[str, str], whole: str | None, workspace: Workspace) -> pd.DataFrame:
    return only(paths(workspace, "integration", measures), whole)


def _beside_an_indicator(workspace: Workspace) -> pd.DataFrame:
    rows = _lines({"fmi_trend": "trend FMI"}, None, workspace)
    names = Names(rows["panel"].unique(), workspace.config.aliases)
    stored = series.of_kind(inputs.load(workspace.database).rates, "indicator")
    stored = stored.rename(columns=names.of_heading).rename_axis("date")
    own = stored.melt(var_name="panel", ignore_index=False).dropna().reset_index()
    if (own := own[own["panel"].isin(rows["panel"])]).empty:
        raise InputError(
            "no indicator bears a market's name; ingest a file with a column for each market, "
            "with --kind indicator"
        )
    both = [rows[rows["panel"].isin(own["panel"])], own.assign(series="indicator")]
    return pd.concat(both)[LINES]


def _means(of_groups: bool, workspace: Workspace) -> pd.DataFrame:
    rows = details(workspace, "integration", "fmi_trend_mean")
    groups = ["", *(name for _, name in workspace.config[Integration].own_names())]
    rows = rows[rows["subject"].isin(groups) == of_groups].rename(columns={"detail": "period"})
    return rows.replace({"subject": {"": WHOLE}, "period": {"": "(all)"}})


EXHIBITS = {
    "figure-1": Exhibit("The factor's volatility", partial(_lines, _VOLATILITY, "the factor")),
    "figure-2": Exhibit("Each market's own volatility", partial(_lines, _VOLATILITY, None)),
    "figure-3": Exhibit("Loadings", partial(_lines, {"loading": "loading"}, None)),
    "figure-4": Exhibit("Each market's integration", partial(_lines, _FMI, None)),
    "figure-5": Exhibit("Mean integration", partial(_lines, _FMI, WHOLE)),
    "figure-6": Exhibit("Trend integration and an indicator", _beside_an_indicator, "indicator"),
    "table-2": Exhibit("Mean trend integration, by market and period", partial(_means, False)),
    "table-3": Exhibit("The same by group and period, with differences", partial(_means, True)),
}
