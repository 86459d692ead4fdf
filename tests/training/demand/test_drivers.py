from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from features.calendar import DAY
from features.sun import clear_sky_w_m2
from tests.training.demand.panels import EVENING, habits, panel_of
from training.demand.custom import CustomDesign
from training.demand.designs import DESIGNS
from training.demand.drivers import split_forecast

LEARNERS = [DESIGNS["regression"], DESIGNS["combined"], CustomDesign("own", Ridge(0.01), {})]
each_learner = pytest.mark.parametrize("design", LEARNERS, ids=lambda design: design.name)


def homes(days, *, weekend=0, heating=0, panels=0):
    """Four homes whose last day is cold and dull, and what each driver adds to a home's day."""
    rng, is_weekend = np.random.default_rng(0), np.arange(days) % 7 >= 5
    temp_c = np.append(rng.uniform(4, 14, days - 1), 3)
    share = np.append(rng.uniform(0.3, 1, days - 1), 0.2)
    factor = 1 + weekend * is_weekend + heating * (9 - temp_c)
    plain = panel_of(habits(4, days, 0.05) * factor[:, None], first=date(2024, 6, 3), temp_c=temp_c)
    ghi = share[None, :, None].astype("f4") * clear_sky_w_m2(plain.calendar, plain.days)
    panel = replace(plain, kwh=plain.kwh - panels * ghi, weather=plain.weather | {"ghi_w_m2": ghi})
    lost = np.nansum(ghi[0, -16:-2].mean(axis=0) - ghi[0, -1])
    return panel, [EVENING.sum() * weekend, EVENING.sum() * heating * 6, panels * lost]


def split(name, days, **drivers):
    design = DESIGNS.get(name, LEARNERS[-1])
    panel, true_kwh = homes(days, **drivers)
    day = panel.days[-1]
    fit = design.fit(panel.between(panel.first_day, day - 2 * DAY), 2)
    parts = split_forecast(fit, panel, day, fit.predict(panel, day, day)[:, 0])
    return np.nansum(parts, axis=2).mean(axis=0)[1:], true_kwh


@each_learner
@pytest.mark.parametrize("driver", [{"weekend": 0.5}, {"heating": 0.05}, {"panels": 0.001}])
def test_what_moved_the_day_is_put_down_to_its_own_driver(design, driver):
    found, true_kwh = split(design.name, 56, **driver)
    np.testing.assert_allclose(found, true_kwh, atol=0.25 * max(true_kwh))


def test_bl01_knows_the_calendar_and_nothing_else():
    (calendar, *others), true_kwh = split("bl01", 56, weekend=0.5)
    assert calendar == pytest.approx(true_kwh[0], rel=0.05)
    assert others == [0, 0]


def test_an_ordinary_working_day_owes_nothing_to_the_calendar():
    (calendar, *_), _ = split("combined", 52, weekend=0.5)
    assert abs(calendar) < 0.02 * EVENING.sum()
