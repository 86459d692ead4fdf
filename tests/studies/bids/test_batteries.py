import numpy as np
import pytest

from studies.bids.batteries import added_kwh, added_paths_kwh
from tests.market.offers.making import frame, store

WINDOW = np.array([2, 3])


def battery(planned, usual=(0, 0, 0, 0), turn_down_kw=0):
    row = store([-3] * 4, [3] * 4, [1] * 4, [9] * 4, initial_state_kwh=1, slice_usual_kwh=[*usual])
    row |= {"first_period": 0, "slice_firm_min_kwh": [-3.0] * 4}
    return row | {"slice_kwh": planned, "turn_down_kw": turn_down_kw}


@pytest.mark.parametrize(
    ("row", "kwh"),
    [
        (battery([2, 2, 0, 0]), [2, 2]),  # what it holds above its reserve is spread, not repeated
        (battery([3, 3, 0, 0]) | {"slice_firm_min_kwh": [-1.0] * 4}, [1, 1]),
        (battery([2, 2, 0, 0], usual=[2, 2, -1, -2]), [0.5, 0.5]),  # the baseline has the rest
        (battery([2, 2, 0, 0], turn_down_kw=4), [0, 0]),  # the forecast has learned it all
        (battery([0, 0, 0, 0], usual=[1, 1, -1, -1]), [-1, -1]),  # empty, it gives less than usual
    ],
)
def test_a_battery_adds_only_what_no_one_has_counted(row, kwh):
    assert added_kwh(frame(row), WINDOW)[0] == pytest.approx(kwh)


def test_a_battery_that_is_often_offline_is_missing_from_as_many_paths():
    offers = frame(battery([0] * 4), battery([0] * 4)).assign(probability=[1, 0.75])
    paths_kwh = added_paths_kwh(offers, np.array([[1.0], [10.0]]), 2000)
    assert set(paths_kwh.ravel()) == {1, 11}
    assert paths_kwh.mean() == pytest.approx(8.5, abs=0.3)
