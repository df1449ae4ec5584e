"""Exchange rates beside the markets' scenarios.

A rate's next return is its deviation times a shock. The shock is a regression on the markets'
shocks, which ties it to their scenarios, plus a multivariate t residual. All is weighted towards
recent days, so that two pegged currencies stay as close as they have been.
"""

from typing import NamedTuple

import numpy as np

from spillwatch.estimators.books import Array

WINDOW, FEWEST = 750, 60  # days
_FAST, _SLOW = 12, 100  # half-lives, in days
_RIDGE, _CLIP = 0.05, 6.0
_DEGREES = 4.5, 200.0


class Link(NamedTuple):
    """For some currencies in one base."""

    deviation: Array  # of tomorrow's log return, in percent
    usual: Array  # what that tends to
    slopes: Array  # (currencies, markets)
    root: Array  # of the residuals' covariance
    degrees: float

    def shocks(self, markets: Array, generator: np.random.Generator) -> Array:
        """With mean 0 and variance 1, for the markets' scenarios of any mean and size."""
        count, weights = markets.shape[1], self.slopes / (markets.std(axis=1) + 1e-12)
        normals = generator.standard_normal((len(self.root), count))
        spread = np.sqrt((self.degrees - 2) / generator.chisquare(self.degrees, count))
        found = weights.astype(markets.dtype) @ markets + self.root @ normals * spread
        found -= found.mean(axis=1, keepdims=True)
        return np.asarray(found / (found.std(axis=1, keepdims=True) + 1e-12))

    def deviation_on(self, day: int) -> Array:
        """Of that day's return; tomorrow is 1."""
        kept = 0.5 ** ((day - 1) / _FAST)
        return np.asarray(np.sqrt(kept * self.deviation**2 + (1 - kept) * self.usual**2))


def link(markets: Array, rates: Array) -> Link:
    """From one-day returns, (days, series), which are NaN where there is none."""
    returns = np.hstack([markets, rates])[-WINDOW:]
    seen, squares = np.isfinite(returns), np.nan_to_num(returns) ** 2
    age = np.subtract.outer(np.arange(len(returns)), np.arange(len(returns)))
    fast, slow = (
        weights @ squares / (weights @ seen + 1e-300)
        for life in (_FAST, _SLOW)
        for weights in [np.tril(0.5 ** (np.abs(age) / life))]
    )
    deviations, known = np.sqrt((fast + slow) / 2), seen[1:] & (seen.cumsum(axis=0)[:-1] >= 20)
    shocks = np.clip(np.nan_to_num(returns[1:]) / (deviations[:-1] + 1e-12), -_CLIP, _CLIP) * known
    weighted = shocks * np.sqrt(0.5 ** (age[-1, 1:] / _SLOW))[:, None]
    weighted, split = weighted / (np.linalg.norm(weighted, axis=0) + 1e-12), markets.shape[1]
    theirs, own = weighted[:, :split], weighted[:, split:]
    if split <= len(theirs):
        slopes = np.linalg.solve(theirs.T @ theirs + _RIDGE * np.eye(split), theirs.T @ own)
    else:  # the same, with an equation for each day
        slopes = theirs.T @ np.linalg.solve(theirs @ theirs.T + _RIDGE * np.eye(len(theirs)), own)
    rest = own.T @ own - (fitted := theirs @ slopes).T @ fitted
    sizes, directions = np.linalg.eigh(rest)
    root = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
    days, second, fourth = (np.sum(one, axis=0)[split:] for one in (known, shocks**2, shocks**4))
    kurtosis = (days * fourth / (second**2 + 1e-300))[(days >= FEWEST) & (second > 0)]
    excess = max(float(np.median(kurtosis)) - 3 if len(kurtosis) else 1.5, 1e-9)
    degrees = float(np.clip(4 + 6 / excess, *_DEGREES))
    return Link(deviations[-1, split:], np.sqrt(slow[-1, split:]), slopes.T, root, degrees)
