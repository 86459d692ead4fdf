import numpy as np
import pytest

from tests.training.demand.panels import EVENING, forecast, habits, panel_of
from training.demand.designs import DESIGNS

REGRESSION = DESIGNS["regression"]


@pytest.mark.parametrize(("coldest_c", "today_c", "slope"), [(0, 1, -0.04), (20, 31, 0.04)])
def test_it_learns_heating_and_cooling(coldest_c, today_c, slope):
    temp_c = np.append(np.random.default_rng(0).uniform(coldest_c, coldest_c + 12, 55), today_c)
    factor = 1 + slope * (temp_c - coldest_c - 6)
    kwh = forecast(REGRESSION, panel_of(habits(8, 56) * factor[:, None], temp_c=temp_c))
    assert np.nansum(kwh) == pytest.approx(8 * EVENING.sum() * 1.2, rel=0.03)


def test_it_learns_that_weekends_differ():
    factor = np.where(np.arange(42) % 7 >= 5, 1.5, 1)
    kwh = forecast(REGRESSION, panel_of(habits() * factor[:, None]))
    assert np.nansum(kwh) == pytest.approx(4 * EVENING.sum() * 1.5, rel=0.04)


def test_a_new_home_borrows_the_portfolios_response_to_cold():
    temp_c = np.append(np.random.default_rng(0).uniform(3, 13, 38), [12, 12, 12, 2])
    kwh = habits(8) * (1 + 0.04 * (12 - temp_c))[:, None]
    kwh[0, :38] = np.nan
    baseline = forecast(REGRESSION, panel_of(kwh, temp_c=temp_c))
    assert np.nansum(baseline[0]) == pytest.approx(1.4 * EVENING.sum(), rel=0.1)


def test_the_recent_design_follows_a_step_sooner():
    kwh = habits()
    kwh[:, -5:] *= 1.5
    slow, quick = (
        np.nansum(forecast(DESIGNS[name], panel_of(kwh))) for name in ("bl01", "regression-recent")
    )
    assert slow < 4 * EVENING.sum() * 1.35 < quick
