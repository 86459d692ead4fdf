from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from pipelines.forecast.demand import _weather_notes
from pipelines.inputs import ForecastInputs
from pipelines.train.totals import combine_shards
from storage.marts import Marts
from tests.support import LAST_DAY
from training.demand.outlook import DemandOutlook


@pytest.mark.slow
def test_late_weather_is_told_of_and_takes_the_band_of_a_day_without_any(simulated_workspace):
    marts = Marts.open(simulated_workspace)
    for path in marts.paths("weather_at_origin"):
        rows = pd.read_parquet(path)
        is_late = (rows["local_date"] == LAST_DAY) & (rows["location"] == "_A")
        rows.assign(is_late=is_late).to_parquet(path)
    for day, blind in ((LAST_DAY, ["_A"]), (LAST_DAY - timedelta(1), [])):
        inputs = ForecastInputs(marts, simulated_workspace.settings, day)
        history, _ = combine_shards(inputs, [], day - timedelta(7))
        is_blind = DemandOutlook.of(history, history.baseline_kwh[:, -1], 2).is_blind
        assert np.array(history.groups)[is_blind].tolist() == blind
        notes = " ".join(_weather_notes(inputs))
        assert ("is late" in notes) == ("Bands are wider" in notes) == bool(blind)
