"""The spillover model, as the cycle runs it: on every stored date, unless it is told otherwise."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import periods
from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.panel import to_panel
from spillwatch.ingest.ranges import find_ranges
from spillwatch.monitor.models.periodic.model import PeriodicModel
from spillwatch.monitor.models.protocol import Sample
from spillwatch.monitor.models.spillover.settings import Spillover


class SpilloverModel(PeriodicModel):
    """A sample's ``prepared`` has the days that each return covers, or is None for volatilities."""

    def dates(self, data: MarketData, until: date | None, today: date) -> list[date]:
        """See `Model`."""
        if self.config[Spillover].frequency != "daily":
            return super().dates(data, until, today)
        self.settings.check_names(self.name, data.kinds)
        last, values = min(until or date.max, today + timedelta(days=1)), self.chosen(data).values
        days = pd.DatetimeIndex(values.index[values.notna().any(axis=1)]).date
        return [day for day in days if day <= last]

    def is_later(self, day: date, other: date | None) -> bool:
        """See `Model`."""
        if self.config[Spillover].frequency != "daily":
            return super().is_later(day, other)
        return not other or day > other

    def select(self, data: MarketData, day: date) -> Sample:
        """Each window is solved anew, so no change to the data calls for a repair."""
        settings, chosen = self.config[Spillover], self.chosen(data).until(pd.Timestamp(day))
        order = [one for one in dict.fromkeys(settings.markets) if one in chosen.kinds]
        chosen, spans = chosen.only(order or [*chosen.kinds]), None
        if settings.on == "volatility":
            frame = self._log_ranges(chosen)
        elif settings.frequency == "daily":
            frame, spans = (panel := to_panel(chosen)).frame, panel.spans[:-1]
        else:
            frame = periods.period_returns(chosen, settings.frequency)
            spans = np.ones(frame.shape, int)
        if frame.empty:
            raise InputError(f"{self.name}: there are no {settings.on} up to {day}")
        definition = [settings.renamed(data.first_name).definition(), data.basis]
        about = {
            "settings": json.dumps(definition, sort_keys=True),
            "markets": [data.first_name(market) for market in frame.columns],
            "returns": "",
        }
        return Sample(frame.index[-1].date(), frame, about, about, spans)

    def _log_ranges(self, data: MarketData) -> pd.DataFrame:
        """Parkinson's variance is a multiple of the range's square, so in logs they are alike."""
        if not (ranges := find_ranges(data)):
            raise InputError(
                f'{self.name}: on = "volatility" needs highs and lows, and none are stored; ingest '
                "files that have them"
            )
        dates, frequency = data.values.index, self.config[Spillover].frequency
        high, low = (
            side.reindex(index=dates, columns=data.values.columns).where(np.isfinite(ranges.sizes))
            for side in data.extremes
        )
        if frequency != "daily":
            own = periods.labels(data, frequency)
            high, low = high.groupby(own).max(), low.groupby(own).min()
        found = np.log(np.log(high / low))
        return pd.DataFrame(found)[pd.DataFrame(found).notna().any(axis=1).cummax()]


MODEL = SpilloverModel
