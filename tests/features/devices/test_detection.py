from datetime import UTC, datetime

import numpy as np
import pytest

from features.devices.detection import detect_cycles
from features.devices.outages import is_watched
from tests.support import readings

CYCLE_KW = [2.0, 2.0, 0.2, 0.002, 0.2, 2.0, 0.2, 0.2]  # heat, turn, soak, turn, heat, spin


def cut(kw):
    rows = readings("washer", "2024-01-01", np.asarray(kw) / 6, minutes=10).assign(step_minutes=10)
    return detect_cycles(rows, datetime(2030, 1, 1, tzinfo=UTC))


def days(count=20):
    kw = np.full((count, 144), 0.002)
    kw[:, 60:68] = CYCLE_KW
    return kw


def test_a_pause_stays_within_its_cycle_and_standby_is_no_run():
    runs = cut(days().ravel())
    assert len(runs) == 20
    assert set((runs["end"] - runs["start"]).dt.total_seconds()) == {80 * 60}
    assert runs["kwh"].to_numpy() == pytest.approx(sum(CYCLE_KW) / 6)
    assert runs["slices_kwh"][0] == pytest.approx([4.2 / 6, 2.202 / 6, 0.4 / 6])


def test_a_spike_is_no_run_and_a_run_that_meets_a_gap_has_no_end():
    kw = days()
    kw[3, 10], kw[5, 66:] = 40, np.nan
    runs = cut(kw.ravel())
    assert (len(runs), runs["end"].isna().sum()) == (20, 1)


def test_a_long_silence_of_a_busy_home_is_an_outage_but_of_a_quiet_one_is_idleness():
    is_used = np.zeros((2, 80), bool)
    is_used[0, :60], is_used[1, :60:10] = True, True
    watched = is_watched(is_used, np.ones_like(is_used), np.array([0, 1]))
    assert watched[:, [60, 75]].tolist() == [[True, False], [True, True]]
