"""Who sends to whom: each market's forecast variance, split by the market whose shock it is."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from spillwatch.estimators.books import Array
from spillwatch.estimators.spillover.autoregression import (
    Shrinkage,
    Var,
    centred,
    moving_products,
    plain,
    stacked,
)

PLAIN_WIDTH = 25  # markets, up to which the VAR is plain least squares
_BLOCK = 5  # days that share a weight in a replication
_CELLS, _RUN = 120_000, 100  # of the matrices, and the windows, that are solved at once
_SQUARINGS = 8


class Form(NamedTuple):
    """A ``horizon`` of 10 counts the responses at lags 0 to 9."""

    lags: int
    horizon: int
    method: Literal["generalized", "cholesky"]

    def fewest_days(self, markets: int) -> int:
        """In a window. The shocks need more of them than there are markets, or else shrinkage."""
        return self.lags + 10 + (markets * (self.lags + 1) if markets <= PLAIN_WIDTH else 30)


class Tables(NamedTuple):
    """For each window."""

    shares: Array  # (windows, receivers, senders), in percent; each row sums to 100
    explosive: Array  # whether a root is 1 or more in size
    redundant: Array  # (windows, markets): it follows from the others, so the shares mean nothing


def directional(shares: Array) -> dict[str, Array]:
    """The measures of ``shares``, each with a last axis for its subjects."""
    own = np.einsum("...ii->...i", shares)
    sent, received = shares.sum(axis=-2) - own, shares.sum(axis=-1) - own
    total = received.mean(axis=-1, keepdims=True)
    return {"total": total, "to_others": sent, "from_others": received, "net": sent - received}


def rolling(values: Array, window: int, ends: Array, form: Form) -> Iterator[Tables]:
    """On the windows of ``values``, (days, markets), whose last rows are ``ends``, in batches."""
    markets, rows = values.shape[1], stacked(values, form.lags)
    length, is_plain = window - form.lags, markets <= PLAIN_WIDTH
    batch = max(min(_CELLS // rows.shape[1] ** 2, _RUN), 1) if is_plain else 1
    for own in np.split(ends, np.flatnonzero(np.diff((ends - ends[0]) // batch)) + 1):
        span = rows[own[0] + 1 - window : own[-1] + 1 - form.lags]
        if is_plain:
            gram = moving_products(span, length)
            found, collinear = plain(gram if len(own) == len(gram) else gram[own - own[0]], markets)
            redundant = np.asarray(collinear.reshape(len(own), -1, markets).any(axis=1))
        else:
            span = centred(span[None])[0]
            found = Shrinkage.of(span, markets).fit(span, markets)
            redundant = np.zeros((1, markets), bool)
        yield Tables(_shares(found, form), _is_explosive(found.slopes), redundant)


def replications(
    values: Array, form: Form, count: int, generator: np.random.Generator
) -> Iterator[Array]:
    """The shares of one window, with its days weighted at random, a few at a time alike."""
    markets, rows = values.shape[1], stacked(values, form.lags)[None]
    draws = generator.exponential(size=(count, -(-rows.shape[1] // _BLOCK) + 1))
    blocks = (np.arange(rows.shape[1]) + generator.integers(_BLOCK, size=(count, 1))) // _BLOCK
    weights = np.take_along_axis(draws, blocks, 1)
    if markets <= PLAIN_WIDTH:
        for own in np.array_split(weights, min(count, -(-count * rows.size // _CELLS))):
            weighted = centred(rows, own)
            yield from _shares(plain(weighted.mT @ weighted, markets)[0], form)
        return
    shrinkage = Shrinkage.of(centred(rows)[0], markets)
    for own in weights:
        found = shrinkage.fit(centred(rows, own[None])[0].astype(np.float32), markets)
        yield _shares(found, form)[0]


def _shares(var: Var, form: Form) -> Array:
    """The generalized form's divisor is the same along a row, and so cancels."""
    if form.method == "cholesky":
        response = np.linalg.cholesky(var.covariance)
    else:
        response = var.covariance / np.sqrt(np.einsum("wii->wi", var.covariance))[:, None]
    markets, squares = response.shape[1], response**2
    quiet, negligible = 0, np.finfo(squares.dtype).eps * squares.max(axis=2).min()
    recent = response  # the latest responses, stacked as the lags are
    for _ in range(form.horizon - 1):
        response = var.slopes[..., : recent.shape[1]] @ recent
        squares += (added := response**2)
        quiet = quiet + 1 if added.max() < negligible else 0
        if quiet == form.lags:
            break
        recent = np.concatenate([response, recent[:, : (form.lags - 1) * markets]], axis=1)
    return np.asarray(100 * squares / squares.sum(axis=2, keepdims=True))


def _is_explosive(slopes: Array) -> Array:
    """A power of the companion with a norm under 1 proves stability, and is far quicker."""
    count, markets, size = slopes.shape
    companion = np.tile(np.eye(size, k=-markets, dtype=np.float32), (count, 1, 1))
    companion[:, :markets] = slopes
    power, doubtful, found = companion, np.arange(count), np.zeros(count, bool)
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_SQUARINGS):
            power = power @ power
            kept = ~(np.einsum("wij,wij->w", power, power) < 1)
            power, doubtful = power[kept], doubtful[kept]
    found[doubtful] = np.abs(np.linalg.eigvals(companion[doubtful])).max(axis=1, initial=0) >= 1
    return found
