from pathlib import PurePath

import numpy as np
import pandas as pd
import pytest

from spillwatch.ingest import files
from spillwatch.ingest.batch import Batch
from spillwatch.ingest.formats.unpack import origin_of
from spillwatch.ingest.names import Names
from spillwatch.ingest.options import Options


@pytest.fixture(scope="session")
def read():
    """A file's content as the table of values that would be stored."""

    def read(content, name="closes.csv", **options):
        content = content if isinstance(content, bytes) else content.encode()
        parcel = files.InputFile(origin_of(name, PurePath(name)), content, Options(**options))
        return Batch.of(files.read(parcel, Names([], {}), {})).data.values

    return read


@pytest.fixture(scope="session")
def quotes():
    """Made-up daily quotes, with a dividend half way."""

    def quotes(days=40, seed=0):
        generator = np.random.default_rng(seed)
        path = 1500 * np.exp(generator.normal(0, 0.003, days * 12).cumsum()).reshape(days, 12)
        frame = pd.DataFrame(
            {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]},
            index=pd.bdate_range("2020-02-10", periods=days, name="Date"),
        )
        frame["Adj Close"] = frame["Close"] * np.where(np.arange(days) < days // 2, 0.97, 1)
        return frame.round(2).assign(Volume=generator.integers(10**7, 10**8, days))

    return quotes
