"""A paper's table in the terminal, and its figure as one HTML file that needs no network."""

import logging
import math
from collections.abc import Sequence
from html import escape

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor import registry
from spillwatch.monitor.models.exhibits import Exhibit
from spillwatch.monitor.views.terminal import say, show_table
from spillwatch.records import listed

_MOST_PANELS, _HEIGHT = 60, 230
_COLOURS = (0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (90, 90, 90), (230, 159, 0)
_log = logging.getLogger(__name__)


def of(model: str) -> dict[str, Exhibit]:
    """By name. Those of figures begin with "figure"."""
    return dict(registry.part(model, "exhibits").EXHIBITS)


def find(model: str, name: str) -> Exhibit:
    """Or else say which there are."""
    if name not in (known := of(model)):
        raise InputError(f"{model} has no {name!r}; it has {', '.join(known) or 'none'}")
    return known[name]


def chosen(rows: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The rows whose first column has one of the ``names``, if any are given."""
    first = rows.iloc[:, 0].astype(str)
    for name in sorted({*names} - {*first}):
        raise InputError(f"--only {name}: it has {listed([*first.unique()], 30)}")
    return (rows[first.isin(names)] if names else rows).reset_index(drop=True)


def show(exhibit: Exhibit, rows: pd.DataFrame) -> None:
    """A table."""

    def text(cell: object) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return "" if math.isnan(cell) else f"{cell:z.3f}" if abs(cell) >= 0.01 else f"{cell:z.2g}"

    say(f"{exhibit.title}.")
    left = [str(name) for name in rows.select_dtypes(exclude="number")] or [str(rows.columns[0])]
    cells = ([*map(text, row)] for row in rows.itertuples(index=False))
    show_table([str(name) for name in rows.columns], cells, left)


def as_page(exhibit: Exhibit, rows: pd.DataFrame) -> str:
    """A small chart for each panel."""
    from plotly.subplots import make_subplots

    panels, series = [*rows["panel"].unique()], [*rows["series"].unique()]
    if len(panels) > _MOST_PANELS:
        _log.warning("Drawing %d of %d panels; choose with --only", _MOST_PANELS, len(panels))
    panels = panels[:_MOST_PANELS]
    across = 1 if len(panels) < 4 else 3
    down = -(-len(panels) // across)
    figure = make_subplots(
        down,
        across,
        specs=[[{"secondary_y": bool(exhibit.apart)}] * across] * down,
        subplot_titles=[escape(name) for name in panels],
        vertical_spacing=0.28 / down,
    )
    named = set()
    for (panel, name), own in rows[rows["panel"].isin(panels)].groupby(
        ["panel", "series"], sort=False
    ):
        row, column = divmod(panels.index(panel), across)
        colour = ",".join(map(str, _COLOURS[series.index(name) % len(_COLOURS)]))
        common = {"row": row + 1, "col": column + 1, "mode": "lines", "legendgroup": name}
        common |= {"secondary_y": name == exhibit.apart} if exhibit.apart else {}
        style: dict[str, object]
        banded = own.dropna(subset="low")
        for edge, fill in (("low", None), ("high", "tonexty")) if len(banded) else ():
            style = {
                "line_width": 0,
                "fill": fill,
                "fillcolor": f"rgba({colour},0.2)",
                "name": edge,
            }
            figure.add_scatter(
                x=banded["date"], y=banded[edge], showlegend=False, **style, **common
            )
        style = {"line": {"width": 1.2, "color": f"rgb({colour})"}, "name": escape(str(name))}
        figure.add_scatter(
            x=own["date"], y=own["value"], showlegend=name not in named, **style, **common
        )
        named.add(name)
    figure.update_annotations(font_size=13)
    height = 160 + (_HEIGHT if across > 1 else 1.3 * _HEIGHT) * down
    figure.update_layout(title=escape(exhibit.title), template="simple_white", height=height)
    return str(figure.to_html(include_plotlyjs=True))
