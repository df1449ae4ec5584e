"""What was read and stored, as a desk checks it."""

import logging
from datetime import date

import pandas as pd

from spillwatch.ingest.table import Table
from spillwatch.monitor.intake.store import Intake
from spillwatch.monitor.views.terminal import say
from spillwatch.records import listed

_MOST_NAMES, _MOST_FLAGS, _MOST_MARKETS = 20, 12, 100
_KINDS = {
    "fx": "exchange rates",
    "rates": "interest rates",
    "yields": "bond yields",
    "market_value": "market values",
    "indicator": "indicators",
}
_log = logging.getLogger(__name__)


def show_intake(intake: Intake, dry_run: bool = False) -> None:
    """A line a table, or for a dry run all that was understood; then the counts and the flags."""
    for table in intake.tables:
        values = table.values.dropna(how="all")
        own = [name.removeprefix(f"{table.kind}:") for name in values.columns]
        kind, names = _KINDS.get(table.kind, table.kind), listed(own, _MOST_NAMES)
        period = f"from {values.index[0].date()} to {values.index[-1].date()}"
        say(f"{table.origin.source}: {kind} {period} for {names}")
        for topic, text in table.understood.items():
            if dry_run or topic == "unit":
                say(f"  {topic:<8} {text}")
        if dry_run:
            _show_ends(table)
    say(
        f"{'Would store' if dry_run else 'Stored'} {intake.new:,} new and {intake.revised:,} "
        f"revised values; {intake.unchanged:,} were there already."
    )
    if intake.extremes:
        say(f"With them {'would go' if dry_run else 'went'} {intake.extremes:,} highs and lows.")
    if ids := intake.loads:
        say(
            f"This is load {ids[0]}."
            if len(ids) == 1
            else f"These are loads {ids[0]} to {ids[-1]}."
        )
    if intake.outdated and not dry_run:
        say(how_to_restate(intake.outdated))
    if intake.joined:
        _log.warning("New to this workspace: %s", listed(intake.joined, _MOST_NAMES))
    _warn_of(intake.flags)


def how_to_restate(day: date) -> str:
    """For a change to the data of a day that is published."""
    return (
        "What is published stays as it is. To publish it anew, run "
        f"`spillwatch restate --from {day} --reason TEXT`."
    )


def _show_ends(table: Table) -> None:
    for market, column in table.values.iloc[:, :_MOST_MARKETS].items():
        known = column.dropna()
        ends = (f"{known.iloc[end]:.10g} on {known.index[end].date()}" for end in (0, -1))
        say(f"  {market}: {len(known):,} values, from {' to '.join(ends)}")


def _warn_of(flags: pd.DataFrame) -> None:
    """A line for each market and flag, the rarest flags first, so that no split is crowded out."""
    groups = flags.groupby(["flag", "market"]).agg(
        date=("date", "last"), detail=("detail", "last"), days=("date", "size")
    )
    rows = groups.reset_index().sort_values("date", ascending=False, kind="stable")
    rows = rows.iloc[rows.groupby("flag").cumcount().argsort(kind="stable")]
    for row in rows.head(_MOST_FLAGS).to_dict("records"):
        others = f" (and {row['days'] - 1:,} earlier)" if row["days"] > 1 else ""
        day = row["date"].date()
        _log.warning("%s on %s%s, %s: %s", row["market"], day, others, row["flag"], row["detail"])
    if len(rows) > _MOST_FLAGS:
        _log.warning("%s new flags in all; `export quality` lists them", f"{len(flags):,}")
