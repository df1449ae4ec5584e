"""The tables and figures of Ito, Noda and Wada (2014)."""

import pandas as pd
from scipy.optimize import brentq

from spillwatch.estimators.efficiency import hansen
from spillwatch.monitor.models.exhibits import WHOLE, Exhibit, details, latest, parameters, paths
from spillwatch.monitor.workspace import Workspace

_LEVELS = 0.01, 0.025, 0.05, 0.075, 0.1, 0.2


def _constant(workspace: Workspace) -> pd.DataFrame:
    rows = parameters(workspace, "efficiency").rename(
        columns={"market": "subject", "mean": "value"}
    )
    tests = [
        details(workspace, "efficiency", stem).assign(parameter=stem)
        for stem in ("adjusted_r2", "hansen", "hansen_p")
    ]
    tests[0]["parameter"] += ":" + tests[0]["detail"]
    rows = pd.concat([rows, tests[0], *(one[one["detail"] == ""] for one in tests[1:])])
    rows = rows.sort_values("subject", kind="stable").replace({"subject": {"": WHOLE}})
    return rows[["subject", "parameter", "value", "sd"]]


def _critical_values(_workspace: Workspace) -> pd.DataFrame:
    def point(degrees: int, level: float) -> float:
        bounds = degrees / 6, degrees / 6 + degrees**0.5
        return float(
            brentq(lambda x: float(hansen.p_value(x, degrees)) - level, *bounds, xtol=1e-3)
        )

    every = *range(1, 21), *range(25, 101, 5)
    return pd.DataFrame(
        {"degrees": one} | {f"{level:.1%}": point(one, level) for level in _LEVELS} for one in every
    )


def _degrees(workspace: Workspace) -> pd.DataFrame:
    return paths(workspace, "efficiency", {"degree": "degree"}).replace({"panel": {"": WHOLE}})


def _coefficients(workspace: Workspace) -> pd.DataFrame:
    names = latest(workspace, "efficiency").measures["measure"].unique()
    own = {name: name for name in names if name.startswith("coefficient_")}
    rows = paths(workspace, "efficiency", own or {"coefficient_1": ""})
    rows["panel"] = (
        rows["panel"].replace("", WHOLE) + ": " + rows["series"].str.split("_", n=1).str[1]
    )
    return rows.assign(series="coefficient").sort_values(["panel", "date"])


EXHIBITS = {
    "table-a-1": Exhibit("The constant VAR, with Hansen's test", _constant),
    "table-a-2": Exhibit("Critical values of Hansen's test", _critical_values),
    "figure-a-1": Exhibit("The degree of inefficiency, and the band that chance gives", _degrees),
    "figure-coefficients": Exhibit("The coefficients' paths, with HAC bands", _coefficients),
}
