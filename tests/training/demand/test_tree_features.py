from dataclasses import replace

import numpy as np

from features.lags import GROUP_PROFILES, UNIT_LAGS, carried_forward
from features.meter_faults import MeterFaults, without_faults
from features.panel import FeatureColumn
from tests.training.demand.panels import EVENING, habits, panel_of
from training.demand.designs import REGRESSION
from training.demand.terms import FIRST_TERMS, TERMS
from training.demand.tree_features import TreeFeatures, feature_names

PLAIN = panel_of(habits(2, 70, noise=0))
DAY_NUMBER = np.arange(70, dtype=np.float32)[None, :, None]
LATEST, USUAL = GROUP_PROFILES
PANEL = replace(
    PLAIN,
    profiles={
        name: FeatureColumn(values, np.zeros(2, int))
        for name, values in (
            (UNIT_LAGS["recent_level"], DAY_NUMBER * EVENING.mean()),
            (LATEST, (1 + DAY_NUMBER) * np.ones(50)),
            (USUAL, np.ones((1, 70, 50))),
        )
    },
)


def feature(name, panel, days):
    """Unit x day, at midnight."""
    features = TreeFeatures(panel, [panel.days[day] for day in days], REGRESSION.fit(PLAIN, 2), [])
    return features.make(slice(None))[3][feature_names([], []).index(name), :, :, 0]


def test_a_day_takes_the_marts_row_of_its_last_known_day():
    for name in ("recent_level", "group_latest_less_usual"):
        np.testing.assert_allclose(feature(name, PANEL, [20, 69]), [[18, 67]] * 2, rtol=1e-5)


def test_lags_that_took_in_a_faulty_day_give_way_to_the_usual_level():
    is_wrong = np.zeros((2, 70), bool)
    is_wrong[0, 8] = True
    faults = MeterFaults(is_wrong, np.zeros(0, int), np.zeros((0, 70, 50), bool))
    panel = without_faults(PANEL, faults, PANEL.days[-1], np.full(2, "NaT", "datetime64[D]"))
    found = feature("recent_level", panel, [9, 10, 68, 69])
    np.testing.assert_allclose(found, [[7, 1, 1, 67], [7, 8, 66, 67]], rtol=1e-5)


def test_a_profile_is_carried_over_days_without_a_row_while_it_reaches():
    values = np.full((1, 70, 1), np.nan)
    values[0, [1, 4], 0] = 1, 2
    expected = [np.nan, 1, 1, 1, *[2] * 59, *[np.nan] * 7]
    np.testing.assert_array_equal(carried_forward(values).ravel(), expected)


def test_trees_that_were_stored_without_the_sun_are_not_given_it():
    panel = panel_of(habits() - np.hanning(48))
    fit = REGRESSION.fit(panel, 2)

    def features(fit, panel):
        return TreeFeatures(panel, panel.days[-1:], fit, []).make(slice(None))[3][:-1]

    sunless, old = (
        replace(panel, as_usual=("sun",)),
        replace(fit, pooled=fit.pooled * [name in FIRST_TERMS for name in TERMS]),
    )
    assert not np.array_equal(features(fit, panel), features(fit, sunless), equal_nan=True)
    np.testing.assert_array_equal(features(old, panel), features(old, sunless))
