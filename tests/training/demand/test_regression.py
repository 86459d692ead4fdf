import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.sun import clear_sky_w_m2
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


def in_the_sun(share, **weather):
    """Eight homes for 56 days, of which the first four have panels that give `share` of a clear
    day's output."""
    plain = panel_of(habits(8, 56), first=date(2024, 4, 8))
    clear = clear_sky_w_m2(plain.calendar, plain.days)
    kwh = plain.kwh.copy()
    kwh[:4] -= share[:, None] * clear / 500
    by_day = {name: values[None, :, None] + 0 * clear for name, values in weather.items()}
    if not weather:
        by_day["ghi_w_m2"] = share[None, :, None] * clear
    return replace(plain, kwh=kwh, weather=plain.weather | by_day)


def daily_errors_kwh(panel):
    return np.nansum(forecast(REGRESSION, panel) - panel.kwh[:, -1], axis=1)


CLOUD_PCT = np.append(np.random.default_rng(0).uniform(0, 100, 55), 100)
CLEARNESS = 1 - 0.75 * (CLOUD_PCT / 100) ** 3.4


@pytest.mark.parametrize("weather", [{}, {"cloud_pct": CLOUD_PCT}])
def test_a_dull_day_is_foreseen_for_the_homes_with_panels_alone(weather):
    panel = in_the_sun(CLEARNESS, **weather)
    assert np.abs(daily_errors_kwh(panel)).max() < 1.2
    assert daily_errors_kwh(replace(panel, weather={"temp_c": panel.temp_c}))[:4].max() < -10


def test_with_no_irradiance_panels_follow_the_sun_across_a_clock_change():
    plain = panel_of(habits(noise=0), first=date(2024, 2, 21))
    panel = replace(plain, kwh=plain.kwh - clear_sky_w_m2(plain.calendar, plain.days) / 250)

    def error_kwh(design):
        return np.nansum(np.abs(forecast(design, panel) - panel.kwh[:, -1]))

    assert error_kwh(REGRESSION) < error_kwh(DESIGNS["bl01"]) / 3


def test_with_no_irradiance_the_coming_of_spring_is_counted_once():
    plain = panel_of(habits(days=70), first=date(2024, 1, 8))
    panel = replace(plain, kwh=plain.kwh - clear_sky_w_m2(plain.calendar, plain.days) / 250)
    twice = replace(REGRESSION, unused_terms=("past_clear_sky",))
    twice_kwh = np.nansum(forecast(twice, panel) - panel.kwh[:, -1])
    assert abs(daily_errors_kwh(panel).sum()) < abs(twice_kwh) / 5


def test_each_home_heats_at_its_own_hours():
    temp_c = np.append(np.random.default_rng(0).uniform(5, 15, 54), [0, 0])
    heat_kwh, kwh = 0.05 * (15 - np.convolve(temp_c, [0.5, 0.5])[:56, None]), habits(2, 56)
    kwh[0, :, :12] += heat_kwh
    kwh[1, :, 20:32] += heat_kwh
    panel = panel_of(kwh, temp_c=temp_c)
    own, without = (
        np.nansum(np.abs(forecast(design, panel) - panel.kwh[:, -1]))
        for design in (REGRESSION, replace(REGRESSION, unused_terms=("own_temperature",)))
    )
    assert own < 0.8 * without


def test_it_learns_from_a_variable_of_any_name_and_takes_a_blank_day_as_usual(tmp_path):
    rain_mm = np.append(np.random.default_rng(0).uniform(0, 10, 55), 10)
    plain = panel_of(habits(8, 56) + 0.02 * rain_mm[:, None])
    values = rain_mm[None, :, None] * np.ones_like(plain.temp_c)
    panel, day = replace(plain, weather=plain.weather | {"rain_mm": values}), plain.days[-1]
    REGRESSION.fit(panel.between(panel.first_day, panel.days[-3]), 2).save(tmp_path)
    wet, blank = (REGRESSION.load(tmp_path).predict(each, day, day) for each in (panel, plain))
    assert np.nanmean(wet) == pytest.approx(EVENING.mean() + 0.2, abs=0.02)
    assert np.nanmean(blank) == pytest.approx(EVENING.mean() + 0.1, abs=0.04)

    values[:, -1] = 9999
    assert np.nanmean(REGRESSION.load(tmp_path).predict(panel, day, day)) < EVENING.mean() + 0.7


def test_the_first_days_of_irradiance_make_no_wild_baseline():
    panel = in_the_sun(np.append(np.full(53, 0.5), [0.55, 0.5, 1]))
    panel.weather["ghi_w_m2"][:, :-4] = np.nan
    panel.kwh[4:, -3] += 0.1  # by chance, on the one day that was a little brighter
    assert np.abs(daily_errors_kwh(panel)[4:]).max() < 8


def test_a_fit_that_was_saved_without_a_term_gives_it_no_weight(tmp_path):
    (fit := REGRESSION.fit(panel_of(habits()), 2)).save(tmp_path)
    table, header = tmp_path / "coefficients.parquet", tmp_path / "fit.json"
    pd.read_parquet(table).drop(columns="sun").to_parquet(table)
    saved = json.loads(header.read_text())
    del saved["steps"], saved["pooled"]["sun"]
    header.write_text(json.dumps(saved))
    np.testing.assert_array_equal(
        REGRESSION.load(tmp_path).own, fit.own * [name != "sun" for name in fit.terms]
    )
