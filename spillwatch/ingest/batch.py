"""The tables of one call as a whole, set against each other and against what is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spillwatch.errors import InputError
from spillwatch.ingest import continuity, declared_splits
from spillwatch.ingest.identity import check_same_series
from spillwatch.ingest.limits import MOST_CELLS
from spillwatch.ingest.reading.numbers import SAME
from spillwatch.ingest.table import Table
from spillwatch.records import SIDES, Cell, Observations

_LEAP = pd.Timedelta(days=200)


@dataclass(frozen=True)
class Batch:
    """Tables that go into one store, merged."""

    tables: Sequence[Table]
    data: Observations

    @classmethod
    def of(cls, tables: Sequence[Table], corrects: bool = False) -> Self:
        """Where tables overlap they must agree, unless a later one ``corrects`` an earlier.

        Of two highs or lows, the later always holds.
        """
        kinds = {market: table.kind for table in tables for market in table.values.columns}
        every = [np.array([], "datetime64[us]"), *(t.values.index.to_numpy() for t in tables)]
        dates = pd.DatetimeIndex(np.unique(np.concatenate(every)), name="date")
        markets = pd.Index(kinds)
        if len(dates) * len(markets) > MOST_CELLS:
            raise InputError(
                f"{tables[-1].origin.source}: with the other files, {len(dates):,} dates by "
                f"{len(markets):,} markets is over the limit of {MOST_CELLS:,} cells"
            )
        merged = np.full((len(dates), len(markets)), np.nan)
        sides: list[NDArray[Any]] = []
        for table in tables:
            _check_kinds(table, kinds, "comes in another file")
            rows = dates.get_indexer(table.values.index)
            columns = markets.get_indexer(table.values.columns)
            fills_it = table is tables[0] and table.values.shape == merged.shape
            cells = np.s_[:, :] if fills_it else np.ix_(rows, columns)
            old, new = merged[cells], table.values.to_numpy()
            if not corrects:
                clash = np.abs(new - old) > SAME * np.abs(old)
                if clash.any():
                    table.refuse(clash, f"disagrees with {old[clash][0]} in an earlier file")
            elif not table.force:
                earlier = pd.DataFrame(merged[:, columns], dates, table.values.columns)
                place = partial(_place, [table])
                check_same_series(table.values, earlier, table.kind, place, "an earlier file's")
            merged[cells] = np.where(np.isnan(new), old, new)
            if own := table.sides():
                sides = sides or [np.full(merged.shape, np.nan) for _ in own]
                for side, given in zip(sides, own, strict=True):
                    side[cells] = np.where(given.isna(), side[cells], given)
        values, *extremes = (
            pd.DataFrame(one, dates, markets, copy=False) for one in (merged, *sides)
        )
        return cls(tables, Observations(values, kinds, tuple(extremes)))

    def check_across(self, stored: Observations, splits: Mapping[Cell, float]) -> None:
        """`check_against`, with the declared splits taken out of both sides.

        A whole history that the vendor has adjusted for one of them is in the right scale.
        """
        if splits:
            shown = declared_splits.in_force(stored.values, splits)
            splits = declared_splits.in_force(overlay(stored, self.data).values, splits)
            stored = replace(stored, values=stored.values.copy())
            for day, market in shown.keys() - splits.keys():
                if market in self.data.values and market in stored.values:
                    first = stored.values[market].first_valid_index()
                    if pd.notna(self.data.values[market].get(first)):
                        earlier = stored.values.index < pd.Timestamp(day)
                        stored.values.loc[earlier, market] /= shown[day, market]
        tables = [
            replace(t, values=declared_splits.adjusted(t.values, splits)) for t in self.tables
        ]
        data, stored = (declared_splits.all_adjusted(one, splits) for one in (self.data, stored))
        Batch(tables, data).check_against(stored)

    def check_against(self, stored: Observations) -> None:
        """Refuse another kind, unit, scale or series than is stored."""
        for table in self.tables:
            _check_kinds(table, stored.kinds, "is stored")
        doubtful = [table for table in self.tables if not table.force]
        for table in doubtful:
            if table.kind == "returns":
                continuity.check_returns(table, stored.values)
            elif table.kind == "yields":
                continuity.check_yields(table, stored.values)
            elif table.has_split:
                continuity.check_split(table, stored.values)
        priced = {m for t in doubtful if t.kind in ("prices", "fx") for m in t.values.columns}
        shared = [market for market in self.data.values if market in priced & stored.kinds.keys()]
        place = partial(_place, self.tables)
        continuity.check_prices(self.data.values[shared], stored.values[shared], place)
        for table in doubtful:
            check_same_series(table.values, stored.values, table.kind, partial(_place, [table]))

    def check_year(self, stored: Observations, today: pd.Timestamp) -> None:
        """Where dates may lie ahead, as simulated ones do: refuse one far from any other."""
        values = self.data.values.dropna(how="all")
        dates = values.index.union(stored.values.index).to_series()
        before = dates.shift(fill_value=today + pd.DateOffset(years=20))
        leaps = dates[(dates > today + pd.Timedelta(days=2)) & (dates - before > _LEAP)]
        for day in leaps.index.intersection(values.index)[:1]:
            place = _place(self.tables, str(values.loc[day].first_valid_index()), day)
            raise InputError(
                f"{place}: the date lies in the future, far from any other; correct its year, or "
                "pass --force"
            )


def _place(tables: Sequence[Table], market: str, day: pd.Timestamp) -> str:
    for table in reversed(tables):
        values = table.values
        if market in values and day in values.index and pd.notna(values.at[day, market]):
            row, column = values.index.get_indexer(pd.Index([day])), values.columns == market
            return table.place(int(row[0]), int(column.argmax()))
    raise KeyError((market, day))


def _check_kinds(table: Table, kinds: dict[str, str], held: str) -> None:
    for column, market in enumerate(table.values.columns):
        if kinds.get(market, table.kind) != table.kind:
            raise InputError(
                f"{table.place(0, column)}: the market {held} as {kinds[market]}, and cannot take "
                f"{table.kind} too; pass --kind {kinds[market]}, or another name with --market"
            )


def changes(stored: Observations, given: Observations) -> Observations:
    """The values that are new or differ from the stored ones; NaN elsewhere."""

    def changed(held: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        old = held.reindex(index=new.index, columns=new.columns).to_numpy(float)
        return new.mask(np.abs(new.to_numpy() - old) <= SAME * np.abs(old)).dropna(how="all")

    extremes = map(changed, _extremes(stored), given.extremes)
    return Observations(changed(stored.values, given.values), given.kinds, tuple(extremes))


def overlay(stored: Observations, new: Observations) -> Observations:
    """What is stored once ``new`` is added."""
    kinds = dict(sorted((stored.kinds | new.kinds).items()))

    def merged(*pair: pd.DataFrame) -> pd.DataFrame:
        dates = pair[0].index.union(pair[1].index)
        old, fresh = (one.reindex(index=dates, columns=list(kinds)).to_numpy(float) for one in pair)
        values = pd.DataFrame(np.where(np.isnan(fresh), old, fresh), dates, list(kinds), copy=False)
        return values.dropna(how="all")

    extremes = tuple(map(merged, _extremes(stored), new.extremes)) or stored.extremes
    return Observations(merged(stored.values, new.values), kinds, extremes)


def _extremes(data: Observations) -> tuple[pd.DataFrame, ...]:
    return data.extremes or (data.values.iloc[:0],) * len(SIDES)
