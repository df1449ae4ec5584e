"""The spillover model's measures for one day. It is solved anew, and keeps no arrays."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.estimators.books import Array
from spillwatch.estimators.spillover import holes
from spillwatch.estimators.spillover.connectedness import (
    PLAIN_WIDTH,
    Form,
    Tables,
    directional,
    replications,
    rolling,
)
from spillwatch.monitor.models.periodic.job import Job
from spillwatch.monitor.models.spillover.settings import Spillover
from spillwatch.monitor.models.spillover.view import FROM, shown
from spillwatch.records import LONGEST_SPAN, listed

_COVERED = 0.8  # of a window's days, on which a market must have a value
_Z90 = 1.645
_ALL_PAIRS, _SENDERS = 40, 5  # beyond so many markets, each keeps its largest senders only
# Markets cubed, times the windows: that a wide panel's bands, and its past, are allowed.
_BAND_WORK, _PATH_WORK = 7.5e8, 8e9
_FEWEST_REPLICATIONS, _MOST_WIDE_DAYS = 20, 1000


def estimate(settings: Spillover, job: Job) -> None:
    """A cold fit also gives the past, where each day again uses no later data."""
    days, form = len(job.returns), Form(settings.lags, settings.horizon, settings.method)
    window = settings.window or days
    if days < window:
        raise InputError(f"{job.model}: the window is {window:,} days, and there are {days:,}")
    first = 0 if job.cold else max(days - window - settings.change_days, 0)
    past = _Past(job, settings, first)
    members, found = past.last(form)
    if left_out := [market for market in past.lately if market not in past.names[members]]:
        cause = "its window has gaps or is constant, or it follows from the other markets"
        job.warn(f"{listed(left_out)} {'are' if left_out[1:] else 'is'} left out, as {cause}")
    job.add_point("markets", "", len(members))
    if not found:
        cause = f"it needs two markets with a value on {_COVERED:.0%} of the window's days"
        if job.cold:
            raise InputError(f"{job.model}: too few markets to fit: {cause}")
        job.warn(f"there are no figures, as {cause}")
        return
    _add_day(settings, job, past, members, found, form)
    if job.cold and settings.window:
        _add_past(job, past, form)


class _Past:
    """The filled values from row ``first`` on, and the markets that each window can take."""

    def __init__(self, job: Job, settings: Spillover, first: int) -> None:
        start = max(first - holes.MEMORY, 0)
        given, skipped = job.returns.to_numpy()[start:], first - start
        self.values = (
            holes.filled_levels(given, skipped)
            if job.prepared is None
            else holes.filled_returns(given, job.prepared[start:], skipped)
        )
        self.window, self.names = settings.window or len(given), np.array(job.markets, object)
        frame = pd.DataFrame(given)
        known, windows = frame.notna(), frame.rolling(self.window, min_periods=1)
        lately = known.rolling(LONGEST_SPAN, min_periods=1).max() > 0
        begun = lately.shift(self.window - 1, fill_value=False)
        usable = (windows.count() >= _COVERED * self.window) & (windows.max() > windows.min())
        self.usable = (usable & lately & begun).to_numpy()[skipped:]
        self.lately = self.names[lately.iloc[-1]].tolist()
        self._job = job

    def last(self, form: Form) -> tuple[Array, Tables | None]:
        """The last day's markets, as columns, and its table."""
        members, end = np.flatnonzero(self.usable[-1]), len(self.values) - 1
        if self.window < (needed := form.fewest_days(max(len(members), 2))):
            raise InputError(
                f"{self._job.model}: a window of {self.window} days is too short for "
                f"{len(members)} markets with {form.lags} lags; it needs {needed}"
            )
        while len(members) > 1:
            found = next(self.tables(members, np.array([end]), form))
            if not found.redundant.any():
                return members, found
            members = np.delete(members, found.redundant[0].argmax())
        return members, None

    def tables(self, members: Array, ends: Array, form: Form) -> Iterator[Tables]:
        """See `rolling`."""
        first = ends[0] + 1 - self.window
        return rolling(self.values[first : ends[-1] + 1, members], self.window, ends - first, form)


def _add_day(
    settings: Spillover, job: Job, past: _Past, members: Array, found: Tables, form: Form
) -> None:
    names, shares, count = past.names[members], found.shares[0], settings.replications
    if len(names) > PLAIN_WIDTH:
        count = min(count, max(int(_BAND_WORK / len(names) ** 3), _FEWEST_REPLICATIONS))
    measures, generator = directional(shares), np.random.default_rng([job.seed, len(job.returns)])
    receivers, senders = np.nonzero(_pairs(shares, measures["net"]))
    draws = [
        directional(one) | {FROM: one[receivers, senders]}
        for one in replications(past.values[-past.window :, members], form, count, generator)
    ]
    for name, value in (measures | {FROM: shares[receivers, senders]}).items():
        reach = _Z90 * np.std([one[name] for one in draws], axis=0, ddof=1)
        low = value - reach if name == "net" else np.maximum(value - reach, 0)
        high = value + reach if name in ("net", "to_others") else np.minimum(value + reach, 100)
        subjects = {"total": [""], FROM: names[receivers]}.get(name, names)
        job.add_rows(FROM + names[senders] if name == FROM else name, subjects, value, low, high)
    job.add_point("explosive", "", float(found.explosive[0]))
    if found.explosive[0]:
        job.warn("the VAR is explosive, so its shares depend on the horizon and say little")
    end = len(past.values) - 1 - settings.change_days
    if settings.window and end >= past.window - 1 and past.usable[end, members].all():
        before = next(past.tables(members, np.array([end]), form))
        if not before.redundant.any():
            change = measures["total"] - directional(before.shares[0])["total"]
            job.add_point("total_change", "", float(change[0]))


def _pairs(shares: Array, net: Array) -> Array:
    """Those that get a row: the page's network is always among them."""
    kept = np.full(shares.shape, len(shares) <= _ALL_PAIRS)
    np.put_along_axis(kept, np.argsort(-shares, axis=1)[:, : _SENDERS + 1], True, 1)
    kept[np.ix_(drawn := shown(net), drawn)] = True
    return kept


def _add_past(job: Job, past: _Past, form: Form) -> None:
    """A wide panel gets every so many days. A day with a singular design has no rows."""
    days, markets = past.values.shape
    most = min(_PATH_WORK / markets**3, _MOST_WIDE_DAYS) if markets > PLAIN_WIDTH else days
    ends = np.arange(days - 1, past.window - 2, -int(np.ceil(days / max(most, 1))))[::-1]
    paths = {name: np.full((days, markets), np.nan) for name in ("to_others", "from_others", "net")}
    paths |= {name: np.full((days, 1), np.nan) for name in ("total", "explosive")}
    with job.progress(f"Fitting {job.model}", len(ends)) as tick:
        for _, alike in groupby(ends.tolist(), lambda end: past.usable[end].tobytes()):
            rows = np.array([*alike])
            members, done = np.flatnonzero(past.usable[rows[0]]), 0
            fits = len(members) > 1 and past.window >= form.fewest_days(len(members))
            for found in past.tables(members, rows, form) if fits else ():
                sound, own = ~found.redundant.any(axis=1), rows[done : done + len(found.shares)]
                values = directional(found.shares) | {"explosive": found.explosive[:, None]}
                for name, value in values.items():
                    columns = members if paths[name].shape[1] > 1 else np.arange(1)
                    paths[name][np.ix_(own[sound], columns)] = value[sound]
                done += len(own)
                tick(len(own))
    if lacking := np.isnan(paths["total"][ends]).sum():
        job.warn(f"{lacking:,} past days have no figures: too few markets, or a singular design")
    for name, path in paths.items():
        job.add_smoothed(name, job.markets if path.shape[1] > 1 else [""], path)
