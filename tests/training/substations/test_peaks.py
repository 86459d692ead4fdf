import math

import numpy as np

from training.substations.buddying import ProfilePool
from training.substations.peaks import PeakErrors

POOL = ProfilePool(np.ones((12, 9, 48)))


def peak_errors(*substations):
    """Each has its customers, and a peak on the last day that is some multiple of its buddies'."""
    loads = [np.full((9, 48), float(customers)) for customers, _ in substations]
    for load, (_, multiple) in zip(loads, substations, strict=True):
        load[-1, 36] *= multiple
    return PeakErrors(POOL, loads, np.array([each[0] for each in substations]), 0.9, 0)


def test_the_margin_follows_held_out_peaks_of_substations_of_a_like_size():
    errors = peak_errors(*[(2, 1.5)] * 20, *[(10, 1.0)] * 20)
    assert errors.cautious_ratio(2, 1.1) > errors.cautious_ratio(2, 1.0) > 1.5
    assert math.isclose(errors.cautious_ratio(9, 1.1), 1.1)


def test_a_substation_that_cannot_be_buddied_is_no_evidence():
    assert math.isnan(peak_errors((19, 1.5)).cautious_ratio(19, 1.1))
    assert math.isclose(peak_errors((19, 1.5), (2, 1.0)).cautious_ratio(19, 1.1), 1.1)
