import math

import numpy as np
import pytest

from pipelines.monitor.drift import DriftSignal, load_shift_pct, temp_shift_c


def test_homes_that_join_or_leave_are_no_shift_in_load():
    before = np.array([[10, 10], [50, 50], [np.nan, np.nan]])
    recent = np.array([[12.0], [np.nan], [90]])
    assert load_shift_pct(before, recent) == pytest.approx(20)


def test_what_could_not_be_measured_raises_no_alarm():
    unknown = temp_shift_c(np.array([np.nan]), np.array([3.0]))
    assert math.isnan(unknown)
    assert not DriftSignal("x", unknown, " C", -1, 1).has_drifted


def test_a_signal_names_the_limit_that_it_passed():
    assert str(DriftSignal("bias", -12, "%", -10, 10)) == "bias is -12.0%, past its limit of -10.0%"
