import numpy as np
import pytest

from benchmarks.worlds import ODD, simulate
from spillwatch.estimators.contagion.simulate import simulate as from_the_papers_model
from spillwatch.estimators.contagion.structure import MOST_GROUPS, find


def found(returns):
    return find(returns, np.ones(returns.shape, int))


@pytest.mark.parametrize("world", ["independent", "growth", "fat_tails", "decoupled_spells"])
@pytest.mark.parametrize(("days", "allowed"), [(60, 2), (2520, 0)])
def test_nothing_is_found_where_there_is_nothing_or_seldom_in_a_short_past(world, days, allowed):
    structures = (found(simulate(world, seed % 2 == 0, seed).returns[:days]) for seed in range(10))
    assert sum(one.groups > 0 or one.lag.any() for one in structures) <= allowed


def test_loadings_that_wander_together_make_no_group(generator):
    for _ in range(3):
        assert not found(from_the_papers_model(19, 7852, generator).returns).groups


@pytest.mark.parametrize(("size", "groups"), [(2, 0), (3, 1)])
def test_a_loose_tie_makes_a_group_of_three_but_not_of_two(generator, size, groups):
    returns = generator.normal(size=(5000, 1)) + generator.normal(size=(5000, 12))
    returns[:, :size] += 0.7 * generator.normal(size=(5000, 1))  # a correlation of a third
    assert found(returns).groups == groups


def test_a_region_is_one_group_in_any_unit_and_with_a_late_start():
    returns = simulate("region", True, 0).returns
    returns[:, 0] *= 10
    returns[:1500, 3] = np.nan
    structure = found(returns)
    np.testing.assert_array_equal(structure.group, ODD - 1)
    assert structure.loading[ODD].mean() == pytest.approx(1) and not structure.loading[~ODD].any()
    assert 5 < structure.loading[0] / structure.loading[6] < 20


def test_early_closers_get_a_lag():
    lag = found(simulate("early", True, 0).returns).lag
    assert (lag[ODD] > 0.3).all() and not lag[~ODD].any()  # the sampler finds its size


def test_the_groups_are_bounded_in_number(generator):
    sectors = generator.normal(size=(1500, 12)).repeat(4, axis=1)
    returns = generator.normal(size=(1500, 1)) + sectors + generator.normal(size=sectors.shape)
    assert np.bincount(found(returns).group + 1)[1:].tolist() == [4] * MOST_GROUPS


def test_twins_opposites_and_markets_that_never_meet_leave_it_finite():
    returns = simulate("independent", False, 0).returns[:400]
    returns[:, 1], returns[:, 2] = returns[:, 0], -returns[:, 3]
    returns[:200, 4] = returns[200:, 5] = np.nan
    structure = found(returns)
    assert np.isfinite([structure.loading, structure.lag]).all()
    assert structure.group[0] == structure.group[1] >= 0
