import numpy as np
import pandas as pd

from pipelines.offers.heat_pumps import _half_hours

GRID = pd.date_range("2025-01-06", periods=4, freq="30min", tz="UTC", unit="us")
NAN = np.nan


def test_readings_of_any_step_make_half_hours_and_a_partly_read_one_has_no_energy():
    readings = [
        ("hourly", 0, 60, 2.0, 20.0, 6.0),
        ("hourly", 90, 30, 0.5, NAN, NAN),
        ("fine", 0, 15, 0.1, 18.0, NAN),
        ("fine", 15, 15, 0.2, 19.0, 0.9),
        ("fine", 30, 15, 0.4, 21.0, 1.0),
    ]
    columns = ["unit_id", "ts", "step_minutes", "kwh", "indoor_c", "heat_kwh"]
    rows = pd.DataFrame(readings, columns=columns)
    rows["ts"] = GRID[0] + pd.to_timedelta(rows["ts"], unit="min")
    units = pd.DataFrame({"unit_id": ["fine", "hourly"]}, ["fine", "hourly"])
    kwh, room_c, heat_kwh = _half_hours(rows, units, GRID)
    np.testing.assert_allclose(kwh, [[0.3, NAN, NAN, NAN], [1, 1, NAN, 0.5]])
    np.testing.assert_allclose(room_c, [[18.5, 21, NAN, NAN], [20, 20, NAN, NAN]])
    np.testing.assert_allclose(heat_kwh, [[0.9, NAN, NAN, NAN], [3, 3, NAN, NAN]])
    assert np.isnan(_half_hours(rows[:0], units, GRID)).all()
