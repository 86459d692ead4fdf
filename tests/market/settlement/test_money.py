import numpy as np

from market.settlement.money import apportion_pence, round_to_pence


def test_half_a_penny_rounds_up_and_shares_keep_their_total():
    assert round_to_pence(np.array([0.145, 1.005, 0.1449])).tolist() == [15, 101, 14]
    assert apportion_pence(np.array([0.014, 0.014, 0.012, -0.01])).tolist() == [2, 1, 1, -1]
