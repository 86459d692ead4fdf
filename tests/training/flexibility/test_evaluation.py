from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from training.flexibility.designs import DESIGNS
from training.flexibility.evaluation import Evaluation, evaluate

LINEAR = DESIGNS["linear"]
APRIL = date(2024, 4, 1)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_band_covers_held_out_days_and_uneven_events(make_history, name):
    history = make_history(100, APRIL, homes=(300,), every=1, unevenness=0.25, seed=2)
    evaluation = evaluate(DESIGNS[name], history, 2)
    assert evaluation.first_day == history.days[70]
    assert evaluation.scores()["coverage_pct"] == pytest.approx(90, abs=4)
    assert evaluation.scores()["event_coverage_pct"] == pytest.approx(90, abs=8)


def test_the_fit_sees_nothing_after_the_first_held_out_origin(make_history):
    history = make_history(days=40, homes=(300,))
    before = evaluate(LINEAR, history, 2)
    actual_kwh = history.actual_kwh.copy()
    actual_kwh[:, history.index(before.first_day) - 1 :] *= 2
    after = evaluate(LINEAR, replace(history, actual_kwh=actual_kwh), 2)
    np.testing.assert_array_equal(after.quantiles_kwh[:, 0], before.quantiles_kwh[:, 0])


def test_an_event_that_straddles_the_split_is_not_scored(make_history, with_event):
    history = make_history(days=42, homes=(300,))
    evaluation = evaluate(LINEAR, with_event(history, 23, history.days[28], hours=1.5), 2)
    assert evaluation.first_day == history.days[29]
    assert np.isnan(evaluation.actual_kwh[0, 0, :3]).tolist() == [True, False, False]


@pytest.mark.parametrize("days", [5, 16])
def test_too_few_events_to_hold_any_out_give_no_evaluation(make_history, days):
    assert evaluate(LINEAR, make_history(days=days), 2) is None


def test_scores_of_a_worked_example():
    quantiles_kwh = np.full((1, 1, 3, 19), 10.0)
    actual_kwh = np.array([[[8, 10, np.nan]]])
    is_event = np.array([[[True, False, True]]])
    assert Evaluation(["_A"], APRIL, quantiles_kwh, actual_kwh, is_event).scores() == pytest.approx(
        {
            "event_pinball_pct": 100 / 8,
            "event_coverage_pct": 0,
            "pinball_pct": 100 / 18,
            "coverage_pct": 50,
            "mae_pct": 200 / 18,
            "mape_pct": 12.5,
            "bias_pct": 200 / 18,
        }
    )
