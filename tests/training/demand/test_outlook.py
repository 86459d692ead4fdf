from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, Calendar
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory
from training.demand.outlook import DemandOutlook, TotalAhead
from training.flexibility.history import select_days

LAST, BOTH, FIRST_PLACE = date(2025, 3, 27), np.arange(2), np.arange(1)
NOISE = np.random.default_rng(0).normal(size=(2, 60, 50))


def history_of(errors_kwh=NOISE, baseline_kwh=100.0):
    """Two places of 100 homes, whose last two days are not read yet."""
    baseline_kwh = np.broadcast_to(baseline_kwh, NOISE.shape).copy()
    actual_kwh = baseline_kwh + errors_kwh
    actual_kwh[:, -2:] = np.nan
    arrays = baseline_kwh, actual_kwh, np.ones(NOISE.shape), np.full((2, 60), 100.0)
    events = pd.DataFrame(columns=GROUP_EVENT_COLUMNS)
    return GroupHistory(["a", "b"], LAST - 59 * DAY, Calendar(), *arrays, events)


def total(history, rows=BOTH, lead_days=0):
    return DemandOutlook.of(history, history.baseline_kwh[:, -1, :48], 2).total(rows, lead_days)


def width(forecast):
    return np.ptp(forecast.band_kwh(), axis=0).mean()


@pytest.mark.parametrize(("errors_kwh", "ratio"), [(NOISE, 2**0.5), (NOISE[[0, 0]], 2)])
def test_places_add_up_and_their_bands_add_as_their_errors_did(errors_kwh, ratio):
    history = history_of(errors_kwh)
    whole, *parts = (total(history, rows, 2) for rows in (BOTH, BOTH[:1], BOTH[1:]))
    np.testing.assert_allclose(whole.kwh, parts[0].kwh + parts[1].kwh)
    assert width(whole) / width(parts[0]) == pytest.approx(ratio, rel=0.06)


def test_a_windows_band_is_wider_if_its_half_hours_err_together():
    apart, together = (
        TotalAhead.summed([(total(history_of(errors_kwh)), np.arange(48) < 16)])
        for errors_kwh in (NOISE, NOISE[..., :1])
    )
    assert width(together) > 2.5 * width(apart)


def test_a_day_without_weather_has_the_errors_of_days_that_never_see_it():
    history = history_of(baseline_kwh=100 + 10 * NOISE[..., :1])
    usual = total(history)
    history.temp_c[0, -1] = np.nan
    assert width(total(history)) > 5 * width(usual)
    history.temp_c[:] = np.nan
    assert width(total(history)) == width(usual)


def test_an_events_response_is_no_error():
    history, at = history_of(), Calendar().at(LAST - 3 * DAY)
    usual = total(history, FIRST_PLACE)
    history.actual_kwh[0, -4] = 0
    event = {"event_id": "e", "gsp_group": "a", "start": at, "end": at + DAY, "share": 1}
    events = pd.DataFrame([event], columns=GROUP_EVENT_COLUMNS).assign(direction="turn_down")
    calm = total(replace(history, events=events), FIRST_PLACE)
    assert width(calm) == pytest.approx(width(usual), rel=0.05)


def test_a_new_place_has_an_assumed_band_and_leaves_the_whole_a_measured_one():
    history = history_of()
    history.homes[0], history.actual_kwh[0] = 10, np.nan
    new = total(history, FIRST_PLACE)
    assert np.isnan(new.mae_kwh).all()
    assert width(new) > 50
    assert np.isfinite(total(history).mae_kwh).all()


def test_a_later_day_has_its_own_half_hours_and_follows_the_readings():
    clocks_go_forward = total(history_of(NOISE + 10), lead_days=3)
    assert len(clocks_go_forward.kwh) == 46
    assert clocks_go_forward.kwh.mean() == pytest.approx(220, abs=1)


def test_the_one_meter_that_got_through_an_outage_does_not_stand_for_its_place():
    history = history_of()
    usual = total(history, FIRST_PLACE, 1)
    history.homes[0, -3], history.baseline_kwh[0, -3], history.actual_kwh[0, -3] = 1, 3, 4
    after = total(history, FIRST_PLACE, 1)
    assert after.kwh.mean() == pytest.approx(100, abs=0.5)
    assert width(after) == pytest.approx(width(usual), rel=0.05)


@pytest.mark.parametrize("days", [5, 7])
def test_a_young_place_is_less_sure_of_a_later_day_and_of_one_without_weather(days):
    history = select_days(history_of(30 * NOISE), LAST - (days - 1) * DAY, LAST)
    usual = width(total(history))
    assert width(total(history, lead_days=7)) > 1.2 * usual
    history.temp_c[:, -1] = np.nan
    assert width(total(history)) > 1.2 * usual


def test_a_later_day_follows_a_weather_forecast_as_far_as_earlier_ones_have_told():
    temp_c, other_c = 4 * np.random.default_rng(1).normal(size=(2, 62))
    temp_c[-1] = other_c[-1] = -8
    history = history_of(NOISE - 2 * temp_c[:60, None])

    def given(forecast_c):
        weather = np.full((2, 60, 3, 2), np.nan)
        weather[:, :, 0, 0], weather[:, :, 2, 0] = temp_c[:60], forecast_c[2:]
        outlook = DemandOutlook.of(history, history.baseline_kwh[:, -1, :48], 2)
        return replace(outlook, weather=weather).total(FIRST_PLACE, 2)

    without, right, useless = total(history, FIRST_PLACE, 2), given(temp_c), given(other_c)
    assert 112 < right.kwh.mean() < 116  # the truth, which the ridge draws in
    assert width(right) < 0.5 * width(without)
    assert useless.kwh.mean() == pytest.approx(without.kwh.mean(), abs=5)
    assert width(useless) > 0.95 * width(without)
    # When the forecast does not come, the days that had one must not narrow the band.
    assert width(given(np.append(temp_c[:-1], np.nan))) == width(without)
