"""The scores as a validator reads them: the markets together, and then each book."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spillwatch.estimators.risk import statistics
from spillwatch.estimators.risk.levels import LEVELS
from spillwatch.monitor.backtest import scores
from spillwatch.monitor.backtest.tracks import Track
from spillwatch.monitor.views.terminal import say, show_table
from spillwatch.records import OWN

_SIZE = 0.05
_TESTS = {"kupiec": "Kupiec", "christoffersen": "CC", "dq": "DQ", "z2": "Z2", "calibration": "PIT"}
_LEGEND = (
    "tick, FZ0: mean losses; lower is better. vs best: tick loss against the best benchmark's.",
    "Kupiec, CC (Christoffersen), DQ (dynamic quantile), Z2 (Acerbi-Szekely), PIT (whole "
    "distribution): series rejected at 5%, of those that could be tested.",
    "zones: green/yellow/red series by Basel's traffic light, over their last 250 days.",
    f"DM: series in which {OWN} is better/worse at 5% (Diebold-Mariano), by tick and by FZ0 loss.",
    "MCS: p-value in the model confidence set, by tick and by FZ0 loss; under 0.10 is out.",
)


def show(tracks: Sequence[Track], table: pd.DataFrame) -> None:
    """``table`` is `scores.table` of the tracks."""
    markets = [track for track in tracks if not track.is_book]
    groups = [(f"{len(markets)} markets", markets)] if markets else []
    groups += [(f"The book {track.name}", [track]) for track in tracks if track.is_book]
    for title, group in groups:
        kind, names = "book" if group[0].is_book else "market", [track.name for track in group]
        own = table[(table["kind"] == kind) & table["name"].isin(names)]
        dates = np.unique(np.concatenate([track.dates.date for track in group]))
        say(f"{title}, {len(dates):,} days from {dates[0]} to {dates[-1]}.")
        for level in range(len(LEVELS)):
            say()
            _show_level(group, own[own["level"] == LEVELS[level]], level)
        counts = sum(statistics.bin_counts(*scores.quantiles_of(track, OWN)) for track in group)
        shares = 100 * np.asarray(counts) / max(np.sum(counts), 1)
        say()
        say(f"Percent of returns in each twentieth of {OWN}'s forecast, from the lowest:")
        say(" ".join(f"{share:.1f}" for share in shares))
        _show_notes(own[own["model"] == OWN])
        say()
    for line in _LEGEND:
        say(line)


def _show_level(group: Sequence[Track], table: pd.DataFrame, level: int) -> None:
    pooled = [scores.pooled(group, level, loss) for loss in scores.LOSSES]
    sets = [statistics.confidence_set(one.to_numpy()) for one in pooled]
    rows, rival = [], table[table["model"] != OWN].groupby("model")["tick"].mean().min()
    for place, (model, own) in enumerate(table.groupby("model", sort=False)):
        tick, zones = own["tick"].mean(), Counter(own["zone"])
        duels = [own[f"dm_{loss}_p"] for loss in scores.LOSSES]
        rows.append(
            [
                f"{own['breaches'].sum() / own['days'].sum():.2%}",
                f"{tick:.4f}",
                f"{tick / rival - 1:+.1%}",
                f"{own['fz0'].mean():.4f}",
                *(_share(own[f"{test}_p"]) for test in _TESTS),
                "/".join(str(zones[zone]) for zone in ("green", "yellow", "red")),
                " ".join(
                    f"{(p < _SIZE).sum()}/{(p > 1 - _SIZE).sum()}" if p.count() else "-"
                    for p in duels
                ),
                " ".join("-" if one[place].note else f"{one[place].p_value:.2f}" for one in sets),
                str(model),
            ]
        )
    tests = [*_TESTS.values(), "zones", "DM", "MCS"]
    show_table(["breaches", "tick", "vs best", "FZ0", *tests, f"at {100 * LEVELS[level]:g}%"], rows)


def _share(p_values: pd.Series) -> str:
    return f"{(p_values < _SIZE).sum()}/{p_values.count()}" if p_values.count() else "-"


def _show_notes(table: pd.DataFrame) -> None:
    untested: dict[str, dict[str, None]] = {}
    for row in table.to_dict("records"):
        for note in filter(None, row["notes"].split("; ")):
            test, _, why = note.partition(": ")
            level = f" at {100 * row['level']:g}%" if "breach" in why else ""
            untested.setdefault(f"{_TESTS[test]}{level} ({why})", {})[row["name"]] = None
    for note, names in untested.items():
        say(f"Not tested: {note} for {', '.join(names)}.")
    if table["days"].max() < statistics.FEWEST_DAYS:
        say(f"Not tested: DM and MCS (need {statistics.FEWEST_DAYS} days).")
