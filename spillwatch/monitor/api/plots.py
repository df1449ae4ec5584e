"""Results as a notebook wants them: Plotly figures, and ArviZ's draws."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError, SpillwatchError


def lines(rows: pd.DataFrame, title: str, subjects: Sequence[str] | None, whole: str = "") -> Any:
    """``rows`` has date, subject, value, low and high. One subject alone is shown with its band."""
    from plotly import graph_objects

    known = list(rows["subject"].unique())
    chosen = [subjects] if isinstance(subjects, str) else subjects or known
    figure = graph_objects.Figure(layout={"title": escape(title), "template": "simple_white"})
    for subject in chosen:
        if subject not in known:
            raise InputError(f"{title} has no figures for {subject!r}")
        own = rows[rows["subject"] == subject]
        for edge, fill in (("low", None), ("high", "tonexty")) if len(chosen) == 1 else ():
            style = {"line": {"width": 0, "color": "#7db8dc"}, "showlegend": False, "fill": fill}
            figure.add_scatter(x=own["date"], y=own[edge], name=edge, mode="lines", **style)
        figure.add_scatter(x=own["date"], y=own["value"], name=escape(subject or whole, False))
    return figure


def to_arviz(draws: NDArray[Any], parameters: pd.DataFrame) -> Any:
    """``draws`` is (chains, draws, rows of ``parameters``). Each parameter becomes one variable."""
    try:
        from arviz_base import from_dict
    except ImportError:
        raise SpillwatchError("to_arviz needs ArviZ: pip install 'spillwatch[arviz]'") from None
    rows = {str(name): own for name, own in parameters.groupby("parameter", sort=False)}
    return from_dict(
        {"posterior": {name: draws[..., own.index] for name, own in rows.items()}},
        coords={f"{name}_market": list(own["market"]) for name, own in rows.items()},
        dims={name: [f"{name}_market"] for name in rows},
    )
