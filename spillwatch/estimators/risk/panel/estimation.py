"""The forecaster's coefficients: the scale, then the leads, the scale again, and the shapes."""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators import roots
from spillwatch.estimators.kernels.lanes import Array
from spillwatch.estimators.risk import skew_t
from spillwatch.estimators.risk.panel.features import Features, across, recent_mean
from spillwatch.estimators.risk.panel.priors import Priors

LEVEL_PRECISION = 500.0
DEGREES = 8.0  # of the t likelihood that the scale is estimated under; the shock's own follow
CORRELATION_LIFE = 30
RENEWAL = 20  # days between estimates
_INFORMATION = 2 * DEGREES / (DEGREES + 3)  # of one return about its log scale
_LEAD_PRECISIONS = np.geomspace(10, 1e6, 26)
_MOST_STEPS = 100
_WHOLE, _TRUSTED = 0.75, 500  # a share of the panel's days; a number of returns
EACH_MARKET = np.empty((0, 0))  # as the directions: the leads are from the markets themselves


class Coefficients(NamedTuple):
    """All that is estimated."""

    scale: Array  # for `Features.own`, and then for `Features.shared`
    levels: Array  # (markets,): each one's own addition to the log scale
    leads: Array  # (directions, markets): from yesterday's moves, by row, to today's shocks
    shock: Array  # a `SkewT`, for every market's shock
    common: Array  # a `SkewT`, for the mean shock over its recent size
    directions: Array = EACH_MARKET  # or in a wide panel, (markets, directions)

    def led(self, moves: Array) -> Array:
        """What these `Features.moves` say of the next shocks."""
        return np.asarray(_along(moves, self.directions) @ self.leads)

    def scales(self, features: Features) -> Array:
        """(days, markets): each row is for the day after."""
        scales = np.exp(features.log_scale(self.scale) + self.levels)
        return np.asarray(np.clip(scales, *features.bounds()))


def estimate(features: Features, priors: Priors) -> Coefficients:
    """From the one-day returns of the typical markets."""
    following = np.full(features.daily.shape, np.nan)
    counted = features.single[1:] & features.typical[:-1]
    following[:-1] = np.where(counted, features.daily[1:], np.nan)

    scale, levels = fit_scale(features, following, priors)
    scales = np.exp(features.log_scale(scale) + levels)
    directions = EACH_MARKET
    if priors.directions and priors.directions < len(levels):
        directions = roots.leading(features.moves.T, priors.directions)
    moves = _along(features.moves, directions)
    leads = fit_leads(moves, following / scales)
    unforeseen = following - scales * (moves @ leads)
    scale, levels = fit_scale(features, unforeseen, priors, (scale, levels))
    if len(features.own) > len(priors.own):
        scale, levels = _towards_closes(features, unforeseen, priors, scale, levels)
    shocks = following / np.exp(features.log_scale(scale) + levels) - moves @ leads

    shock = skew_t.fit(shocks[np.isfinite(shocks)], priors.shock, priors.shape_weight)
    common = skew_t.fit(
        _common_shocks(shocks / shock.deviation), priors.common, priors.shape_weight
    )
    return Coefficients(scale, levels, leads, np.array(shock), np.array(common), directions)


def _along(moves: Array, directions: Array) -> Array:
    return moves @ directions if directions.size else moves


def _towards_closes(
    features: Features, following: Array, priors: Priors, scale: Array, levels: Array
) -> tuple[Array, Array]:
    """A weighted mean of these coefficients, and those of a fit without the rows on ranges."""
    own, shared = len(priors.own), len(priors.shared)
    closes = features._replace(own=features.own[:own], shared=features.shared[:shared])
    plain, plain_levels = fit_scale(closes, following, priors)
    padded = np.insert(plain, np.repeat([own, own + shared], len(features.own) - own), 0)
    share = priors.range_share
    return padded + share * (scale - padded), plain_levels + share * (levels - plain_levels)


def fit_scale(
    features: Features, following: Array, priors: Priors, start: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """The posterior mode of the coefficients and the markets' levels, by Fisher scoring.

    The log likelihood is concave in the log scale, so there is one mode.
    """
    seen, squares = np.isfinite(following), np.nan_to_num(following) ** 2
    own, shared, per_day = features.own, features.shared, seen.sum(axis=1)
    flat, size = own.reshape(len(own), -1), len(own) + len(shared)
    by_day = np.array([(row * seen).sum(axis=1) for row in own]) @ shared.T
    gram = np.block(
        [
            [np.array([flat @ (row * seen).ravel() for row in own]), by_day],
            [by_day.T, (shared * per_day) @ shared.T],
        ]
    )
    # The levels' block of the information is diagonal, and is solved out.
    cross = _INFORMATION * np.vstack([[(row * seen).sum(axis=0) for row in own], shared @ seen])
    diagonal = _INFORMATION * seen.sum(axis=0) + LEVEL_PRECISION
    information = _INFORMATION * gram + priors.precision * np.eye(size) - cross / diagonal @ cross.T

    centres = priors.centres(features)
    scale, levels = start or (centres, np.zeros(following.shape[1]))
    for _ in range(_MOST_STEPS):
        ratio = squares * np.exp(-2 * (features.log_scale(scale) + levels))
        score = ((DEGREES + 1) * ratio / (DEGREES + ratio) - 1) * seen
        slope = np.concatenate([flat @ score.ravel(), shared @ score.sum(axis=1)])
        slope -= priors.precision * (scale - centres)
        level_slope = score.sum(axis=0) - LEVEL_PRECISION * levels
        step = np.linalg.solve(information, slope - cross @ (level_slope / diagonal))
        level_step = (level_slope - step @ cross) / diagonal
        longest = max(np.abs(step).max(), np.abs(level_step).max())
        damping = min(1, 0.5 / max(longest, 1e-300))
        scale, levels = scale + damping * step, levels + damping * level_step
        if longest < 1e-5:
            break
    return scale, levels


def fit_leads(moves: Array, shocks: Array) -> Array:
    """A ridge regression for each market, with the penalty that its evidence favours.

    So a market that closes before the others gets its lead, and one with none gets next to nothing.
    Outliers are weighted down as under the t likelihood. The markets with a whole history share one
    design. Any other has its own, as its few days may have been far wilder than the rest. A lead
    counts in full only after two years, since one crash can make it up.
    """
    seen = np.isfinite(shocks)
    leads = _ridge(moves, shocks)
    for market in np.flatnonzero(seen.sum(axis=0) < _WHOLE * seen.any(axis=1).sum()):
        days = seen[:, market]
        leads[:, [market]] = _ridge(moves[days], shocks[days, market, None])
    return np.asarray(leads * np.minimum(seen.sum(axis=0) / _TRUSTED, 1))


def _ridge(moves: Array, shocks: Array) -> Array:
    seen, shocks = np.isfinite(shocks), np.nan_to_num(shocks)
    gain = (DEGREES + 1) / (DEGREES + 3)
    scores = (DEGREES + 1) * shocks / (DEGREES + shocks**2)
    sizes, directions = np.linalg.eigh(moves.T @ moves)
    pull = directions.T @ (moves.T @ scores)
    information = gain * np.maximum(sizes, 0)[:, None] * seen.sum(axis=0) / max(len(seen) - 1, 1)
    evidence = [
        (pull**2 / (information + precision) - np.log1p(information / precision)).sum(axis=0)
        for precision in _LEAD_PRECISIONS
    ]
    chosen = _LEAD_PRECISIONS[np.argmax(evidence, axis=0)]
    return np.asarray(directions @ (pull / (information + chosen)))


def _common_shocks(shocks: Array) -> Array:
    """The mean shock of each day, over the size that the recent correlations give it."""
    mean = across(shocks)
    share = recent_mean(mean**2, CORRELATION_LIFE)
    share /= recent_mean(across(shocks**2), CORRELATION_LIFE) + 1e-12
    usable = np.isfinite(mean) & (np.isfinite(mean).cumsum() > CORRELATION_LIFE)
    return np.asarray((mean[1:] / np.sqrt(share[:-1] + 1e-12))[usable[1:]])
