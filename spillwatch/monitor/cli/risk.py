"""The commands ``backtest``, ``score`` and ``episodes``."""

from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option, Typer

from spillwatch.errors import InputError
from spillwatch.monitor.cli.options import (
    AsPublished,
    Output,
    Overrides,
    Until,
    check_output,
    example,
    opened,
)
from spillwatch.monitor.views.terminal import say

if TYPE_CHECKING:
    import pandas as pd

    from spillwatch.ingest.market_data import MarketData
    from spillwatch.monitor.backtest.tracks import Track
    from spillwatch.monitor.workspace import Workspace

app = Typer()
_FROM = Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="The first return to test.")
_Scores = Annotated[
    Path | None, Option(metavar="FILE", help="Write each series' tests and p-values here.")
]


@app.command(epilog=example("-C desk backtest --from 2025-12-01"))
def backtest(
    context: Context,
    first: Annotated[datetime, _FROM],
    until: Until = None,
    forecasts: Annotated[
        Path | None, Option(metavar="FILE", help="Write the model's forecasts here, as CSV.")
    ] = None,
    scores: _Scores = None,
    overrides: Overrides = None,
) -> None:
    """Replay the daily forecasts out of sample, beside the benchmarks. It resumes if stopped."""
    from spillwatch.monitor.backtest.replay import Replay
    from spillwatch.monitor.progress import bars
    from spillwatch.monitor.views import export
    from spillwatch.monitor.workspace import stored_data
    from spillwatch.storage import timelines

    workspace = opened(context, overrides)
    check_output(workspace, forecasts, scores)
    if until and until < first:
        raise InputError(f"--until {until.date()} is before --from {first.date()}")
    data = stored_data.checked(workspace, stored_data.load(workspace), until and until.date())
    replay = Replay(workspace, data, first.date())
    replay.run(bars)
    if forecasts:
        export.write(replay.forecasts(), "csv", forecasts)
    table = _report(workspace, data, replay.tracks(), scores)
    timelines.keep_backtest(workspace.database, table)
    replay.forget()


@app.command(epilog=example("-C desk score --scores scores.csv"))
def score(
    context: Context,
    first: Annotated[datetime | None, _FROM] = None,
    until: Until = None,
    scores: _Scores = None,
    as_published: AsPublished = False,
    overrides: Overrides = None,
) -> None:
    """Give the backtest's report for the forecasts that were published."""
    from spillwatch.monitor.backtest import published
    from spillwatch.monitor.workspace import stored_data

    workspace = opened(context, overrides)
    check_output(workspace, scores)
    period = first.date() if first else date.min, until.date() if until else date.max
    if not (tracks := published.tracks(workspace.as_published(as_published).database, *period)):
        raise InputError("no published forecast has met its return in that period")
    say(published.versions_used(workspace.database, *period, as_published))
    _report(workspace, stored_data.load(workspace), tracks, scores)


def _report(
    workspace: "Workspace", data: "MarketData", tracks: Sequence["Track"], output: Path | None
) -> "pd.DataFrame":
    """Returns the markets' scores at 99%, for the page."""
    from spillwatch.ingest.panel import to_panel
    from spillwatch.monitor.backtest import report, scores
    from spillwatch.monitor.backtest.peers import with_benchmarks
    from spillwatch.monitor.books.positions import past_holdings
    from spillwatch.monitor.progress import bars
    from spillwatch.monitor.views import export

    panel, holdings = to_panel(data.only(data.monitored)), past_holdings(workspace, data)
    if not (tracks := with_benchmarks(panel, holdings, tracks, bars)):
        raise InputError("no forecast in that period can be compared with the benchmarks")
    table = scores.table(tracks, bars)
    if output:
        export.write(table, None, output)
    report.show(tracks, table)
    days = [day.date() for track in tracks for day in track.dates[[0, -1]]]
    kept = table.query("kind == 'market' and level == 0.99").rename(columns={"name": "market"})
    return kept[["market", "model", "days", "breaches", "tick"]].assign(
        first=min(days), last=max(days)
    )


@app.command(epilog=example("-C desk episodes --probability 0.9"))
def episodes(
    context: Context,
    probability: Annotated[float, Option(min=0, max=1, help="The least p_high.")] = 0.8,
    min_effect: Annotated[float, Option(min=0, help="The least effect, in points.")] = 0.5,
    jumps: Annotated[
        bool, Option("--jumps", help="From a new fit with jumps in the mean, which is not stored.")
    ] = False,
    output: Output = None,
    overrides: Overrides = None,
) -> None:
    """List the days and episodes of contagion, with hindsight."""
    from spillwatch.monitor.models.contagion.episodes import find
    from spillwatch.monitor.views import export
    from spillwatch.monitor.views.status import show_episodes
    from spillwatch.monitor.workspace import stored_data
    from spillwatch.storage.tables import read_table

    workspace = opened(context, overrides)
    check_output(workspace, output)
    stored_data.refresh(workspace)
    if jumps:
        from spillwatch.monitor.models.contagion.jumps import smoothed

        history = smoothed(workspace)
    elif (history := read_table(workspace.database, "history")).empty:
        raise InputError(f"{workspace.folder} has no history yet; run `spillwatch fit`")
    returns = read_table(workspace.database, "returns")
    found = find(history, returns, probability, min_effect)
    if output:
        export.write(found, None, output)
    else:
        show_episodes(found)
