"""Whether to trust the figures, in words."""

from collections import Counter
from collections.abc import Collection

import pandas as pd

from spillwatch.alerts.unhealthy_model import BACKTEST_DAYS
from spillwatch.estimators.risk.statistics import FEWEST_DAYS, traffic_light
from spillwatch.monitor.convergence import convergence_problem, convergence_summary
from spillwatch.monitor.models.view import Verdict
from spillwatch.records import OWN, listed
from spillwatch.storage.results import Snapshot
from spillwatch.storage.timelines import Timelines

_TAIL = 0.01


def health(snapshot: Snapshot, is_latest: bool) -> Verdict:
    """Only the latest chains are kept, so a past day is judged by the alerts that stood."""
    standing = {alert.rule: alert.message for alert in snapshot.firing}
    for rule in "collapsed_particles", "unconverged":
        if rule in standing:
            return Verdict("bad", "Treat the signals as rough", standing[rule])
    ess = snapshot.particle_ess
    particles = "" if ess is None else f" The day's particle ESS was {ess:,.0f}; a crash lowers it."
    if not is_latest:
        return Verdict("good", "The model was healthy", f"No alert on it stood.{particles}")
    detail = convergence_summary(snapshot.parameters) + particles
    if convergence_problem(snapshot.parameters):
        return Verdict("doubtful", "The model's chains are short of converged", detail)
    return Verdict("good", "The model is healthy", detail)


def backtests(timelines: Timelines, markets: Collection[str]) -> list[Verdict]:
    """Of the published forecasts and of the last replay, for the ``markets`` that have enough."""
    recent, verdicts = timelines.tested.groupby("market").tail(BACKTEST_DAYS), []
    recent, replay = (one[one["market"].isin(markets)] for one in (recent, timelines.backtest))
    counts = (-recent["return"] > recent["var"]).groupby(recent["market"]).agg(["size", "sum"])
    if (days := max(counts["size"], default=0)) >= FEWEST_DAYS:
        own = counts[counts["size"] >= FEWEST_DAYS].set_axis(["days", "breaches"], axis=1)
        verdicts.append(_judged(own, f"As published, over the last {days} days"))
    if len(replay := replay[replay["days"] >= FEWEST_DAYS]):
        own, (first, last) = replay[replay["model"] == OWN], replay[["first", "last"]].iloc[0]
        grade, title, detail = _judged(
            own.set_index("market"), f"Replayed from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )
        losses = replay.groupby("model")["tick"].mean()
        gap = losses[OWN] / losses.drop(OWN).min() - 1
        side = "above" if gap > 0 else "below"
        detail += f" Its tick loss is {abs(gap):.1%} {side} the best benchmark's."
        verdicts.append(Verdict(grade, title, detail))
    way_out = "Run `spillwatch backtest --from DATE` to test it on the past."
    few = f"Published forecasts have met {days} of the {FEWEST_DAYS} days needed. {way_out}"
    return verdicts or [Verdict("unknown", "The VaR is not tested yet", few)]


def _judged(counts: pd.DataFrame, source: str) -> Verdict:
    """By Basel's zones. By chance, about one market in ten is yellow."""
    pairs = zip(counts.index, counts["breaches"], counts["days"], strict=True)
    zones = {market: traffic_light(int(hits), int(days), _TAIL) for market, hits, days in pairs}
    tally, rate = Counter(zones.values()), counts["breaches"].sum() / counts["days"].sum()
    red = [market for market, zone in zones.items() if zone == "red"]
    names = f" ({listed(red)})" if red else ""
    detail = (
        f"{source}, the 99% VaR was breached on {rate:.1%} of days, where 1% is right. Markets in "
        f"Basel's zones: {tally['green']} green, {tally['yellow']} yellow, {len(red)} red{names}."
    )
    if red:
        return Verdict("bad", f"The VaR is too low for {len(red)} of {len(zones)} markets", detail)
    if 4 * tally["yellow"] > len(zones):
        return Verdict("doubtful", "The VaR is breached rather often", detail)
    return Verdict("good", "The VaR passes its backtest", detail)
