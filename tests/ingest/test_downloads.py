"""Whatever the mix of layouts and faults, a file gives its own returns or a refusal."""

import numpy as np
import pytest

from spillwatch.errors import InputError
from spillwatch.ingest.identity import check_same_series
from tests.ingest.downloads import download

# What a file may be refused for, since it does leave that in doubt.
DOUBTS = "--date-order", "--decimal", "for day numbers such as 43902 --date-column"


def returns(closes):
    return (
        closes.apply(lambda close: 100 * np.log(close.dropna()).diff())
        .dropna(how="all")
        .sort_index(axis=1)
    )


def check(read, seeds):
    refused = 0
    for seed in seeds:
        file = download(seed)
        try:
            found = returns(read(file.content, file.name).rename(columns=str.upper))
        except InputError as error:
            assert any(flag in str(error) for flag in DOUBTS), (seed, file.habits, error)
            refused += 1
            continue
        expected = returns(file.closes)
        assert (list(found), list(found.index)) == (list(expected), list(expected.index)), seed
        np.testing.assert_allclose(found, expected, atol=1e-4, err_msg=f"{seed} {file.habits}")
    assert refused <= 0.05 * len(seeds)


def test_known_prices_give_their_returns_or_a_named_doubt(read):
    check(read, range(120))


@pytest.mark.slow
def test_the_same_for_thousands(read):
    check(read, range(120, 5000))


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_two_instruments_under_one_file_name_are_told_apart(read, seed):
    files = (download(own, "HistoricalQuotes.csv", markets=1) for own in (seed, seed + 1))
    try:
        first, second = (read(file.content, file.name) for file in files)
    except InputError as error:
        assert any(flag in str(error) for flag in DOUBTS)
        return
    second *= first.iloc[0, 0] / second.iloc[0, 0]  # so that their levels do not give them away
    with pytest.raises(InputError, match="another series under the same name"):
        check_same_series(second, first, "prices", lambda market, day: market)
