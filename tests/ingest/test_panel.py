import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from spillwatch.ingest.panel import to_panel
from spillwatch.records import Observations

NAN = np.nan
KINDS = {"A": "prices", "B": "prices", "C": "returns"}


def observations(values):
    dates = pd.bdate_range("2020-01-06", periods=len(values))
    return Observations(pd.DataFrame(values, dates, list(KINDS)), KINDS)


def test_a_holiday_is_missing_and_the_next_return_spans_it():
    data = observations(
        [[100, NAN, NAN], [110, 50, 1], [NAN, 55, NAN], [121, 44, 2], [NAN, 44, NAN]]
    )
    panel = to_panel(data, list(KINDS), data.values.index[-1])
    up, down = 100 * np.log(1.1), 100 * np.log(0.8)
    np.testing.assert_allclose(
        panel.returns, [[up, NAN, 1], [NAN, up, NAN], [up, down, 2], [NAN, 0, NAN]]
    )
    assert panel.spans.T.tolist() == [[1, 1, 2, 1, 2], [1, 1, 1, 1, 1], [1, 1, 1, 1, 1]]
    assert list(panel.dates) == list(data.values.index[1:])


@given(arrays(float, (12, 3), elements=st.sampled_from([NAN, 1.0, 2.0, 3.5])), st.integers(0, 11))
def test_an_earlier_panel_is_the_start_of_a_later_one(values, row):
    data = observations(values)
    early, late = (to_panel(data, list(KINDS), data.values.index[end]) for end in (row, -1))
    days = len(early.dates)
    np.testing.assert_array_equal(early.returns, late.returns[:days])
    np.testing.assert_array_equal(early.spans[:days], late.spans[:days])
    assert (late.spans >= 1).all()
