"""A workspace's inputs under its config, and the tables that are derived from them."""

import hashlib
import json
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from spillwatch.alerts.facts import Absence
from spillwatch.errors import InputError
from spillwatch.ingest import calendars, conversion, declared_splits, quality
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import returns_table
from spillwatch.ingest.repeats import find_repeats
from spillwatch.ingest.strays import find_strays
from spillwatch.monitor.config.schema import Config
from spillwatch.monitor.workspace import Workspace
from spillwatch.records import LONGEST_SPAN, Calendar, Cell, Panel
from spillwatch.storage import inputs
from spillwatch.storage.inputs import Derived, Inputs

_RULES = 3  # raised when returns or flags are derived in another way
_log = logging.getLogger(__name__)


def load(workspace: Workspace) -> MarketData:
    """The data for the models, with the derived tables brought in line with the config."""
    if workspace.is_read_only:
        return under(workspace.config, inputs.load(workspace.database))
    with workspace.data_lock():
        held = inputs.load(workspace.database)
        data = under(config := workspace.config.after_renames(held.former), held)
        if held.stamp != _stamp(config) and len(data.values):
            inputs.commit(workspace.database, None, _derive(config, held, data, date.min))
    return data


def checked(workspace: Workspace, data: MarketData, until: date | None) -> MarketData:
    """The data up to ``until``, refused if there are none or the last cannot be converted."""
    if data.values.empty:
        raise InputError(f"{workspace.folder} holds no data yet; run `spillwatch ingest FILE`")
    if until and until < (first := data.values.index[0].date()):
        raise InputError(f"--until {until}: the data begin on {first}")
    data = data.until(pd.Timestamp(until)) if until else data
    for key, market in workspace.config.unknown_markets(data.kinds):
        _log.warning("%s names %r, which has no data", key, market)
    own = [
        calendar for market, calendar in data.calendars.items() if market not in data.unmonitored
    ]
    for notice in calendars.notices(own, workspace.clock().date()):
        _log.warning("%s. %s", *notice)
    if data.offsets is not None:
        unconverted = (
            data.offsets.loc[day := data.values.index[-1]].isna() & data.values.loc[day].notna()
        )
        for market in unconverted.index[unconverted].difference(list(data.unmonitored))[:1]:
            raise InputError(
                f"market {market!r}, {day.date()}: the stored rates are too old to convert it "
                f"({data.basis}); ingest newer ones, or stop earlier with --until"
            )
    return data


def absences(data: MarketData, panel: Panel) -> dict[str, Absence]:
    """How long each of the panel's markets has had no close."""
    days = panel.dates.to_numpy().astype("datetime64[D]")
    is_open, shut = (own := data.only(panel.markets)).trading(days)
    has_calendar = is_open[-1] | shut[-1]
    shut |= ~is_open & ~own.in_week(days, np.ones(len(days), bool))
    since_close = ~np.logical_or.accumulate(np.isfinite(panel.returns)[::-1], axis=0)
    missed = (since_close & ~shut[::-1]).sum(axis=0).tolist()
    closes = own.values.loc[: panel.dates[-1]]
    unchanged = closes.iloc[-1] == closes.iloc[:-1].tail(LONGEST_SPAN).ffill().iloc[-1]
    facts = zip(missed, has_calendar.tolist(), unchanged.tolist(), strict=True)
    return {market: Absence(*own) for market, own in zip(panel.markets, facts, strict=True)}


def refresh(workspace: Workspace) -> None:
    """Derive the tables again if the config has changed."""
    if (stamp := inputs.stamp(workspace.database)) == _stamp(workspace.named().config):
        return
    if not workspace.is_read_only:
        load(workspace)
    elif stamp:
        _log.warning(
            "%s cannot be written, so its returns and quality flags are those of the config "
            "that it last ran with",
            workspace.folder,
        )


def unconverted(config: Config, held: Inputs) -> MarketData:
    """Apply the config, but for its currency and its bill rate."""
    config = config.after_renames(held.former)
    splits = declared_splits.in_force(held.markets.values, held.splits, held.first_closes)
    rules, settings = config.data, {market: config.market(market) for market in held.markets.kinds}
    by_exchange, closes = (
        _calendars(config, held),
        declared_splits.all_adjusted(held.markets, splits),
    )
    data = MarketData(
        closes.values,
        closes.kinds,
        {
            m: by_exchange[one.exchange]
            for m, one in settings.items()
            if one.exchange in by_exchange
        },
        basis=" ".join(filter(None, [rules.currency, rules.excess_over])),
        stale_after=rules.stale_after,
        one_day_returns=rules.returns_after_gap == "one_day",
        unmonitored=frozenset(market for market, one in settings.items() if not one.enabled),
        extremes=closes.extremes,
        units=held.units,
        splits=splits,
        absorbed_splits={cell: one for cell, one in held.splits.items() if cell not in splits},
        confirmed=_confirmed(held),
        first_names={market: name for name, market in reversed(held.former.items())},
        change=held.change,
        rates=held.rates,
    )
    return _without_strays(data, config.schedule.weekdays)


def _confirmed(held: Inputs) -> set[Cell]:
    """A confirmation ends when its close is replaced."""
    values = held.markets.values
    rows = values.index.get_indexer(pd.DatetimeIndex([day for day, _ in held.confirmed]))
    columns = values.columns.get_indexer(pd.Index([market for _, market in held.confirmed]))
    stored, cells = values.to_numpy(), zip(held.confirmed.items(), rows, columns, strict=True)
    return {cell for (cell, value), *at in cells if min(at) >= 0 and stored[*at] == value}


def _without_strays(data: MarketData, weekdays: list[int]) -> MarketData:
    strays, values, held = find_strays(data, weekdays), data.values, []
    for row, column in zip(*np.nonzero(strays) if strays.any() else (), strict=True):
        cell = values.index[row].date(), str(values.columns[column])
        strays[row, column] = cell not in data.confirmed
        held += [cell] if strays[row, column] else []
    return replace(data, values=values.mask(strays).dropna(how="all"), held=held) if held else data


def under(config: Config, held: Inputs, rates_may_follow: bool = False) -> MarketData:
    """Apply the config. If ``rates_may_follow``, lacking them gives a warning and no returns."""
    data, config = unconverted(config, held), config.after_renames(held.former)
    values, rules = data.values, config.data
    settings = {market: config.market(market) for market in held.markets.kinds}
    if not data.basis or values.empty:
        return data
    currencies = {
        market: one.currency or (None if one.enabled else rules.currency)
        for market, one in settings.items()
    }
    dates = pd.DatetimeIndex(values.index)
    try:
        offsets = conversion.offsets(
            dates, currencies, rules.currency or None, rules.excess_over or None, held.rates
        )
    except InputError as error:
        if not rates_may_follow:
            raise
        _log.warning("There are no returns yet: %s", error)
        offsets = values * float("nan")
    return replace(data, offsets=offsets)


def derive(config: Config, held: Inputs, since: date) -> Derived:
    """The tables for inputs that differ, from ``since`` on, from those last derived."""
    config = config.after_renames(held.former)
    return _derive(config, held, under(config, held, rates_may_follow=True), since)


def _derive(config: Config, held: Inputs, data: MarketData, since: date) -> Derived:
    stamp = _stamp(config)
    built = {
        one.exchange: one
        for one in data.calendars.values()
        if one.sessions is not getattr(held.calendars.get(one.exchange), "sessions", None)
    }
    since = since if stamp == held.stamp else date.min
    repeats = find_repeats(data)
    with ThreadPoolExecutor(1) as pool:
        returns, flags = pool.submit(returns_table, data, repeats), quality.flags(data, repeats)
    return Derived(stamp, since, returns.result(), flags, list(built.values()))


def _stamp(config: Config) -> str:
    edition = any(one.exchange for one in config.markets.values()) and calendars.edition()
    rules = [_RULES, edition, config.schedule.days, config.model_dump(include={"data", "markets"})]
    rules += [config.model_dump(mode="json", include={"calendars"})] * bool(config.calendars)
    return hashlib.sha256(json.dumps(rules, sort_keys=True).encode()).hexdigest()


def _calendars(config: Config, held: Inputs) -> dict[str | None, Calendar]:
    """Stored ones while they last, since building a score of them takes seconds."""
    dates = held.markets.values.index
    wanted = {one.exchange: market for market, one in config.markets.items() if one.exchange}
    if dates.empty or not wanted:
        return {}
    first, last = date(dates[0].year - 1, 1, 1), date(min(dates[-1].year + 1, 9999), 12, 31)
    found: dict[str | None, Calendar] = {}
    edition = calendars.edition()
    in_use = {config.market(market).exchange for market in held.markets.kinds}
    for exchange, market in wanted.items():
        stored = held.calendars.get(exchange)
        is_current = stored and stored.edition == edition and len(stored.sessions)
        if stored and is_current and stored.first <= first and last <= stored.last:
            found[exchange] = stored
        elif exchange in in_use:
            calendars.check_exchange(exchange, f"markets.{market}.exchange")
            found[exchange] = calendars.build(exchange, first, last)
    return {exchange: amended(config, calendar) for exchange, calendar in found.items()}


def amended(config: Config, calendar: Calendar) -> Calendar:
    """With the config's own holidays and trading days."""
    if not (own := config.calendars.get(calendar.exchange)):
        return calendar
    lists: dict[str, Any] = {"holidays": (*own.holidays,), "trading_days": (*own.trading_days,)}
    return replace(calendar, complete_until=own.complete_until, **lists)
