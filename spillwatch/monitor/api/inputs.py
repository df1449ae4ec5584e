"""The values that a result has been given so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import pandas as pd

from spillwatch.ingest.batch import Batch, overlay
from spillwatch.ingest.frames import from_frame
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.options import Scale
from spillwatch.ingest.series import as_stored
from spillwatch.records import Kind, Observations

Extremes = Sequence[pd.DataFrame | None]  # the highs and the lows


@dataclass(frozen=True)
class Inputs:
    """What a workspace would have stored."""

    stored: Observations
    kind: Kind
    scale: Scale
    maturity: float | None = None  # of yields
    indicators: Observations | None = None

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        kind: Kind,
        scale: Scale,
        force: bool,
        extremes: Extremes,
        maturity: float | None,
    ) -> Self:
        """The first values."""
        table = from_frame(data, kind, None, force, scale, extremes, maturity)
        return cls(Batch.of([table]).data, kind, scale, maturity)

    def plus(self, data: pd.DataFrame, force: bool, extremes: Extremes = ()) -> Self:
        """With later values, and corrections."""
        table = from_frame(data, self.kind, self.stored, force, self.scale, extremes, self.maturity)
        batch = Batch.of([table])
        batch.check_against(self.stored)
        if not force:
            batch.check_year(self.stored, pd.Timestamp(date.today()))
        return replace(self, stored=overlay(self.stored, batch.data))

    def beside(self, indicators: pd.DataFrame | None) -> Self:
        """With these too, or their later values."""
        if indicators is None:
            return self
        new = Batch.of([as_stored(from_frame(indicators, "indicator"))]).data
        return replace(self, indicators=overlay(self.indicators, new) if self.indicators else new)

    @property
    def data(self) -> MarketData:
        """As the models take it."""
        held = self.stored
        units = dict.fromkeys(held.kinds, f"{self.maturity:g} percent") if self.maturity else {}
        return MarketData(
            held.values, held.kinds, extremes=held.extremes, units=units, rates=self.indicators
        )
