from dataclasses import replace

import numpy as np
import pytest

from training.flexibility.calibration import PARAMS
from training.flexibility.designs import DESIGNS


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_spread_drifts_with_the_latest_errors(make_history, monkeypatch, factor):
    history = make_history(days=50, homes=(300,), every=100)
    errors_kwh = history.actual_kwh - history.baseline_kwh
    errors_kwh[:, -9:] *= factor
    history = replace(history, actual_kwh=history.baseline_kwh + errors_kwh)
    drifting = DESIGNS["linear"].fit(history, 2).calibration.mae[0]
    monkeypatch.setitem(PARAMS, "steady_days", np.inf)
    steady = DESIGNS["linear"].fit(history, 2).calibration.mae[0]
    assert (np.log(drifting / steady) * np.sign(factor - 1) > 0.05).all()


@pytest.mark.parametrize(("direction", "hour"), [(0, 17), (1, 1)])
def test_a_spell_of_shortfalls_widens_its_own_direction_until_events_hold(
    make_history, direction, hour
):
    history = make_history(days=90, homes=(300, 3000), every=1)
    days = np.arange(3 + direction, 88, 2)

    def participant_sd(short_days):
        actual_kwh, at = history.actual_kwh.copy(), np.s_[:, short_days, 2 * hour : 2 * hour + 4]
        actual_kwh[at] -= 0.5 * (actual_kwh - history.baseline_kwh)[at]
        fit = DESIGNS["linear"].fit(replace(history, actual_kwh=actual_kwh), 2)
        return fit.calibration.participant_sd

    added = participant_sd(days[-4:]) - participant_sd(days[:4])
    assert added[direction] > 0.01 > abs(added[1 - direction])
