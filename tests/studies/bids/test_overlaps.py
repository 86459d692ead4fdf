import numpy as np
import pandas as pd
import pytest

from market.settlement.stacking import allot
from studies.bids.overlaps import PriorClaim


@pytest.mark.parametrize("accepted_kwh", [0.25, 0.75, 3, np.nan])
def test_a_claim_takes_what_settlement_allots_from_the_shared_homes(accepted_kwh):
    steps = pd.DataFrame({"net_kwh": [0.5, 0.4, 0.3], "step": 0, "is_shared": [0, 1, 1]})
    settled_kwh = allot(steps, np.zeros(3), np.array([accepted_kwh]))[1:].sum()
    claim = PriorClaim("bl01", False, np.ones(1), np.nan_to_num([accepted_kwh], nan=np.inf))
    taken_kwh = claim.taken_kwh(1, np.array([[0.5]]), np.array([[0.7]]), np.zeros(1))
    assert taken_kwh.item() == pytest.approx(settled_kwh)


def test_homes_that_go_the_wrong_way_make_a_claim_take_more_from_the_rest():
    claim, net_kwh = PriorClaim("bl01", False, np.ones(1), np.ones(1)), np.array([[2.0]])
    quiet, noisy = (claim.taken_kwh(1, 0 * net_kwh, net_kwh, np.array([use])) for use in (0, 10))
    assert noisy > quiet == 1
