"""A weekly or monthly model on the page and in the metrics."""

import math
from collections.abc import Iterator
from typing import Any, cast

import pandas as pd

from spillwatch.monitor.models.packing import pack
from spillwatch.monitor.models.periodic.settings import Periodic
from spillwatch.monitor.models.view import Family, View, by_column, midnight
from spillwatch.storage import timelines

_SUBJECTS = 60  # in a chart
_MEASURES = {
    "value": ("measure", "A weekly or monthly model's latest published figure."),
    "low": ("measure_low", "The lower end of its band."),
    "high": ("measure_high", "The upper end of its band."),
}


class PeriodicView(View):
    """Its settings say which measures lead."""

    charted = ""  # by default the main measure

    @property
    def settings(self) -> Periodic:
        """Its table of the config."""
        return cast(Periodic, self.workspace.config.models[self.name])

    def metrics(self) -> Iterator[Family]:
        """A measure with a colon in its name is a detail, and there can be thousands of those."""
        labels, own = ["model", "subject", "measure"], [self.period] if self.period else []
        rows = own[0].measures if own else pd.DataFrame(columns=[*labels, *_MEASURES], dtype=str)
        yield from by_column(rows[~rows["measure"].str.contains(":")], labels, _MEASURES)
        dates = [([self.name], midnight(one.date)) for one in own]
        yield Family("model_published_timestamp_seconds", "Its last period.", ["model"], dates)
        rhats = [([self.name], one.parameters["rhat"].max()) for one in own]
        yield Family("model_rhat_max", "Its largest R-hat.", ["model"], rhats)

    def section(self, is_latest: bool) -> dict[str, Any] | None:
        """Its headline figures, and the path of the main one."""
        settings, database = self.settings, self.workspace.database
        if not (period := self.period) or not settings.enabled:
            return None
        charted = self.charted or settings.headline[0]
        rows = timelines.measure(database, self.name, charted, period.date)
        keys, columns = ["date", "subject"], ["value", "low", "high"]
        smoothed, issued = (rows.loc[rows["published"] == k, keys + columns] for k in (False, True))
        both = smoothed.merge(issued, "outer", keys, suffixes=("", "_published"))
        order = issued[issued["date"].dt.date == period.date].sort_values("value", ascending=False)
        subjects = sorted(order["subject"], key=bool)[:_SUBJECTS]
        return {
            "template": "models/periodic/section.html",
            "chart": pack(both, "subject", subjects, list(both.columns.drop(keys))),
            "charted": charted,
            "date": period.date,
            "settings": settings,
            "rows": headline(settings, period.measures),
            "problem": settings.problem(period.parameters),
            "subjects": subjects,
        }


VIEW = PeriodicView


def headline(model: Periodic, measures: pd.DataFrame) -> list[list[str]]:
    """A weekly or monthly model's subjects, the highest first, each with its headline figures."""
    rows = measures[measures["measure"].isin(model.headline)]
    rows = rows.assign(place=rows["measure"].map(model.headline.index))
    cells: dict[str, dict[str, str]] = {}
    for row in rows.sort_values(["place", "value"], ascending=[True, False]).to_dict("records"):
        value, low, high = (f"{row[name]:z.{model.digits}f}" for name in _MEASURES)
        band = "" if math.isnan(row["low"]) else f" ({low} to {high})"
        cells.setdefault(row["subject"], {})[row["measure"]] = value + band
    return [
        [subject or model.whole, *(own.get(name, "") for name in model.headline)]
        for subject, own in sorted(cells.items(), key=lambda item: item[0] != "")
    ]
