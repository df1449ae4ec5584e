"""The top of the page, which ``status`` prints too."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Literal, NamedTuple

import pandas as pd

from spillwatch.alerts.high_exposure import RULE
from spillwatch.alerts.unusual_move import RULE as UNUSUAL
from spillwatch.ingest.quality import ROUTINE
from spillwatch.monitor.models.base import Model
from spillwatch.monitor.models.switches import runs_daily
from spillwatch.monitor.readiness import Backlog
from spillwatch.monitor.specification import separation_problem
from spillwatch.monitor.timetable import Timetable
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Alert
from spillwatch.storage import findings
from spillwatch.storage.findings import Published
from spillwatch.storage.results import Snapshot

COLUMNS = (
    "return",
    "p_high",
    "effect",
    "loading",
    "integration",
    "VaR 99%",
    "change",
    "ES 99%",
    "change",
)
_NAMED = 8  # markets in a sentence
_PATIENCE = {"weekly": 14, "monthly": 65}  # days; a month may bear its first day's date
_WAY_OUT = "Run `spillwatch ingest FILE` with the later closes, and then `spillwatch update`."
_OTHER_ALERTS = {
    "hindsight": "hindsight",
    "var_breach": "breach",
    "risk_limit": "limit",
    "stale_data": "stale",
    "red_backtest": "backtest",
}


class Verdict(NamedTuple):
    """A judgement in words."""

    grade: Literal["good", "unknown", "doubtful", "bad"]
    title: str
    detail: str


class Row(NamedTuple):
    """One market, with its figures as text under `COLUMNS`."""

    market: str
    cells: list[str]
    alert: str


def ranked_markets(snapshot: Snapshot) -> list[Row]:
    """By concern: critical alerts, then other alerts, then the size of the excess exposure."""
    now, before = (one[one["level"] == 0.99] for one in (snapshot.forecasts, snapshot.earlier))
    rows = snapshot.markets.merge(now, on="market").merge(
        before, "left", "market", suffixes=("", "_before")
    )
    labels = {a.market: _OTHER_ALERTS[a.rule] for a in snapshot.firing if a.rule in _OTHER_ALERTS}
    labels |= {a.market: "unusual" for a in snapshot.firing if a.rule == UNUSUAL}
    labels |= {a.market: a.severity for a in snapshot.firing if a.rule == RULE}
    critical = {
        a.market for a in snapshot.firing if a.severity == "critical" and a.market in labels
    }
    reasons = snapshot.flags.set_index("market")["flag"].replace("repeated", "holiday")
    absences = reasons[reasons.isin(["holiday", "late"])].to_dict()

    def signed(value: float, otherwise: str = "") -> str:
        return otherwise if math.isnan(value) else f"{value:+z.2f}"

    return [
        Row(
            row["market"],
            [
                signed(row["return"], absences.get(row["market"], "no close")),
                f"{row['p_high']:.2f}",
                signed(row["effect"]),
                *(f"{row[name]:.2f}" for name in ("loading", "integration", "var")),
                signed(row["var"] - row["var_before"]),
                f"{row['es']:.2f}",
                signed(row["es"] - row["es_before"]),
            ],
            labels.get(row["market"], ""),
        )
        for row in sorted(
            rows.to_dict("records"),
            key=lambda r: (
                r["market"] not in critical,
                r["market"] not in labels,
                -abs(r["effect"]),
            ),
        )
    ]


def ranked_alerts(firing: Iterable[Alert]) -> list[Alert]:
    """The gravest first, and among those the panel's and then contagion, then unusual moves."""
    order = "widespread", RULE, UNUSUAL
    return sorted(firing, key=lambda a: (a.severity, *(a.rule != rule for rule in order)))


def the_day(snapshot: Snapshot) -> list[str]:
    """Which grade of news the day brought, its scatter, and any reason to doubt the grades."""
    if snapshot.scatter is None:
        return []

    def named(rule: str) -> str:
        markets = [a.market for a in snapshot.firing if (a.rule, a.date) == (rule, snapshot.day)]
        return ", ".join(markets[:_NAMED]) + " and others" * (len(markets) > _NAMED)

    news = [f"Markets' own moves were {snapshot.scatter:.1f} times their usual size."]
    if exposed := named(RULE):
        news.append(f"Contagion, beyond what that scatter explains, is likely in {exposed}.")
    if unusual := named(UNUSUAL):
        news.append(f"Unusual moves, with no clear contagion, in {unusual}.")
    return [" ".join(news), *filter(None, [separation_problem(len(snapshot.markets))])]


def models(workspace: Workspace, day: date | None = None) -> dict[str, Published]:
    """The last period up to ``day`` of each weekly or monthly model that is not switched off."""
    found, settings = findings.latest(workspace.database, day or date.max), workspace.config.models
    return {name: one for name, one in found.items() if settings[name].enabled}


def freshness(workspace: Workspace, snapshot: Snapshot, others: Mapping[str, Published]) -> Verdict:
    """Of the latest figures, the ``others`` from `models` included."""
    if snapshot.last_stored is None:
        return Verdict("bad", "No data yet", "Run `spillwatch ingest FILE`.")
    daily = _daily(workspace, snapshot) if runs_daily(workspace) else None
    if daily and daily.grade != "good":
        return daily
    for name, published in others.items():
        patience = _PATIENCE[workspace.config.models[name].frequency]
        if (workspace.clock().date() - published.date).days > patience:
            title = f"The {name} model's figures are stale, from {published.date}"
            return Verdict("doubtful" if daily else "bad", title, _WAY_OUT)
    if not daily and not others:
        return Verdict("bad", "No model is fitted", "Run `spillwatch fit --model NAME`.")
    return daily or Verdict("good", "The data are up to date", "The daily model is off.")


def _daily(workspace: Workspace, snapshot: Snapshot) -> Verdict:
    stored = f"Data up to {snapshot.last_stored}"
    if snapshot.day is None:
        return Verdict("bad", f"{stored}, and no fit yet", "Run `spillwatch fit`.")
    if snapshot.waiting:
        return Verdict("bad", f"{stored} are waiting", "Run `spillwatch update`.")
    timetable = Timetable(workspace.config.schedule)
    due = Backlog.of(workspace).first_due(timetable)
    if not due or timetable.cutoff(due) < workspace.clock():
        age = (timetable.today(workspace.clock()) - snapshot.day).days
        return Verdict("bad", f"The figures are stale, {age:,} days old", _WAY_OUT)
    return Verdict("good", "The data are up to date", f"The next close is due on {due}.")


def data_doubts(snapshot: Snapshot) -> list[str]:
    """A line for each of the day's flags that is not routine."""
    rows = snapshot.flags[~snapshot.flags["flag"].isin(ROUTINE)].to_dict("records")
    return [f"Check the data of {r['market']} ({r['flag']}): {r['detail']}." for r in rows]


def headline(model: Model, measures: pd.DataFrame) -> list[list[str]]:
    """A weekly or monthly model's subjects, the highest first, each with its headline figures."""
    rows = measures[measures["measure"].isin(model.headline)]
    rows = rows.assign(place=rows["measure"].map(model.headline.index))
    cells: dict[str, dict[str, str]] = {}
    for row in rows.sort_values(["place", "value"], ascending=[True, False]).to_dict("records"):
        band = "" if math.isnan(row["low"]) else f" ({row['low']:z.2f} to {row['high']:z.2f})"
        cells.setdefault(row["subject"], {})[row["measure"]] = f"{row['value']:z.2f}{band}"
    return [
        [subject or model.whole, *(own.get(name, "") for name in model.headline)]
        for subject, own in sorted(cells.items(), key=lambda item: item[0] != "")
    ]
