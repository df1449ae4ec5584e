"""All that the page shows, read from a workspace."""

from datetime import date
from typing import Any

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.monitor import episodes, market_data
from spillwatch.monitor.page import brief, verdicts
from spillwatch.monitor.page.brief import Verdict
from spillwatch.monitor.page.packing import pack
from spillwatch.monitor.workspace import Workspace
from spillwatch.storage import findings, results, timelines
from spillwatch.storage.results import Snapshot

_MOST_CELLS, _FEWEST_DAYS = 160_000, 260  # of the charts: a wide panel gets fewer days
_EPISODES, _SUBJECTS = 10, 60
_FIGURES = (
    *("return", "normal_exposure", "effect", "p_high", "var", "published"),
    *("loading", "loading_sd", "integration", "integration_sd"),
)


def gather(workspace: Workspace, day: date | None) -> dict[str, Any]:
    """The template's variables, for the latest day or for an earlier one as it was published."""
    database = workspace.database
    market_data.refresh(workspace)
    days, models = timelines.published_days(database), brief.models(workspace, day)
    if day and day not in days and (days or not models):
        near = f"; the nearest is {min(days, key=lambda one: abs(one - day))}" if days else ""
        raise InputError(f"{day} is not a published day{near}")
    snapshot, is_latest = results.snapshot(database, day), not day or [day] == days[-1:]
    checks = [
        brief.freshness(workspace, snapshot, models)
        if is_latest
        else Verdict("unknown", "A past day, as it was published", "Later figures exist.")
    ]
    content: dict[str, Any] = {
        "name": workspace.name,
        "day": snapshot.day,
        "days": days,
        "made": workspace.clock(),
        "is_latest": is_latest,
        "checks": checks,
        "alerts": brief.ranked_alerts(snapshot.firing),
        "models": [_model(workspace, name, one) for name, one in models.items()],
        "charts": {},
    }
    if snapshot.day:
        markets = brief.ranked_markets(snapshot)
        past = timelines.read(
            database, snapshot.day, max(_MOST_CELLS // len(markets), _FEWEST_DAYS)
        )
        tests = verdicts.backtests(past, [row.market for row in markets])
        checks += [verdicts.health(snapshot, is_latest), *tests]
        rule, keys = workspace.config.alerts.high_exposure, ["date", "market"]
        closes = past.figures[[*keys, "return"]].dropna()
        found = episodes.find(
            past.figures.drop(columns="return"), closes, rule.probability, rule.min_effect
        )
        figures = past.figures.merge(past.tested[[*keys, "var"]], "left", keys)
        content |= {
            "markets": markets,
            "the_day": brief.the_day(snapshot),
            "doubts": brief.data_doubts(snapshot),
            "books": _books(workspace, snapshot),
            "episodes": _episodes(found),
            "rule": rule,
        }
        content["charts"] = {
            "markets": pack(figures, "market", [row.market for row in markets], _FIGURES),
            "episodes": [f"{one:%Y-%m-%d}" for one in found["date"].unique()],
        }
    content["charts"]["models"] = {one["name"]: one.pop("chart") for one in content["models"]}
    return content


def _episodes(found: pd.DataFrame) -> list[dict[str, Any]]:
    """The latest ones, each with its markets and its largest excess exposure."""
    recent = found[found["episode"] > found["episode"].max() - _EPISODES]
    return [
        {
            "first": own["date"].iloc[0].date(),
            "last": own["date"].iloc[-1].date(),
            "markets": list(own["market"].unique()),
            "largest": own.loc[own["effect"].abs().idxmax()],
        }
        for _, own in reversed(list(recent.groupby("episode")))
    ]


def _books(workspace: Workspace, snapshot: Snapshot) -> list[dict[str, Any]]:
    books = []
    for name, risk in snapshot.books.groupby("book"):
        settings = workspace.config.books.get(str(name))
        level = settings.level if settings else 0.99
        parts, losses = (t[t["book"] == name] for t in (snapshot.contributions, snapshot.stress))
        parts = parts[parts["level"] == level].sort_values("es_money", key=abs, ascending=False)
        books.append(
            {
                "name": name,
                "main": risk[risk["level"] == level].iloc[0],
                "risk": risk.to_dict("records"),
                "parts": parts.to_dict("records"),
                "stress": losses.to_dict("records"),
            }
        )
    return books


def _model(workspace: Workspace, name: str, published: findings.Published) -> dict[str, Any]:
    settings = workspace.config.models[name]
    rows = timelines.measure(workspace.database, name, settings.headline[0], published.date)
    keys, columns = ["date", "subject"], ["value", "low", "high"]
    smoothed, issued = (
        rows.loc[rows["published"] == kind, keys + columns] for kind in (False, True)
    )
    both = smoothed.merge(issued, "outer", keys, suffixes=("", "_published"))
    order = issued[issued["date"].dt.date == published.date].sort_values("value", ascending=False)
    subjects = sorted(order["subject"], key=bool)[:_SUBJECTS]
    chart = pack(both, "subject", subjects, list(both.columns.drop(keys)))
    return {
        "name": name,
        "date": published.date,
        "settings": settings,
        "rows": brief.headline(settings, published.measures),
        "problem": settings.problem(published.parameters),
        "subjects": subjects,
        "chart": chart,
    }
