"""The user's word on stored closes: withdraw, confirm, declare a split, and rename a market."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial

import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import declared_splits
from spillwatch.ingest.names import Names, name_key
from spillwatch.ingest.reading.splits import JUMP
from spillwatch.monitor.workspace import Workspace, stored_data
from spillwatch.records import DAILY_MODEL, Cell, listed, storable
from spillwatch.storage import inputs, names, results
from spillwatch.storage.corrections import Editor, Withdrawn
from spillwatch.storage.inputs import Inputs

_LARGEST_RATIO = 1e6


def withdraw_load(workspace: Workspace, number: int, reason: str, dry_run: bool) -> Withdrawn:
    """Each of its values gives way to what was there before."""
    with _editing(workspace, dry_run) as editor:
        return editor.withdraw_load(number, reason)


def withdraw_close(
    workspace: Workspace, market: str, day: date, reason: str, dry_run: bool
) -> Withdrawn:
    """It gives way to the value before it, if there was one."""
    with _editing(workspace, dry_run) as editor:
        held = inputs.load(workspace.database)
        cell = day, stored_market(workspace, held, market)
        return editor.withdraw_close(cell, _close(held, cell), reason)


def confirm(
    workspace: Workspace, market: str, day: date, reason: str, dry_run: bool
) -> bool | None:
    """Returns whether the close had been held; None if it is confirmed already."""
    with workspace.model_lock(DAILY_MODEL), _editing(workspace, dry_run) as editor:
        held = inputs.load(workspace.database)
        cell = day, stored_market(workspace, held, market)
        value, data = _close(held, cell), stored_data.unconverted(workspace.config, held)
        if cell in data.confirmed:
            return None
        editor.confirm(cell, value, cell in data.held, reason)
        return cell in data.held


def declare_split(
    workspace: Workspace, market: str, day: date, ratio: str, reason: str, dry_run: bool
) -> bool | None:
    """``day`` is the first in the new shares, and may lie ahead.

    Returns whether it changes any close, and None if it is declared already.
    """
    shares = _ratio(ratio)
    with _editing(workspace, dry_run) as editor:
        held = inputs.load(workspace.database)
        cell = day, (market := stored_market(workspace, held, market))
        if (kind := held.markets.kinds[market]) != "prices":
            raise InputError(f"{market!r} is stored as {kind}, which no split changes")
        closes = held.markets.values[market].dropna()
        if not closes.index[0].date() < day <= date(workspace.clock().year + 1, 12, 31):
            raise InputError(f"--date {day}: {market!r} has no close before, or it is years ahead")
        if not declared_splits.in_force(held.markets.values, {cell: shares}):
            _check_absorbed(held, cell, ratio)
        if held.splits.get(cell, 1) == shares:
            return None
        after = editor.declare_split(cell, shares, reason)
        return bool(
            declared_splits.in_force(after.markets.values, {cell: shares}, after.first_closes)
        )


def _check_absorbed(held: Inputs, cell: Cell, ratio: str) -> None:
    """The closes do not show the split. Refuse it if they suggest a slip, and not an adjustment."""
    (day, market), others = cell, {own: one for own, one in held.splits.items() if own != cell}
    values = declared_splits.adjusted(
        held.markets.values, declared_splits.in_force(held.markets.values, others)
    )
    closes = values[market].dropna()
    before, after = (
        closes[: str(day)].drop(str(day), errors="ignore").iloc[-1],
        closes[str(day) :].iloc[0],
    )
    near = declared_splits.shown_near(closes, day, _ratio(ratio))
    if near or abs(math.log(after / before)) > JUMP:
        other = f", though there is such a step on {near}" if near and near != day else ""
        raise InputError(
            f"{market!r} went from {before:g} to {after:g} on {day}, which is no split of "
            f"{ratio}{other}; give the first day in the new shares, and new:old"
        )


def rename(workspace: Workspace, old: str, new: str, dry_run: bool) -> str | None:
    """Returns the name that the market had; None if it has the new one already."""
    with workspace.all_model_locks(), workspace.data_lock():
        workspace, held = workspace.named(), inputs.load(workspace.database)
        old, new = (
            stored_market(workspace, held, old),
            Names((), {}).of_heading(storable(new.strip())),
        )
        if old == new:
            return None
        _check_free(workspace, held, old, new)
        about = list(held.markets.kinds), workspace.author()
        names.rename(workspace.database, old, new, *about, dry_run)
        return old


def stored_market(workspace: Workspace, held: Inputs, name: str) -> str:
    """The market that a name or an alias means."""
    aliases = workspace.config.after_renames(held.former).aliases
    stored = Names(held.markets.kinds, {})
    if (market := Names(held.markets.kinds, aliases).of_heading(storable(name))) not in stored:
        known = listed(list(held.markets.kinds)) or "none"
        raise InputError(f"there is no market {name!r}; the workspace has {known}")
    return stored.of_heading(market)


def is_published(workspace: Workspace, day: date | None) -> bool:
    """Whether published figures rest on that day's data."""
    return bool(day and day <= (results.last_published(workspace.database) or date.min))


@contextmanager
def _editing(workspace: Workspace, dry_run: bool) -> Iterator[Editor]:
    with workspace.data_lock():
        derive = partial(stored_data.derive, workspace.config)
        yield Editor(workspace.database, workspace.author(), derive, dry_run)


def _close(held: Inputs, cell: Cell) -> float:
    day, market = cell
    closes = held.markets.values[market].dropna()
    if (value := closes.get(pd.Timestamp(day))) is None:
        near = min(pd.DatetimeIndex(closes.index).date, key=lambda one: abs(one - day))
        raise InputError(f"{market!r} has no close on {day}; the nearest is on {near}")
    return float(value)


def _ratio(text: str) -> float:
    new, _, old = text.partition(":")
    try:
        ratio = float(new) / float(old or 1)
    except (ValueError, ZeroDivisionError):
        ratio = math.nan
    if not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
        raise InputError(f"--ratio {text}: give new shares to old ones, such as 2:1 or 1:10")
    return ratio


def _check_free(workspace: Workspace, held: Inputs, old: str, new: str) -> None:
    config, key = workspace.config, name_key(new)
    if not (new.isprintable() and 0 < len(new) <= 200) or key == "all":
        raise InputError(f"{new!r} cannot name a market")
    known = Names(held.markets.kinds, config.aliases)
    owner = known.of_heading(new) if new in known else old
    # The config may have its table under the new name already.
    prepared = name_key(owner) == key and owner not in held.markets.kinds
    if prepared and config.market(old).model_fields_set - {"aliases"}:
        raise InputError(f"the config has tables for both {old!r} and {new!r}; keep one of them")
    if name_key(owner) != name_key(old) and not prepared:
        raise InputError(f"{new!r} already names the market {owner!r}")
    if key in map(name_key, config.other_subjects):
        raise InputError(f"{new!r} already names a book, a group or a region")
