"""Tomorrow for the whole panel, in the form that the checkpoint keeps beside the posterior."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np

from spillwatch.estimators.books import Array, history
from spillwatch.estimators.books.moves import tamed
from spillwatch.ingest.market_data import MarketData
from spillwatch.records import LONGEST_SPAN, OUTLOOK, Checkpoint, JointForecast

_NARROW = 64  # markets; a wider panel's paths take half of the scenarios


@dataclass(frozen=True)
class Outlook:
    """Each scenario array has a row a market, of log returns in percent."""

    day: date
    markets: Sequence[str]
    seed: int
    full: Array
    calm: Array  # the same with no market in high exposure
    rest: Mapping[str, Array]  # see `of`
    # Under a specification that draws each book's scenarios anew, those of some columns.
    own_scenarios: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, forecast: JointForecast, seed: int) -> Self:
        """A new day's."""
        panel, every = forecast.panel, np.arange(len(forecast.panel.markets))
        full = forecast.scenarios(every)
        calm = forecast.with_and_without_contagion(every)[1] if forecast.is_one_set else full
        rest = {"spans": panel.spans[-1], "ahead": panel.ahead, "figures": forecast.figures}
        rest["is_one_set"] = np.array(forecast.is_one_set)
        own = None if forecast.is_one_set else forecast.scenarios
        day, rest = panel.dates[-1].date(), rest | dict(forecast.later())
        return cls(day, panel.markets, seed, full, calm, rest, own)

    @classmethod
    def stored(cls, checkpoint: Checkpoint, data: MarketData) -> Self | None:
        """The reverse of `arrays`, to seven digits. None for a checkpoint that has none."""
        names, arrays = {data.first_name(one): one for one in data.kinds}, checkpoint.arrays
        markets = [names.get(one, one) for one in checkpoint.description["markets"]]
        rest = {k.removeprefix(OUTLOOK): one for k, one in arrays.items() if k.startswith(OUTLOOK)}
        if not rest:
            return None
        full, excess, seed = (rest.pop(name) for name in ("full", "excess", "seed"))
        return cls(checkpoint.date, markets, int(seed), full, full - excess, rest)

    def arrays(self) -> dict[str, Array]:
        """For the checkpoint."""
        excess = np.empty(self.full.shape, np.float16)
        for row, full, calm in zip(excess, self.full, self.calm, strict=True):
            row[:] = full - calm
        own: dict[str, Array] = {
            "full": self.full.astype(np.float32),
            "excess": excess,
            "seed": np.array(self.seed),
        }
        return {OUTLOOK + name: one for name, one in (own | dict(self.rest)).items()}

    @cached_property
    def live(self) -> Array:
        """Whether each market has had a close lately."""
        return np.asarray(self.rest["spans"] - self.rest["ahead"] < LONGEST_SPAN)

    @property
    def ordinary(self) -> Array:
        """The scenarios as they would be if every market had closed today and did so tomorrow."""
        return self.rest.get("ordinary", self.full)

    @cached_property
    def covariance(self) -> tuple[Array, Array]:
        """Of `ordinary`, from a quarter of the scenarios, as `history.root_of` gives it."""
        return history.root_of(self.ordinary[:, : self.full.shape[1] // 4])

    @property
    def path_count(self) -> int:
        """For the longer horizons. Path i begins with scenario i."""
        return int(self.full.shape[1] // (1 if len(self.markets) <= _NARROW else 2))

    @cached_property
    def shuffled(self) -> tuple[Array, Array]:
        """`ordinary`, standardised and in random order, and its deviations."""
        order = np.random.default_rng([self.seed, 2]).permutation(self.full.shape[1])
        shocks, deviations = np.empty(self.full.shape, np.float32), np.empty(len(self.full))
        for market, row in enumerate(self.ordinary):
            deviations[market] = row.std(dtype=float)
            shocks[market] = (row[order] - row.mean(dtype=float)) / deviations[market]
        return shocks, deviations

    def paths(self, horizons: Collection[int], threads: int = 1) -> dict[int, Array]:
        """The log returns up to each, (markets, `path_count`)."""
        if not horizons:
            return {}
        from spillwatch.estimators.risk.panel import forward  # which loads the compiler

        names = self.rest.keys() & forward.Dynamics._fields
        dynamics = forward.Dynamics(**{name: self.rest[name] for name in names})
        spans = np.minimum(self.rest["spans"], LONGEST_SPAN)
        first, ahead = self.full[:, : self.path_count], self.rest["ahead"]
        shocks, deviations = self.shuffled[0], self.shuffled[1] / self.rest.get("widening", 1)
        found = forward.simulate(
            dynamics, first, spans, ahead, shocks, deviations, horizons, threads
        )
        return {days: tamed(one) for days, one in found.items()}
