"""The regional model, as the cycle runs it."""

import hashlib
import logging
from datetime import date

import numpy as np
import pandas as pd

from spillwatch.errors import InputError
from spillwatch.ingest import series
from spillwatch.ingest.market_data import MarketData
from spillwatch.monitor.models.periodic.model import PeriodicModel
from spillwatch.monitor.models.protocol import Sample
from spillwatch.monitor.models.regional.settings import Regional

_STALE = 3  # times a driver's median wait for a value
_log = logging.getLogger(__name__)


class RegionalModel(PeriodicModel):
    """A sample's ``prepared`` has the drivers as they were known, after a column of ones."""

    def select(self, data: MarketData, day: date) -> Sample:
        """It begins when every driver has. A revised driver counts as a corrected return."""
        sample, own = super().select(data, day), self.config[Regional]
        if not own.drivers:
            return sample
        stored = series.indicators(data.rates, own.drivers, f"{self.name}.drivers")
        known, ages = series.known_on(
            stored, pd.DatetimeIndex(sample.returns.index), own.driver_lag
        )
        returns, known = sample.returns[begun := known.notna().all(axis=1)], known[begun]
        if returns.count().min() < own.fewest_returns:
            raise InputError(
                f"{self.name}.drivers: all are known in only {returns.count().min()} of the "
                f"{own.fewest_returns} periods that each market needs"
            )
        for name in known.columns[known.nunique() < 2]:
            raise InputError(f"{self.name}.drivers: {name!r} never varies")
        for name in known.columns:
            usual = np.median(
                np.diff(stored[name].dropna().index.to_numpy()) / np.timedelta64(1, "D")
            )
            if (age := ages[name].iloc[-1]) > own.driver_lag + 7 + _STALE * usual:
                _log.warning("%s on %s: the driver %s is %d days old", self.name, day, name, age)
        drivers = np.column_stack([np.ones(len(known)), known])
        now, before = (self.describe(returns.iloc[:end], data) for end in (None, -1))
        for about, values in (now, drivers), (before, drivers[:-1]):
            about["returns"] += hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()
        return Sample(day, returns, now, before, drivers)


MODEL = RegionalModel
