"""The synchronization model, as the cycle runs it."""

from datetime import date

import pandas as pd

from spillwatch.ingest.market_data import MarketData
from spillwatch.ingest.periods import realised_volatility
from spillwatch.monitor.models.periodic.model import PeriodicModel
from spillwatch.monitor.models.protocol import Sample


class SynchronizationModel(PeriodicModel):
    """A sample's ``prepared`` has the realised volatilities, laid out like its returns."""

    def select(self, data: MarketData, day: date) -> Sample:
        """See `Model`."""
        sample, own = super().select(data, day), self.chosen(data).until(pd.Timestamp(day))
        realised = realised_volatility(own, self.settings.frequency).reindex_like(sample.returns)
        return sample._replace(prepared=realised.where(sample.returns.notna()).to_numpy())


MODEL = SynchronizationModel
