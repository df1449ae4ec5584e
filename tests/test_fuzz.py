import pytest

from tests import fuzz


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_damaged_input_gives_a_result_or_a_refusal(parser):
    outcomes = {fuzz.attempt(parser, seed) for seed in range(200)}
    assert outcomes == {"read", "refused"}
