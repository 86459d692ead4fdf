import numpy as np

from training.flexibility.calibration import Calibration
from training.flexibility.distribution import confidence_violation


def test_a_confidence_beyond_the_data_is_refused_with_the_highest_that_it_supports():
    unused = np.zeros(2)
    calibration = Calibration(
        unused, np.zeros((1, 200, 48)), unused, unused, unused, events=np.array([39, 5])
    )
    assert confidence_violation(calibration, "turn_down", 0.975) is None
    assert confidence_violation(calibration, "turn_down", 0.99).allowed == "up to 0.975"
    assert confidence_violation(calibration, "turn_up", 0.975).allowed == "up to 0.95"
