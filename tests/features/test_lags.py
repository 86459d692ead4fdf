import numpy as np

from features.lags import Lags, clean_kwh, decay_weights
from tests.training.demand.panels import panel_of


def test_weights_halve_from_the_lag_and_stop_at_the_reach():
    weights = decay_weights(np.arange(-1, 6)[None], half_life_days=1, lag_days=2, reach_days=4)
    assert weights[0].tolist() == [0, 0, 0, 1, 0.5, 0.25, 0]


def test_the_weight_of_a_blank_passes_to_the_other_days():
    values = np.array([[[1, 1, np.nan], [4, np.nan, np.nan]]], np.float32)
    mean = Lags(values).mean(np.array([[1, 2]], np.float32))
    np.testing.assert_array_equal(mean[0, 0], [3, 1, np.nan])


def test_a_function_of_the_values_keeps_their_blanks():
    lags = Lags(np.array([[[-1, -2, np.nan], [3, np.nan, np.nan]]], np.float32))
    weights = np.ones((1, 2), np.float32)
    np.testing.assert_array_equal(lags.transformed(np.square).mean(weights)[0, 0], [5, 4, np.nan])
    np.testing.assert_array_equal(lags.mean(weights)[0, 0], [1, -2, np.nan])


def test_event_days_are_blank():
    kwh = clean_kwh(panel_of(np.ones((1, 2, 48)), is_event_day=np.array([[True, False]])))
    assert np.isnan(kwh[0, 0]).all()
    assert (kwh[0, 1] == 1).all()


def test_each_unit_has_the_mean_of_its_own_row_on_the_days_that_it_was_seen():
    lags = Lags(np.array([[[1], [3]], [[10], [30]]], np.float32))
    rows, is_seen = np.array([1, 0, 0, 0]), np.array([[1, 1], [1, 1], [0, 1], [1, 1]], bool)
    mean = lags.mean_as_seen(np.ones((1, 2), np.float32), rows, is_seen)
    assert mean.ravel().tolist() == [20, 2, 3, 2]
