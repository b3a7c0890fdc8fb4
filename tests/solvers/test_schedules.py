import pytest

from mrrecon.solvers.schedules import ramp, staircase


def test_ramp_is_geometric_and_leaves_half_the_iterations_at_its_stop():
    assert ramp(1, 1000, 6) == pytest.approx([1, 10, 100, 1000, 1000, 1000])
    assert ramp(1, 1000, 1) == [1000]


def test_staircase_multiplies_until_its_stop():
    assert staircase(1, 20, factor=3, every=2, iterations=9) == [1, 1, 3, 3, 9, 9, 20, 20, 20]


def test_long_staircase_does_not_overflow():
    assert staircase(1, 1e6, factor=10, every=1, iterations=1000)[-1] == 1e6
