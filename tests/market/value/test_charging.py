import numpy as np
import pandas as pd
import pytest

from market.value.charging import session_metrics
from tests.market.offers.making import MINUTE, START, prices


@pytest.mark.parametrize(
    ("stay_minutes", "paused", "expected"),
    [
        (130, 0, [0, 90, 100, 0]),
        (130, 1, [60, 90, 100, 0]),
        (130, 2, [90, 90, 100, 0]),
        (85, 2, [45, 75, 0, 50]),
    ],
)
def test_only_energy_that_the_car_got_saves_anything(stay_minutes, paused, expected):
    """It plugs in at 00:20, and needs 1 MWh in half an hour."""
    start = START + 20 * MINUTE
    session = {"start": start, "end": start + stay_minutes * MINUTE, "kwh": 1000, "hours": 0.5}
    market = prices([100, 100, 40, 10, 100])
    result = session_metrics(pd.DataFrame([session]), np.arange(48)[None] < paused, market)
    names = ["realised", "perfect", "charged_pct", "missed_pct"]
    assert [result[name] for name in names] == pytest.approx(expected)
