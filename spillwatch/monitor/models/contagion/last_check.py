"""The last check of each market's forecast for its next close.

A market that fails gets the plain estimate in its figures and in its scenarios alike, so that
whatever is read from those agrees with what is published.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from spillwatch.estimators import plain
from spillwatch.estimators.books.moves import tamed
from spillwatch.estimators.plain import Array
from spillwatch.estimators.risk.levels import CUTS
from spillwatch.records import Panel, Replacement

KEY = "check.sizes"  # among a checkpoint's arrays


class Checked(NamedTuple):
    """As it may be published."""

    figures: Array  # as in `JointForecast`
    sizes: Array  # by market: the plain size of one that is replaced, and otherwise 0
    replacements: list[Replacement]

    @classmethod
    def of(cls, panel: Panel, risk: Array, quantiles: Array, live: Array) -> Self:
        """``risk`` and ``quantiles`` have the markets last. Only the ``live`` are published."""
        own, markets = risk.transpose(2, 0, 1), plain.Markets.of(*panel.arrays)
        causes = plain.faults(own, band := markets.figures(1))
        failed = live & np.array(causes, bool)
        sizes = np.where(failed, markets.sizes(1).plain, 0)
        figures = np.vstack([*risk, quantiles]).T
        figures[failed] = np.column_stack(
            [band.plain.reshape(len(own), -1), np.outer(sizes, plain.quantiles(CUTS))]
        )[failed]
        if not np.isfinite(figures).all():
            raise FloatingPointError("a forecast is not finite")
        replacements = [
            Replacement.of(1, causes[at], own[at], band.plain[at])._replace(
                market=panel.markets[at]
            )
            for at in np.flatnonzero(failed).tolist()
        ]
        return cls(figures, sizes, replacements)


def mended(scenarios: Array, sizes: Array) -> Array:
    """With a row for each of the ``sizes``, which are as in `Checked`."""
    if sizes.any():
        scenarios = scenarios.copy()
        for row in np.flatnonzero(sizes):
            ranked = sizes[row] * plain.shocks(scenarios.shape[1])
            scenarios[row] = plain.in_place_of(scenarios[row], ranked)
    return tamed(scenarios)


def mending(draw: Callable[[Array], Array], sizes: Array) -> Callable[[Array], Array]:
    """`JointForecast.scenarios`, `mended`."""
    return lambda markets: mended(draw(markets), sizes[markets])
