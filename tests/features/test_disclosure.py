from itertools import combinations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from features.disclosure import releasable


def shown(homes, *totals):
    return list(releasable(np.array(totals, bool), np.array(homes, float), 5))


def test_a_small_group_takes_another_with_it():
    everyone, a, b, small = [1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]
    assert shown([50, 20, 2], everyone, a, b, small) == [True, True, False, False]


def test_small_groups_that_are_enough_together_hide_each_other():
    assert shown([50, 3, 3], [1, 1, 1], [1, 0, 0], [0, 1, 0]) == [True, True, False]


def test_a_sliver_between_a_zone_and_a_group_hides_neither_unless_it_can_be_found():
    everyone, group, zone = [1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 1, 0]
    assert shown([30, 2, 30, 30], everyone, group, zone) == [True, True, True]
    assert shown([30, 2, 30, 30], group, [1, 0, 0, 0]) == [True, False]


@settings(max_examples=200)
@given(arrays(bool, (7, 6), fill=st.nothing()), arrays(int, 6, elements=st.integers(1, 7)))
def test_no_mix_of_the_shown_totals_rests_on_too_few_homes(totals, homes):
    seen = totals[releasable(totals, homes.astype(float), 5)].astype(float)
    for size in range(1, 5):
        for few in map(list, combinations(range(6), size)):
            if homes[few].sum() < 5 and len(seen):
                # Some mix vanishes on all other cells only if the rank falls without these.
                rank = np.linalg.matrix_rank
                assert rank(np.delete(seen, few, axis=1)) == rank(seen)
