"""The warning that one poor link holds a whole max-min network down."""

import pytest

from testbed.networks import drop, solve


def with_a_shadowed_user():
    network = drop()
    network["gains"]["cu_to_bs"][0][3] -= 35
    return network


def about_the_level(result):
    return [warning for warning in result.warnings if warning.startswith("max_min")]


@pytest.mark.parametrize("optimize", ["data", "tied"])
def test_it_names_the_link_and_the_ways_out(optimize):
    (warning,) = about_the_level(solve(with_a_shadowed_user(), optimize=optimize))
    assert "set by cellular user 'ue3'" in warning
    assert all(way in warning for way in ("proportional_fair", "min_se", "admission"))


def test_each_way_out_ends_it():
    network = with_a_shadowed_user()
    fair = solve(network, objective="proportional_fair")
    admitted = solve(network | {"min_se": 0.5}, admission=True)
    for result in (fair, admitted):
        assert result.summary.sum_se > 50
        assert not about_the_level(result)


def test_strict_does_not_refuse_it_as_it_is_about_the_result():
    assert about_the_level(solve(with_a_shadowed_user(), strict=True))


@pytest.mark.parametrize("setup", [{}, {"shadowing_db": 8, "strongest_cell": True}])
def test_ordinary_drops_get_none(setup):
    assert not any(about_the_level(solve(drop(seed, **setup))) for seed in range(30))


def test_a_network_that_is_as_poor_at_full_power_gets_none():
    result = solve(drop(pairs=0) | {"sinr_offset_db": -40})
    assert max(result.cellular_users.se) < 0.01
    assert not about_the_level(result)
