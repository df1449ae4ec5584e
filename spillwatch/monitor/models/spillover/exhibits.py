"""Diebold and Yilmaz's table and figures."""

from functools import partial

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.models.exhibits import WHOLE, Exhibit, details, only, paths
from spillwatch.monitor.workspace import Workspace


def _table(workspace: Workspace) -> pd.DataFrame:
    if (rows := details(workspace, "spillover", "from")).empty:
        raise InputError("spillover has no figures for its last day")
    table = rows.pivot(index="subject", columns="detail", values="value")
    sums = {
        name.replace("_", " "): details(workspace, "spillover", name).set_index("subject")["value"]
        for name in ("from_others", "to_others", "net")
    }
    table = pd.concat([table, sums.pop("from others").rename("from others")], axis=1)
    table = pd.concat([table, pd.DataFrame(sums).T])
    return table.reset_index(names="receiver", allow_duplicates=True)


def _lines(measures: list[str], whole: str | None, workspace: Workspace) -> pd.DataFrame:
    return only(paths(workspace, "spillover", {one: one for one in measures}), whole)


EXHIBITS = {
    "table": Exhibit("Each row's forecast variance in percent, by its sender", _table),
    "figure-total": Exhibit("The total spillover", partial(_lines, ["total"], WHOLE)),
    "figure-directional": Exhibit(
        "To, from and net", partial(_lines, ["to_others", "from_others", "net"], None)
    ),
}
