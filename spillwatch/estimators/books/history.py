"""Past days for today's book: filling their holes, and finding the worst stretches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spillwatch.estimators.books import Array

YEAR, STRESSED_TAIL = 250, 0.025


def filled(returns: Array, spans: Array, covariance: Array) -> tuple[Array, Array]:
    """A return for every day and market, and which days lie inside a longer, known return.

    A missing one is its mean given the other markets' of that day. Where a later return covers the
    gap, those days are shifted alike, so that they add up to it.
    """
    known = np.isfinite(returns) & (spans == 1)
    found = np.where(known, returns, 0.0)
    sizes = np.sqrt(np.diag(covariance))
    precision = np.linalg.inv(covariance / np.outer(sizes, sizes) + 1e-4 * np.eye(len(sizes)))
    days: dict[bytes, list[int]] = {}
    for day in np.flatnonzero(~known.all(axis=1)).tolist():
        days.setdefault(known[day].tobytes(), []).append(day)
    for alike in days.values():
        holes = np.flatnonzero(~known[alike[0]])
        pull = precision[holes] @ (found[alike] / sizes).T
        means = np.linalg.solve(precision[np.ix_(holes, holes)], -pull)
        found[np.ix_(np.array(alike), holes)] = means.T * sizes[holes]
    bridged = np.zeros_like(known)
    for day, market in np.argwhere(np.isfinite(returns) & ~known).tolist():
        gap = found[(first := max(day + 1 - spans[day, market], 0)) : day + 1, market]
        gap += (returns[day, market] - gap.sum()) / len(gap)
        bridged[first:day, market] = True
    return found, bridged


def sums(returns: Array, days: int) -> Array:
    """Over each run of so many days, along the last axis."""
    totals = np.cumsum(np.insert(returns, 0, 0, axis=-1), axis=-1)
    return np.asarray(totals[..., days:] - totals[..., :-days])


def worst_runs(profits: Array, days: int, count: int) -> list[int]:
    """The starts of the worst runs that share no day. ``profits`` has each run's."""
    found: list[int] = []
    for start in np.argsort(profits, kind="stable").tolist():
        if len(found) < count and all(abs(start - other) >= days for other in found):
            found.append(start)
    return found


def worst_year(profits: Array) -> tuple[float, int, int]:
    """The largest ES of any `YEAR` days in a row, with their first day and their number."""
    days = min(YEAR, len(profits))
    windows, size = sliding_window_view(profits, days), STRESSED_TAIL * days
    weights = np.clip(size - np.arange(np.ceil(size)), 0, 1) / size

    def shortfalls(starts: Array) -> Array:
        worst = np.partition(windows[starts], len(weights) - 1)[:, : len(weights)]
        return np.asarray(-np.sort(worst) @ weights)

    # No ES is above the largest loss in its window, which rules out most windows.
    starts = np.arange(len(windows))
    reached = shortfalls(starts[::10]).max()
    has_a_large_loss = sums(profits <= -reached * (1 - 1e-9), days) > 0
    found = shortfalls(starts := starts[has_a_large_loss] if reached > 0 else starts)
    return float(found.max()), int(starts[found.argmax()]), days
