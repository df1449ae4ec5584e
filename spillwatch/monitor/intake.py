"""Taking data into a workspace: read, check against what is stored, and store all or nothing."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import parcels, quality
from spillwatch.ingest.batch import Batch, overlay
from spillwatch.ingest.names import Names
from spillwatch.ingest.parcels import Parcel
from spillwatch.ingest.sources import Collection
from spillwatch.ingest.table import Table
from spillwatch.monitor import market_data
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import Observations
from spillwatch.storage import inputs, results
from spillwatch.storage.inputs import Additions, Inputs

_RATE_KINDS = ("fx", "rates")


@dataclass(frozen=True)
class Intake:
    """What one call read, and what that changes."""

    tables: Sequence[Table]
    new: int
    revised: int
    unchanged: int
    joined: list[str]  # markets that are new to a workspace that had others
    flags: pd.DataFrame  # the rows of ``quality`` that are new and need a look


def ingest(
    workspace: Workspace,
    files: Iterable[Parcel],
    today: date,
    until: date | None = None,
    dry_run: bool = False,
) -> Intake:
    """Take files that must agree where they overlap."""
    with workspace.data_lock():
        held = inputs.load(workspace.database)
        tables = _read(workspace, held, files, until)
        if not tables:
            cause = f"--until {until}: the files hold nothing up to that date"
            raise InputError(cause if until else "the files hold no rows with a date and values")
        return _take(workspace, held, tables, today, None, dry_run)


def collect(
    workspace: Workspace, today: date, until: date | None = None, dry_run: bool = False
) -> Intake | None:
    """Take what is new in the config's sources, where a later file corrects an earlier one."""
    seen = inputs.receipts(workspace.database)
    collection = Collection(workspace.config.sources, workspace.folder, seen)
    files = list(collection)  # before the lock: a server may be slow
    if not files:
        return None
    with workspace.data_lock():
        held = inputs.load(workspace.database)
        tables = _read(workspace, held, files, until)
        # A file that was cut at a date has more to give.
        return _take(workspace, held, tables, today, {} if until else collection.receipts, dry_run)


def store(workspace: Workspace, table: Table, today: date) -> Intake:
    """Take a table that is read already."""
    with workspace.data_lock():
        return _take(workspace, inputs.load(workspace.database), [table], today, None, False)


def _read(
    workspace: Workspace, held: Inputs, files: Iterable[Parcel], until: date | None
) -> list[Table]:
    aliases = {market: one.aliases for market, one in workspace.config.markets.items()}
    markets, rates = Names(held.markets.kinds, aliases), Names(held.rates.kinds, {})
    tables = []
    for file in files:
        for table in parcels.read(
            file, rates if file.options.kind in _RATE_KINDS else markets, held.units
        ):
            if until:
                table = table.select(table.values.index <= pd.Timestamp(until), slice(None))
                table = table.select(slice(None), table.values.notna().any().to_numpy())
            tables += [] if table.values.empty else [table]
    return tables


def _take(
    workspace: Workspace,
    held: Inputs,
    tables: Sequence[Table],
    today: date,
    receipts: Mapping[str, str] | None,  # None unless the tables come from sources
    dry_run: bool,
) -> Intake:
    changes, given = [], 0
    for stored, of_rates in (held.markets, False), (held.rates, True):
        own = [table for table in tables if (table.kind in _RATE_KINDS) == of_rates]
        batch = Batch.of(own, corrects=receipts is not None)
        batch.check_against(stored, today)
        changes.append(Observations(batch.changes(stored).dropna(how="all"), batch.data.kinds))
        given += _count(batch.data)
    markets, rates = changes
    after = replace(held, markets=overlay(held.markets, markets), rates=overlay(held.rates, rates))
    new = _count(after.markets) + _count(after.rates) - _count(held.markets) - _count(held.rates)
    changed = _count(markets) + _count(rates)

    data = market_data.under(workspace.config, after, rates_may_follow=True)
    since = min(
        (one.values.index[0].date() for one in changes if len(one.values)), default=date.max
    )
    derived = market_data.derive(workspace.config, held, data, since)
    flags = derived.quality[~derived.quality["flag"].isin(quality.ROUTINE)]
    keys = ["date", "market", "flag"]
    known = pd.MultiIndex.from_frame(results.read_table(workspace.database, "quality")[keys])
    flags = flags[~pd.MultiIndex.from_frame(flags[keys]).isin(known)]
    if not dry_run:
        units = {market: table.unit for table in tables[::-1] for market in table.values.columns}
        inputs.commit(workspace.database, Additions(markets, rates, units, receipts or {}), derived)
    joined = [m for m in markets.kinds if held.markets.kinds and m not in held.markets.kinds]
    return Intake(tables, new, changed - new, given - changed, joined, flags)


def _count(data: Observations) -> int:
    return int(data.values.notna().to_numpy().sum())
