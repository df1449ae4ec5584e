"""The contagion model on the page, in ``status`` and in the metrics."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from spillwatch.monitor.convergence import convergence_problem
from spillwatch.monitor.models.contagion import episodes
from spillwatch.monitor.models.contagion.rules.high_exposure import HighExposure
from spillwatch.monitor.models.contagion.rules.unusual_move import UnusualMove
from spillwatch.monitor.models.contagion.specification import separation_problem
from spillwatch.monitor.models.packing import pack
from spillwatch.monitor.models.view import Family, View, by_column, single
from spillwatch.records import listed
from spillwatch.storage import timelines
from spillwatch.storage.results import Snapshot

COLUMNS: tuple[str, ...] = ("return", "p_high", "effect", "loading", "integration")
COLUMNS += ("VaR 99%", "change", "ES 99%", "change")
_OTHER_ALERTS = {
    "hindsight": "hindsight",
    "var_breach": "breach",
    "risk_limit": "limit",
    "stale_data": "stale",
    "replaced_figure": "replaced",
    "red_backtest": "backtest",
}
# What stands in the place of a market's return, by the day's flag on it.
_NO_RETURN = {"holiday": "holiday", "repeated": "holiday", "late": "late", "stale": "unchanged"}
_NO_RETURN |= {"no_rate": "no rate", "held": "held"}
_MOST_CELLS, _FEWEST_DAYS = 160_000, 260  # of the charts: a wide panel gets fewer days
_EPISODES = 10
_FIGURES = (
    *("return", "normal_exposure", "effect", "p_high", "var", "published"),
    *("loading", "loading_sd", "integration", "integration_sd"),
)
_SIGNALS = {
    "p_high": ("p_high", "Probability that the market was in the high-exposure regime."),
    "effect": ("effect_percent", "Expected extra log return from that regime."),
    "loading": ("loading", "Normal-times loading on the common factor."),
    "integration": ("integration_ratio", "Share of the market's variance that is common."),
}
_RISKS = {
    "var": ("var_percent", "Value at risk of the next log return, as a positive loss."),
    "es": ("es_percent", "Expected shortfall of the next log return, as a positive loss."),
}


class ContagionView(View):
    """The snapshot's day."""

    def metrics(self) -> Iterator[Family]:
        """See `View`."""
        snapshot, parameters = self.snapshot, self.snapshot.parameters
        yield from by_column(snapshot.markets, ["market"], _SIGNALS)
        yield from by_column(snapshot.forecasts, ["market", "level"], _RISKS)
        converged = None if parameters.empty else not convergence_problem(parameters)
        for name, value, description in (
            ("scatter_ratio", snapshot.scatter, "The day's own moves, over their usual size."),
            ("posterior_weight_ratio", snapshot.posterior_weight, "The posterior's part in VaR."),
            ("particle_ess", snapshot.particle_ess, "Effective particles after the reweighting."),
            ("rhat_max", parameters["rhat"].max(), "Largest R-hat of any parameter."),
            ("ess_min", parameters["ess"].min(), "Smallest effective sample size of any of them."),
            ("converged", converged, "1 if the chains pass both checks."),
        ):
            yield single(name, description, value)

    def section(self, is_latest: bool) -> dict[str, Any] | None:
        """The ranking, the heat map, each market's charts, and the verdicts on all that."""
        from spillwatch.monitor.models.contagion import verdicts  # SciPy is slow to load

        if not (day := self.snapshot.day):
            return None
        markets, rule = ranked_markets(self.snapshot), self.workspace.config.alerts[HighExposure]
        names, keys = [row.market for row in markets], ["date", "market"]
        days = max(_MOST_CELLS // len(markets), _FEWEST_DAYS)
        past = timelines.read(self.workspace.database, day, days)
        signals, closes = past.figures.drop(columns="return"), past.figures[[*keys, "return"]]
        found = episodes.find(signals, closes.dropna(), rule.probability, rule.min_effect)
        figures = past.figures.merge(past.tested[[*keys, "var"]], "left", keys)
        marked = [f"{one:%Y-%m-%d}" for one in found["date"].unique()]
        return {
            "template": "models/contagion/section.html",
            "chart": pack(figures, "market", names, _FIGURES) | {"episodes": marked},
            "checks": [verdicts.health(self.snapshot, is_latest), *verdicts.backtests(past, names)],
            "markets": markets,
            "the_day": the_day(self.snapshot),
            "episodes": _latest(found),
            "rule": rule,
        }


VIEW = ContagionView


class Row(NamedTuple):
    """One market, with its figures as text under `COLUMNS`."""

    market: str
    cells: list[str]
    alert: str
    unconfirmed: bool


def ranked_markets(snapshot: Snapshot) -> list[Row]:
    """By concern: critical alerts, then other alerts, then the size of the excess exposure."""
    now, before = (one[one["level"] == 0.99] for one in (snapshot.forecasts, snapshot.earlier))
    rows = snapshot.markets.merge(now, on="market").merge(
        before, "left", "market", suffixes=("", "_before")
    )
    labels = {a.market: _OTHER_ALERTS[a.rule] for a in snapshot.firing if a.rule in _OTHER_ALERTS}
    labels |= {a.market: "unusual" for a in snapshot.firing if a.rule == UnusualMove.name}
    labels |= {a.market: a.severity for a in snapshot.firing if a.rule == HighExposure.name}
    critical = {
        a.market for a in snapshot.firing if a.severity == "critical" and a.market in labels
    }
    reasons = snapshot.flags.set_index("market")["flag"]
    absences = reasons[reasons.isin([*_NO_RETURN])].map(_NO_RETURN).to_dict()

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
            row["market"] in snapshot.trust.markets,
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


def the_day(snapshot: Snapshot) -> list[str]:
    """Which grade of news the day brought, its scatter, and any reason to doubt the grades."""
    if snapshot.scatter is None:
        return []

    def named(rule: str) -> str:
        today = (alert for alert in snapshot.firing if alert.date == snapshot.day)
        return listed([alert.market for alert in today if alert.rule == rule])

    news = [f"Markets' own moves were {snapshot.scatter:.1f} times their usual size."]
    if exposed := named(HighExposure.name):
        news.append(f"Contagion, beyond what that scatter explains, is likely in {exposed}.")
    if unusual := named(UnusualMove.name):
        news.append(f"Unusual moves, with no clear contagion, in {unusual}.")
    return [" ".join(news), *filter(None, [separation_problem(len(snapshot.markets))])]


def _latest(found: pd.DataFrame) -> list[dict[str, Any]]:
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
