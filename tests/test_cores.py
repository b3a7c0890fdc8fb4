"""Work on one slice is shared among spare cores without changing its outcome."""

from threading import Barrier

import pytest

from mrrecon.cores import core_count, parallel_list, using_cores


@pytest.mark.parametrize("cores", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 3, 40])
def test_outcomes_come_in_order(cores, count):
    with using_cores(cores):
        assert parallel_list(lambda number: -number, range(count)) == [-number for number in range(count)]


def test_the_error_is_that_of_the_first_item_and_later_items_are_not_begun():
    both, begun = Barrier(2, timeout=60), []

    def fail(number):
        begun.append(number)
        both.wait()
        raise ValueError(f"item {number}")

    with using_cores(2), pytest.raises(ValueError, match="item 0"):
        parallel_list(fail, range(10))
    assert sorted(begun) == [0, 1]


def test_nested_work_has_the_spare_cores_only_if_no_other_item_has_them():
    with using_cores(2):
        assert parallel_list(lambda _: core_count(), range(4)) == [1] * 4
        assert parallel_list(lambda _: core_count(), range(1)) == [2]
