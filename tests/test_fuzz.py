import pytest

from tests import fuzz

ONCE_FAILED = 1195, 5829, 38497


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_damaged_input_gives_a_result_or_a_refusal(parser):
    outcomes = {fuzz.attempt(parser, seed) for seed in [*range(200), *ONCE_FAILED]}
    assert outcomes == {"read", "refused"}
