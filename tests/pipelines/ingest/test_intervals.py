import numpy as np
import pytest

from pipelines.ingest.intervals import infer_intervals


def grid(*stretches, known=0):
    """One meter, whose stretches are each a step and a number of readings."""
    gaps = np.concatenate([np.full(count, step) for step, count in stretches])
    minute = np.cumsum(gaps) - gaps
    return infer_intervals(np.zeros(len(minute), int), minute, np.array([known]), np.array([0]))


@pytest.mark.parametrize("step", [1, 5, 10, 15, 20, 30, 60])
def test_a_regular_meter_has_its_own_step(step):
    found = grid((step, 12))
    assert set(found.step) == {step}
    assert not found.is_too_sparse.any()


def test_a_few_lost_readings_do_not_make_a_meter_hourly():
    found = grid((30, 20), (60, 4), (30, 20))
    assert set(found.step) == {30}
    assert not found.is_too_sparse.any()


def test_a_lasting_change_of_step_is_followed():
    assert list(grid((30, 100), (60, 48), (15, 20)).step) == [30] * 100 + [60] * 48 + [15] * 20


def test_one_day_of_hourly_rows_from_a_half_hourly_meter_is_too_sparse():
    assert grid((60, 24), known=30).is_too_sparse.all()


def test_daily_totals_are_never_taken_for_half_hours():
    assert grid((1440, 5)).is_too_sparse.all()
