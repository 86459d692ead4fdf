import numpy as np

from features.devices.usage import observed_days


def test_a_long_silence_of_a_busy_home_is_an_outage_but_of_a_quiet_one_is_idleness():
    is_used = np.zeros((2, 80), bool)
    is_used[0, :60], is_used[1, :60:10] = True, True
    is_observed = observed_days(is_used, np.ones_like(is_used), np.array([0, 1]))
    assert is_observed[:, [60, 75]].tolist() == [[True, False], [True, True]]
