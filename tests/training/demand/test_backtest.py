import numpy as np
import pytest

from features.calendar import DAY
from tests.training.demand.panels import FIRST, habits, panel_of
from training.demand.backtest import backtest_design, backtest_designs
from training.demand.boosted import BoostedDesign
from training.demand.designs import DESIGNS


def backtest(kwh, first=0, refit_days=7):
    days = FIRST + first * DAY, FIRST + 41 * DAY
    return backtest_design(
        DESIGNS["regression"], panel_of(kwh), *days, lag_days=2, refit_days=refit_days
    )


def test_baselines_start_once_a_week_of_readings_is_known():
    assert np.isfinite(backtest(habits())[0, :, 0]).tolist() == [False] * 8 + [True] * 34


def test_neither_a_fit_nor_a_lag_sees_past_the_origin():
    kwh = habits()
    before = backtest(kwh, first=28)
    kwh[:, 34:] *= 3  # unknown until day 36, though the second fit starts on day 35
    after = backtest(kwh, first=28)
    np.testing.assert_allclose(after[:, :8], before[:, :8], rtol=1e-5)
    assert not np.allclose(after[:, 8, :48], before[:, 8, :48], rtol=0.01)


def test_a_blend_can_fit_its_regression_at_each_days_origin():
    panel, days = panel_of(habits()), (FIRST + 39 * DAY, FIRST + 41 * DAY)
    blend = BoostedDesign("blend", DESIGNS["regression"], regression_share=1)
    [kwh] = backtest_designs([blend], panel, *days, lag_days=2, refit_days=7, is_blend_daily=True)
    daily = backtest_design(blend.regression, panel, *days, lag_days=2, refit_days=1)
    np.testing.assert_allclose(kwh, daily, rtol=1e-5)


def test_refitting_never_is_refused():
    with pytest.raises(ValueError, match="use 1 or more"):
        backtest(habits(), refit_days=0)


def test_boosted_designs_share_a_fit_only_if_it_would_be_the_same():
    panel, days = panel_of(habits()), (FIRST + 35 * DAY, FIRST + 41 * DAY)
    recent = BoostedDesign("recent", DESIGNS["regression-recent"], regression_share=0.4)
    designs = [DESIGNS["lightgbm"], recent, DESIGNS["combined"]]
    together = backtest_designs(designs, panel, *days, lag_days=2, refit_days=7)
    for design, kwh in zip(designs, together, strict=True):
        alone = backtest_design(design, panel, *days, lag_days=2, refit_days=7)
        np.testing.assert_array_equal(kwh, alone, design.name)
