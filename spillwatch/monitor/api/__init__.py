"""The models on pandas objects, which give a workspace's numbers, and a workspace's books."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, get_args, overload

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest.options import Scale
from spillwatch.monitor.api.contagion import ContagionResult
from spillwatch.monitor.api.inputs import Inputs
from spillwatch.monitor.api.result import ModelResult, advance, measures_of
from spillwatch.monitor.books.book import Book
from spillwatch.monitor.books.forecast import Forecast
from spillwatch.monitor.config.file import validate
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.views.latest import forecast
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import DAILY_MODEL, Kind

__all__ = ["Book", "ContagionResult", "Forecast", "ModelResult", "fit", "latest"]


def latest(folder: str | Path) -> Forecast:
    """The forecast that a workspace published last, with its books. Nothing is stored."""
    return forecast(Workspace.open(Path(folder)).named())


class _Options(TypedDict, total=False):
    kind: Kind
    scale: Scale
    maturity: float | None
    highs: pd.DataFrame | None
    lows: pd.DataFrame | None
    indicators: pd.DataFrame | None
    settings: Mapping[str, Any] | None
    spec: str | None
    priors: Mapping[str, Sequence[float]] | None
    chains: int | None
    burn: int | None
    draws: int | None
    time_budget: float | None
    particles: int | None
    seed: int
    threads: int
    progress: bool
    force: bool


@overload
def fit(
    data: pd.DataFrame, *, model: Literal["contagion"] = ..., **options: Unpack[_Options]
) -> ContagionResult: ...
@overload
def fit(
    data: pd.DataFrame,
    *,
    model: Literal["integration", "efficiency", "synchronization", "regional", "spillover"],
    **options: Unpack[_Options],
) -> ModelResult: ...
def fit(
    data: pd.DataFrame,
    *,
    model: str = DAILY_MODEL,
    kind: Kind = "prices",
    scale: Scale = "percent",
    maturity: float | None = None,
    highs: pd.DataFrame | None = None,
    lows: pd.DataFrame | None = None,
    indicators: pd.DataFrame | None = None,
    settings: Mapping[str, Any] | None = None,
    spec: str | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    chains: int | None = None,
    burn: int | None = None,
    draws: int | None = None,
    time_budget: float | None = None,
    particles: int | None = None,
    seed: int = 0,
    threads: int = 0,
    progress: bool = False,
    force: bool = False,
) -> ContagionResult | ModelResult:
    """Fit a model from a cold start.

    ``data`` has dates for an index, a column a market, and NaN where a market has no value. It
    holds closes. With ``kind="returns"`` it holds log returns, and with ``kind="yields"`` the
    yields of bonds of ``maturity`` years, each in the unit that ``scale`` names.
    ``highs`` and ``lows``, laid out like the closes and in their unit, sharpen the VaR and ES.
    ``indicators`` has a column for each of the regional model's ``drivers``.
    ``force`` vouches for values that look like another kind or unit. ``settings`` takes any keys of
    the model's table in the config. The other arguments are the config keys of the same names;
    None takes the default.

    Raises `InputError` for bad input, and warns with `ConvergenceWarning` and `DataWarning`.
    """
    Config().check_model(model)
    if kind not in get_args(Kind):
        raise InputError(f"kind must be 'prices', 'returns' or 'yields', not {kind!r}")
    if scale != "percent" and (scale != "decimal" or kind == "prices"):
        raise InputError('scale must be "percent", or with kind="returns" or "yields" "decimal"')
    named = {"chains": chains, "burn": burn, "draws": draws, "particles": particles}
    pairs = {name: list(pair) for name, pair in priors.items()} if priors else None
    keys = {**named, "time_budget": time_budget, "spec": spec, "priors": pairs}
    given = {**(settings or {}), **{key: value for key, value in keys.items() if value is not None}}
    config = validate({"seed": seed, "threads": threads, model: given}, "fit")
    if indicators is not None and not given.get("drivers"):
        raise InputError('indicators go with model="regional" and its setting "drivers"')
    inputs = Inputs.of(data, kind, scale, force, (highs, lows), maturity).beside(indicators)
    (found,) = advance(model, config, inputs, None, progress)
    if model != DAILY_MODEL:
        return ModelResult(found, inputs, config, measures_of([found]))
    signals, forecasts = found.published["signals"], found.published["forecasts"]
    return ContagionResult(found, inputs, config, signals, found.smoothed["history"], forecasts)
