import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, HOUR, Calendar
from training.devices.sessions import forecast_sessions

STARTS = pd.date_range("2025-01-01 18:00", periods=30, freq="D", tz="UTC")
HISTORY = pd.DataFrame({"start": STARTS, "end": STARTS + 13.25 * HOUR, "kwh": 14.0})


def outlook(history=HISTORY, day=20, stay_hours=np.nan, kwh=np.nan, ready_by=np.nan):
    """The car plugs in at 19:00, an hour later than it usually does."""
    plug_in = pd.DataFrame({"start": STARTS[:1] + day * DAY + HOUR, "kwh": kwh})
    plug_in["leaves_at"] = plug_in["start"] + pd.to_timedelta([stay_hours], unit="h")
    return forecast_sessions(plug_in, history, Calendar(), 7, ready_by)


def test_a_late_car_is_expected_to_leave_at_its_usual_time_with_its_usual_charge():
    found = outlook()
    assert (found.leaves.argmax(), found.needs.argmax()) == (24, 4)
    assert (found.leaves.sum(), found.needs.sum()) == pytest.approx((1, 1))


def test_a_session_that_has_not_ended_is_not_seen():
    np.testing.assert_allclose(outlook().leaves, outlook(HISTORY[:20]).leaves)


@pytest.mark.parametrize("sessions", [0, 2])
def test_a_new_car_is_taken_to_need_all_the_time_that_it_has(sessions):
    assert outlook(HISTORY[:sessions]).needs[0, -1] == 1


def test_a_driver_is_trusted_and_a_standing_deadline_only_shortens_the_stay():
    stated = outlook(stay_hours=15, kwh=20, ready_by=5)
    assert (stated.leaves[0, 30], stated.needs[0, 6]) == (1, 1)
    assert outlook(ready_by=5).leaves[0, 21:].sum() == 0
    assert outlook(ready_by=12).leaves.argmax() == 24


def test_a_car_leaves_an_hour_sooner_when_the_clocks_go_forward():
    spring = (pd.Timestamp("2025-03-29 18:00Z") - STARTS[20]).days
    history = HISTORY[:20].assign(start=STARTS[:20] + spring * DAY)
    history["end"] = history["start"] + 13.25 * HOUR
    assert outlook(history, 20 + spring).leaves.argmax() == 22
    assert outlook(history, 20 + spring, ready_by=5).leaves[0, 19:].sum() == 0
