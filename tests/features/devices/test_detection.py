from datetime import UTC, datetime

import numpy as np
import pytest

from features.devices.detection import detect_cycles
from tests.support import readings

CYCLE_KW = [2.0, 2.0, 0.2, 0.002, 0.2, 2.0, 0.2, 0.2]  # heat, turn, soak, turn, heat, spin


def detect(kw):
    rows = readings("washer", "2024-01-01", np.asarray(kw) / 6, minutes=10).assign(step_minutes=10)
    return detect_cycles(rows, datetime(2030, 1, 1, tzinfo=UTC))


def days(count=20):
    kw = np.full((count, 144), 0.002)
    kw[:, 60:68] = CYCLE_KW
    return kw


def test_a_pause_stays_within_its_cycle_and_standby_is_no_cycle():
    cycles = detect(days().ravel())
    assert len(cycles) == 20
    assert set((cycles["end"] - cycles["start"]).dt.total_seconds()) == {80 * 60}
    assert cycles["kwh"].to_numpy() == pytest.approx(sum(CYCLE_KW) / 6)
    assert cycles["slices_kwh"][0] == pytest.approx([4.2 / 6, 2.202 / 6, 0.4 / 6])


def test_a_spike_is_no_cycle_and_a_cycle_that_meets_a_gap_has_no_end():
    kw = days()
    kw[3, 10], kw[5, 66:] = 40, np.nan
    cycles = detect(kw.ravel())
    assert (len(cycles), cycles["end"].isna().sum()) == (20, 1)
