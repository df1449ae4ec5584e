"""Past days for today's book: filling their holes, and finding the worst stretches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spillwatch.estimators import roots
from spillwatch.estimators.books import Array

YEAR, STRESSED_TAIL = 250, 0.025
_RANK = 400  # about the days that the scenarios' correlations come from


def root_of(scenarios: Array) -> tuple[Array, Array]:
    """Their covariance, as the root of a shared part and each market's own variance.

    Up to `_RANK` markets it is all shared.
    """
    centred = (scenarios - scenarios.mean(axis=1, keepdims=True, dtype=float)) / np.sqrt(
        scenarios.shape[1] - 1
    )
    sizes = np.sqrt(roots.variances(centred))[:, None]
    centred /= sizes
    basis = (
        roots.leading(centred.astype(np.float32), _RANK)
        if len(centred) > _RANK
        else np.eye(len(centred))
    )
    inside = basis.T @ centred
    variances, directions = np.linalg.eigh(inside @ inside.T)
    root = basis @ directions * np.sqrt(np.maximum(variances, 0))
    return root * sizes, np.maximum(1 - roots.variances(root), 0) * sizes[:, 0] ** 2


def filled(returns: Array, spans: Array, root: Array, own: Array) -> tuple[Array, Array]:
    """A return for every day and market, and which days lie inside a longer, known return.

    A missing one is its mean given the other markets' of that day, under the covariance of
    `root_of`. Where a later return covers the gap, those days are shifted alike, so that they add
    up to it.
    """
    known = np.isfinite(returns) & (spans == 1)
    found = np.where(known, returns, 0.0)
    # In units of these sizes, the precision is the identity less ``ties @ ties.T``.
    sizes = np.sqrt(own + 1e-4 * (own + roots.variances(root)))
    directions, spreads, _ = np.linalg.svd(root / sizes[:, None], full_matrices=False)
    ties = directions * spreads / np.sqrt(1 + spreads**2)
    days: dict[bytes, list[int]] = {}
    for day in np.flatnonzero(~known.all(axis=1)).tolist():
        days.setdefault(known[day].tobytes(), []).append(day)
    pulls = found @ (ties / sizes[:, None])
    for alike in days.values():
        holes = np.flatnonzero(~known[alike[0]])
        some, pull = ties[holes], pulls[alike].T
        if len(holes) <= len(pull):
            means = np.linalg.solve(np.eye(len(holes)) - some @ some.T, some @ pull)
        else:  # the same, with an equation for each direction
            means = some @ np.linalg.solve(np.eye(len(pull)) - some.T @ some, pull)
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
