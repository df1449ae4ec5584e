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
from spillwatch.records import Kind, Observations

Extremes = Sequence[pd.DataFrame | None]  # the highs and the lows


@dataclass(frozen=True)
class Inputs:
    """What a workspace would have stored."""

    stored: Observations
    kind: Kind
    scale: Scale

    @classmethod
    def of(
        cls, data: pd.DataFrame, kind: Kind, scale: Scale, force: bool, extremes: Extremes = ()
    ) -> Self:
        """The first values."""
        return cls(
            Batch.of([from_frame(data, kind, None, force, scale, extremes)]).data, kind, scale
        )

    def plus(self, data: pd.DataFrame, force: bool, extremes: Extremes = ()) -> Self:
        """With later values, and corrections."""
        batch = Batch.of([from_frame(data, self.kind, self.stored, force, self.scale, extremes)])
        batch.check_against(self.stored, date.today())
        return replace(self, stored=overlay(self.stored, batch.data))

    @property
    def data(self) -> MarketData:
        """As the models take it."""
        return MarketData(self.stored.values, self.stored.kinds, extremes=self.stored.extremes)
