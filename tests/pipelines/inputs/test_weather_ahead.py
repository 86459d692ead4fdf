from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.inputs import ForecastInputs
from pipelines.inputs.weather_ahead import weather_ahead
from storage.settings import Settings

PLACES = pd.DataFrame({"gsp_group": ["_A", "_B", "_C"]})


def issue(issued_at, temp_c, location="_A", hours=72):
    """The weather from the start of 29 March. The clocks go forward on the next day."""
    ts = pd.date_range("2025-03-29", periods=hours, freq="h", tz="UTC")
    rows = pd.DataFrame({"ts": ts, "temp_c": float(temp_c), "location": location})
    return rows.assign(issued_at=pd.to_datetime([issued_at] * hours, utc=True))


def temperatures(*issues):
    """Place x delivery day (28 and 29 March) x lead."""
    table = pa.Table.from_pandas(pd.concat(issues, ignore_index=True))
    own = pd.DataFrame({"location": ["_A", "_B"], "variable": "temp_c", "period": 1}, [0, 0])
    marts = SimpleNamespace(
        table=lambda _, where: table.filter(where).to_pandas(),
        dated=lambda *_: own.assign(value=0, is_observed=False, is_late=False),
    )
    inputs = ForecastInputs(marts, Settings(), date(2025, 3, 29))
    return weather_ahead(inputs, PLACES, date(2025, 3, 28), 2)[:, :, 1:, 0]


def test_a_later_day_has_only_whole_forecasts_from_the_day_before_each_origin():
    found = temperatures(
        issue("2025-03-27T11:00", 1),
        issue("2025-03-28T06:00", 2, hours=60),
        issue("2025-03-28T06:00", 4, "_B"),
        issue("2025-03-28T12:00", 50),
        issue(None, 60),
    )
    np.testing.assert_equal(found[0], [[1, 1], [2, 4]])
    np.testing.assert_equal(found[1:, 1], [[4, 4], [3, 4]])


def test_neither_a_late_forecast_nor_an_observation_stands_in():
    assert np.isnan(temperatures(issue("2025-03-25T06:00", 1), issue(None, 60))).all()
