"""Taking data into a workspace: read, check against what is stored, and store all or nothing."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain
from pathlib import Path

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import quality
from spillwatch.ingest.batch import Batch, changes, overlay
from spillwatch.ingest.files import InputFile, from_paths, read
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options
from spillwatch.ingest.sources import Collected, Collection
from spillwatch.ingest.table import Table
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import Observations, listed
from spillwatch.storage import inputs
from spillwatch.storage.inputs import Additions, Inputs
from spillwatch.storage.tables import read_table

_RATE_KINDS = ("fx", "rates")
_MOST_FLAGS = 10  # in the log
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Intake:
    """What one call read, and what that changes."""

    tables: Sequence[Table]
    new: int
    revised: int
    unchanged: int
    extremes: int  # highs and lows that are new or revised
    joined: list[str]  # markets that are new to a workspace that had others
    flags: pd.DataFrame  # the rows of ``quality`` that are new and need a look


def ingest(
    workspace: Workspace,
    paths: Sequence[Path],
    options: Options,
    today: date,
    until: date | None = None,
    dry_run: bool = False,
) -> Intake:
    """Take files that must agree where they overlap."""
    with workspace.data_lock():
        held = inputs.load(workspace.database)
        _refuse_idle_flags(paths, options, None)
        whole = list(chain.from_iterable(_read(workspace, held, from_paths(paths, options))))
        _refuse_idle_flags(paths, options, whole)
        tables = list(_between(whole, None, until))
        if not tables:
            cause = f"--until {until}: the files hold nothing up to that date"
            raise InputError(cause if until else "the files hold no rows with a date and values")
        return _take(workspace, held, tables, today, None, dry_run)


def _refuse_idle_flags(paths: Sequence[Path], options: Options, read: list[Table] | None) -> None:
    """Before anything is ``read``, only the flags that contradict each other."""
    for name, why in options.without_effect(None if read is None else _flags_used(read)):
        raise InputError(f"{listed(paths, 3)}: --{name.replace('_', '-')} has no effect: {why}")


def _flags_used(tables: Iterable[Table]) -> set[str]:
    return {flag for table in tables for flag in table.flags}


def collect(
    workspace: Workspace, today: date, until: date | None = None, dry_run: bool = False
) -> Intake | None:
    """Take what is new in the config's sources, where a later file corrects an earlier one."""
    seen = inputs.receipts(workspace.database)
    files = list(Collection(workspace.config.sources, workspace.folder, seen, until))
    return _take_collected(workspace, files, today, until, dry_run) if files else None


def collect_leniently(workspace: Workspace, source: str, today: date, until: date) -> list[str]:
    """`collect` from one source, where a bad file holds up no other. Returns the refusals."""
    seen, sources = inputs.receipts(workspace.database), {source: workspace.config.sources[source]}
    files, refusals = list(Collection(sources, workspace.folder, seen, until)), []
    batches = [files] if files else []
    while batches:
        batch = batches.pop(0)
        try:
            taken = _take_collected(workspace, batch, today, until, False)
        except InputError as error:
            half = len(batch) // 2
            batches[:0] = [batch[:half], batch[half:]] if half else []
            refusals += [] if half else [str(error)]
            continue
        fields = {"event": "closes", "source": source, "stored": taken.new + taken.revised}
        _log.info("Stored %d values from %s", fields["stored"], source, extra={"fields": fields})
        for row in taken.flags.tail(_MOST_FLAGS).to_dict("records"):
            _log.warning("Check %s on %s: %s", row["market"], row["date"].date(), row["detail"])
    return refusals


def check_sources(workspace: Workspace) -> None:
    """Refuse a source whose secret is missing."""
    for name, source in workspace.config.sources.items():
        for text in source.url or "", *source.headers.values():
            workspace.secrets.fill(text, f"sources.{name}")


def _take_collected(
    workspace: Workspace, files: Sequence[Collected], today: date, until: date | None, dry_run: bool
) -> Intake:
    with workspace.data_lock():
        held, tables, receipts = inputs.load(workspace.database), list[Table](), {}
        for file, whole in zip(files, _read(workspace, held, (f.file for f in files)), strict=True):
            tables += _between(whole, file.after, until)
            # A source's keys serve all its files, so one that a file has no use for stops nothing.
            for name, why in file.file.options.without_effect(_flags_used(whole)) if whole else ():
                _log.warning("%s: the key %s has no effect: %s", file.file.origin.source, name, why)
            cut = until and any(table.values.index[-1].date() > until for table in whole)
            receipts[file.key] = file.receipt(until if cut else None)
        return _take(workspace, held, tables, today, receipts, dry_run)


def store_table(workspace: Workspace, table: Table, today: date) -> Intake:
    """Take a table that is read already."""
    with workspace.data_lock():
        return _take(workspace, inputs.load(workspace.database), [table], today, None, False)


def _read(workspace: Workspace, held: Inputs, files: Iterable[InputFile]) -> Iterator[list[Table]]:
    markets, rates = (
        Names(held.markets.kinds, workspace.config.aliases),
        Names(held.rates.kinds, {}),
    )
    for file in files:
        names = rates if file.options.kind in _RATE_KINDS else markets
        yield [table for table in read(file, names, held.units) if not table.values.empty]


def _between(tables: Iterable[Table], after: date | None, until: date | None) -> Iterator[Table]:
    for table in tables:
        if after or until:
            days = pd.DatetimeIndex(table.values.index).date
            kept = (days > (after or date.min)) & (days <= (until or date.max))
            table = table.select(kept, slice(None))
            table = table.select(slice(None), table.values.notna().any().to_numpy())
        if not table.values.empty:
            yield table


def _take(
    workspace: Workspace,
    held: Inputs,
    tables: Sequence[Table],
    today: date,
    receipts: Mapping[str, str] | None,  # None unless the tables come from sources
    dry_run: bool,
) -> Intake:
    found, given = [], 0
    for stored, of_rates in (held.markets, False), (held.rates, True):
        own = [table for table in tables if (table.kind in _RATE_KINDS) == of_rates]
        batch = Batch.of(own, corrects=receipts is not None)
        batch.check_against(stored, today)
        found.append(changes(stored, batch.data))
        given += _count(batch.data)
    markets, rates = found
    units = {market: table.unit for table in tables[::-1] for market in table.values.columns}
    after = replace(
        held,
        markets=overlay(held.markets, markets),
        rates=overlay(held.rates, rates),
        units=units | held.units,
    )
    new = _count(after.markets) + _count(after.rates) - _count(held.markets) - _count(held.rates)
    changed = _count(markets) + _count(rates)

    data = stored_data.under(workspace.config, after, rates_may_follow=True)
    since = min((one.values.index[0].date() for one in found if len(one.values)), default=date.max)
    derived = stored_data.derive(workspace.config, held, data, since)
    flags = derived.quality[~derived.quality["flag"].isin(quality.ROUTINE)]
    keys = ["date", "market", "flag"]
    known = pd.MultiIndex.from_frame(read_table(workspace.database, "quality")[keys])
    flags = flags[~pd.MultiIndex.from_frame(flags[keys]).isin(known)]
    if not dry_run:
        inputs.commit(workspace.database, Additions(markets, rates, units, receipts or {}), derived)
    joined = [m for m in markets.kinds if held.markets.kinds and m not in held.markets.kinds]
    extremes = sum(int(side.notna().to_numpy().sum()) for side in markets.extremes)
    return Intake(tables, new, changed - new, given - changed, extremes, joined, flags)


def _count(data: Observations) -> int:
    return int(data.values.notna().to_numpy().sum())
