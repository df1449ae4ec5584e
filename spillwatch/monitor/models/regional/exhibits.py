"""The tables and figures of Tsiaplias (2007), on real data."""

from functools import partial

import pandas as pd

from spillwatch.monitor.models.exhibits import Exhibit, details, parameters, paths
from spillwatch.monitor.models.regional.settings import Regional
from spillwatch.monitor.workspace import Workspace

_MARKETS_LAGS = 6


def _is_factor(workspace: Workspace, subjects: pd.Series) -> pd.Series:
    return subjects.isin(["", *workspace.config[Regional].regions])


def _lines(measure: str, of_factors: bool, workspace: Workspace) -> pd.DataFrame:
    rows = paths(workspace, "regional", {measure: measure})
    rows = rows[_is_factor(workspace, rows["panel"]) == of_factors]
    return rows.replace({"panel": {"": Regional.whole}})


def _arch(of_factors: bool, workspace: Workspace) -> pd.DataFrame:
    rows = details(workspace, "regional", "arch_lm_p")
    rows = rows[_is_factor(workspace, rows["subject"]) == of_factors]
    rows = rows.assign(lag=rows["detail"].astype(int)).replace({"subject": {"": Regional.whole}})
    table = rows.pivot(index="lag", columns="subject", values="value").rename_axis(columns=None)
    if not of_factors:
        table = table.loc[:_MARKETS_LAGS].T.add_prefix("lag ").rename_axis("market")
    return table.reset_index(allow_duplicates=True)


EXHIBITS = {
    "table-5": Exhibit("ARCH-LM p-values of the markets' shocks", partial(_arch, False)),
    "table-6": Exhibit("ARCH-LM p-values of the factors' shocks", partial(_arch, True)),
    "figure-1": Exhibit("The factors' intercepts", partial(_lines, "intercept", True)),
    "figure-2": Exhibit("The variances of the factors' shocks", partial(_lines, "variance", True)),
    "figure-markets": Exhibit("The markets' GARCH variances", partial(_lines, "variance", False)),
    "table-c": Exhibit("The parameters", partial(parameters, model="regional")),
}
