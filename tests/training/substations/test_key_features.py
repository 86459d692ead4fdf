import numpy as np
import pytest

from training.substations.key_features import key_features


def test_key_features_of_two_whole_days_and_a_broken_one():
    kwh = np.ones((3, 48))
    kwh[0, 34], kwh[1, 36], kwh[2, :10] = 5, 9, np.nan
    found = key_features(kwh)
    assert np.isnan([found.pop("trend_mean"), found.pop("trend_sd")]).all()
    assert found == pytest.approx(
        {
            "mean_kwh": 108 / 96,
            "sd_kwh": np.sqrt((200 - 108**2 / 96) / 95),
            "max_kwh": 9,
            "peak_slot_mean": 36,
            "peak_slot_sd": 2**0.5,
            "peak_mean_kwh": 7,
            "peak_sd_kwh": 8**0.5,
        }
    )


def test_the_trend_compares_each_half_hour_with_52_weeks_before():
    kwh = np.full((728, 48), 10.0)
    kwh[364:] += np.tile([3, -1], 24)
    found = key_features(kwh)
    assert (found["trend_mean"], found["trend_sd"]) == pytest.approx((0.1, 0.2), rel=1e-3)
