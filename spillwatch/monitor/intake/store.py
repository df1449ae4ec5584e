"""Taking data into a workspace: read, check against what is stored, and store all or nothing."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import quality, series
from spillwatch.ingest.batch import Batch, changes, overlay
from spillwatch.ingest.files import InputFile, from_paths, read
from spillwatch.ingest.loads import File, loads_of
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options
from spillwatch.ingest.sources import Collected, Collection
from spillwatch.ingest.table import Table
from spillwatch.monitor.intake import holds
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.monitor.workspace.timetable import too_early
from spillwatch.records import FIRM_KINDS, RATE_KINDS, SERIES_KINDS, Observations, listed
from spillwatch.storage import inputs, results
from spillwatch.storage.inputs import Additions, Inputs
from spillwatch.storage.tables import read_table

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
    loads: range  # their ids
    outdated: date | None  # the first changed date, if that or a later one is published


def ingest(
    workspace: Workspace,
    paths: Sequence[Path],
    options: Options,
    until: date | None = None,
    dry_run: bool = False,
) -> Intake:
    """Take files that must agree where they overlap."""
    with workspace.data_lock():
        workspace, held = workspace.named(), inputs.load(workspace.database)
        _refuse_idle_flags(paths, options, None)
        whole = list(_read(workspace, held, from_paths(paths, options)))
        _refuse_idle_flags(paths, options, [table for file in whole for table in file.tables])
        files = [
            File(str(Path(source).absolute()), sha256, [*_between(tables, None, until)])
            for source, sha256, tables in whole
        ]
        if not (tables := [table for file in files for table in file.tables]):
            cause = f"--until {until}: the files hold nothing up to that date"
            raise InputError(cause if until else "the files hold no rows with a date and values")
        _refuse_future(workspace, tables)
        holds.warn_of_undoing(workspace.database, held, tables)
        return _take(workspace, held, files, None, dry_run)


def _refuse_idle_flags(paths: Sequence[Path], options: Options, read: list[Table] | None) -> None:
    """Before anything is ``read``, only the flags that contradict each other."""
    for name, why in options.without_effect(None if read is None else _flags_used(read)):
        raise InputError(f"{listed(paths, 3)}: --{name.replace('_', '-')} has no effect: {why}")


def _flags_used(tables: Iterable[Table]) -> set[str]:
    return {flag for table in tables for flag in table.flags}


def collect(
    workspace: Workspace, until: date | None = None, dry_run: bool = False
) -> Intake | None:
    """Take what is new in the config's sources, where a later file corrects an earlier one."""
    seen = inputs.receipts(workspace.database)
    files = [
        *Collection(workspace.config.sources, workspace.folder, seen, until, workspace.network)
    ]
    return _take_collected(workspace, files, until, until, dry_run) if files else None


def collect_leniently(workspace: Workspace, source: str, until: date) -> list[str]:
    """`collect` from one source, where a bad file holds up no other. Returns the refusals."""
    seen, sources = inputs.receipts(workspace.database), {source: workspace.config.sources[source]}
    files, refusals = [*Collection(sources, workspace.folder, seen, until, workspace.network)], []
    batches = [files] if files else []
    while batches:
        batch = batches.pop(0)
        try:
            taken = _take_collected(workspace, batch, until, None, False)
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
    """Refuse a source whose secret is missing, or that the network's settings would stop."""
    for name, source in workspace.config.sources.items():
        if source.url:
            workspace.network.check()
        for text in source.url or "", *source.headers.values():
            workspace.secrets.fill(text, f"sources.{name}")


def _take_collected(
    workspace: Workspace,
    collected: Sequence[Collected],
    until: date | None,
    ignored_after: date | None,
    dry_run: bool,
) -> Intake:
    """A date after ``until`` waits for a later call, and so must not lie ahead either."""
    with workspace.data_lock():
        workspace, held, files, receipts = (
            workspace.named(),
            inputs.load(workspace.database),
            [],
            {},
        )
        for one, file in zip(
            collected, _read(workspace, held, (c.file for c in collected)), strict=True
        ):
            whole = file.tables
            _refuse_future(workspace, _between(whole, None, ignored_after))
            files.append(file._replace(tables=[*_between(whole, one.after, until)]))
            # A source's keys serve all its files, so one that a file has no use for stops nothing.
            for name, why in one.file.options.without_effect(_flags_used(whole)) if whole else ():
                _log.warning("%s: the key %s has no effect: %s", file.source, name, why)
            cut = until and any(table.values.index[-1].date() > until for table in whole)
            receipts[one.key] = one.receipt(until if cut else None)
        files = [
            file._replace(tables=[*_between(file.tables, date.min, None)])
            for file in holds.for_sources(workspace.database, held, files)
        ]
        return _take(workspace, held, files, receipts, dry_run)


def store_table(workspace: Workspace, table: Table) -> Intake:
    """Take a table that is read already."""
    rows = pd.util.hash_pandas_object(table.values).to_numpy()
    digest = hashlib.sha256(rows.tobytes()).hexdigest()
    with workspace.data_lock():
        _refuse_future(workspace, [table])
        files = [File(table.origin.source, digest, [table])]
        return _take(workspace, inputs.load(workspace.database), files, None, False)


def _read(workspace: Workspace, held: Inputs, files: Iterable[InputFile]) -> Iterator[File]:
    markets, rates = (
        Names(held.markets.kinds, workspace.config.aliases),
        Names(held.rates.kinds, {}),
    )
    for file in files:
        names, kind = rates if file.options.kind in RATE_KINDS else markets, file.options.kind
        if kind in SERIES_KINDS:
            known = [*series.of_kind(held.rates, kind).columns, *held.markets.kinds]
            names = Names(known, workspace.config.aliases)
        tables = [table for table in read(file, names, held.units) if not table.values.empty]
        firms = {name for table in tables for name in table.values if kind in FIRM_KINDS}
        if unknown := sorted(firms - held.markets.kinds.keys(), key=str):
            _log.warning("%s: no closes are stored for %s", file.origin.source, listed(unknown))
        tables = [*map(series.as_stored, tables)]
        yield File(file.origin.source, hashlib.sha256(file.content).hexdigest(), tables)


def _refuse_future(workspace: Workspace, tables: Iterable[Table]) -> None:
    """Once such a date is published, no true date before it would be."""
    for table in tables:
        present, dates = table.values.notna().to_numpy(), table.values.index
        for column, row in enumerate((len(dates) - 1 - present[::-1].argmax(axis=0)).tolist()):
            market = "" if table.kind in RATE_KINDS else table.values.columns[column]
            if cause := too_early(workspace, market, dates[row].date()):
                raise InputError(
                    f"{table.place(row, column)}: the date {cause}; correct it, or stop earlier "
                    "with --until"
                )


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
    files: Sequence[File],
    receipts: Mapping[str, str] | None,  # None unless the tables come from sources
    dry_run: bool,
) -> Intake:
    tables, found, given = [table for file in files for table in file.tables], [], 0
    for stored, of_rates in (held.markets, False), (held.rates, True):
        own = [table for table in tables if (table.kind in RATE_KINDS) == of_rates]
        batch = Batch.of(own, corrects=receipts is not None)
        batch.check_across(stored, {} if of_rates else held.splits)
        found.append(changes(stored, batch.data))
        given += _count(batch.data)
    markets, rates = found
    loads = loads_of(files, held.markets, held.rates)
    after = replace(
        held,
        markets=overlay(held.markets, markets),
        rates=overlay(held.rates, rates),
        units={**loads.units} | held.units,
    )
    new = _count(after.markets) + _count(after.rates) - _count(held.markets) - _count(held.rates)
    changed = _count(markets) + _count(rates)

    since = min((one.values.index[0].date() for one in found if len(one.values)), default=date.max)
    derived = stored_data.derive(workspace.config, after, since)
    flags = derived.quality[~derived.quality["flag"].isin(quality.ROUTINE)]
    keys = ["date", "market", "flag"]
    known = pd.MultiIndex.from_frame(read_table(workspace.database, "quality")[keys])
    flags = flags[~pd.MultiIndex.from_frame(flags[keys]).isin(known)]
    additions = Additions(loads, workspace.author(), receipts)
    ids = range(0) if dry_run else inputs.commit(workspace.database, additions, derived)
    published = results.last_published(workspace.database) or date.min
    past = markets.values.loc[
        : pd.Timestamp(published), lambda one: one.columns.isin([*held.markets.kinds])
    ]
    outdated = next((day.date() for day in past.dropna(how="all").index), None)
    joined = [m for m in markets.kinds if held.markets.kinds and m not in held.markets.kinds]
    extremes = sum(int(side.notna().to_numpy().sum()) for side in markets.extremes)
    return Intake(
        tables, new, changed - new, given - changed, extremes, joined, flags, ids, outdated
    )


def _count(data: Observations) -> int:
    return int(data.values.notna().to_numpy().sum())
