"""The tables and figures of Çakmaklı, Paap and van Dijk (2011)."""

from functools import partial

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor.models.exhibits import Exhibit, details, latest, parameters, paths
from spillwatch.monitor.workspace import Workspace

_MODEL = "synchronization"


def _forms(workspace: Workspace) -> pd.DataFrame:
    marginal, predictive = (
        details(workspace, _MODEL, stem, cold=True).rename(columns={"value": stem})
        for stem in ("log_marginal", "log_predictive")
    )
    if marginal.empty:
        raise InputError(f"no fit has a marginal likelihood; run `fit --model {_MODEL} --refit`")
    rows = marginal.merge(predictive.drop(columns=["low", "high"]), "left", ["subject", "detail"])
    return rows.rename(columns={"subject": "market", "detail": "form"})


def _regimes(workspace: Workspace) -> pd.DataFrame:
    names = latest(workspace, _MODEL).measures["measure"].unique()
    own = {name: f"regime {name[-1]}" for name in sorted(names) if name.startswith("p_regime_")}
    return paths(workspace, _MODEL, own or {"p_crisis": "crisis"})


def _volatilities(workspace: Workspace) -> pd.DataFrame:
    series = {"volatility": "implied"}
    if "realised_volatility" in latest(workspace, _MODEL).measures["measure"].to_numpy():
        series["realised_volatility"] = "realised"
    return paths(workspace, _MODEL, series)


def _shifts(workspace: Workspace) -> pd.DataFrame:
    names = {"subject": "market", "detail": "lead in each regime", "value": "probability"}
    return details(workspace, _MODEL, "p_shifts")[[*names]].rename(columns=names)


EXHIBITS = {
    "table-1": Exhibit("Each form's marginal and predictive likelihood", _forms),
    "table-2": Exhibit("The parameters", partial(parameters, model=_MODEL)),
    "figure-1": Exhibit("The regimes' probabilities", _regimes),
    "figure-2": Exhibit("Implied and realised volatility", _volatilities),
    "table-leads": Exhibit("The distribution of leads and lags", _shifts),
}
