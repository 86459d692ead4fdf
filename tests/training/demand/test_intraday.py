import numpy as np
import pytest

from training.demand.intraday import corrections_kwh


@pytest.mark.parametrize(("lasting", "expected"), [(1, 1), (0, 0)])
def test_todays_error_is_carried_on_only_as_far_as_past_errors_lasted(lasting, expected):
    rng = np.random.default_rng(0)
    past = lasting * rng.normal(size=(100, 14, 1)) + 0.3 * rng.normal(size=(100, 14, 50))
    today = np.ones((100, 50))
    today[:, 20:] = 99  # not read yet
    change = corrections_kwh(past, today, 20)
    assert (change[:, :20] == 0).all()
    assert change[:, 20:].mean() == pytest.approx(expected, abs=0.1)
