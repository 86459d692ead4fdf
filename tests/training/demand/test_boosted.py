from dataclasses import replace

import numpy as np
import pytest

from features.calendar import DAY
from features.lags import weather_profiles
from features.panel import FeatureColumn
from tests.training.demand.panels import FIRST, habits, panel_of
from training.demand.backtest import backtest_designs
from training.demand.boosted import SHARE_FILE, _robust_params
from training.demand.designs import DESIGNS


def test_only_symmetric_errors_take_hubers_loss():
    rng, weights = np.random.default_rng(0), np.ones(10_000)
    assert _robust_params(0.1 * rng.standard_t(3, 10_000), weights)["objective"] == "huber"
    assert _robust_params(rng.exponential(1, 10_000) - 1, weights) == {}


@pytest.mark.parametrize(("name", "first_share"), [("combined", 0.4), ("lightgbm", 0)])
def test_a_stored_blend_keeps_its_share(tmp_path, name, first_share):
    design = DESIGNS[name]
    replace(design, regression_share=0.9).fit(panel_of(habits(1, 9)), 2).save(tmp_path)
    assert design.load(tmp_path).design.regression_share == 0.9
    (tmp_path / SHARE_FILE).unlink()
    assert design.load(tmp_path).design.regression_share == first_share


def test_the_trees_do_not_read_a_blank_temperature_as_zero():
    temp_c = np.random.default_rng(1).choice([0.0, 10.0, 20.0], 42)
    kwh, design = habits() * np.where(temp_c == 0, 2, 1)[:, None], DESIGNS["lightgbm"]
    fit, day = design.fit(panel_of(kwh, temp_c=temp_c), 2), FIRST + 41 * DAY

    def total_kwh(last_c):
        panel = panel_of(kwh, temp_c=np.append(temp_c[:-1], last_c))
        return np.nansum(fit.predict(panel, day, day))

    assert total_kwh(10) < total_kwh(np.nan) < kwh.sum() / 42 < total_kwh(0)


@pytest.mark.slow
def test_the_trees_learn_from_any_weather_variable_and_keep_to_those_that_they_knew(tmp_path):
    sun = np.random.default_rng(1).choice([0.0, 800.0], 42)
    plain = panel_of(habits(40) * (1 - sun / 2000)[:, None], temp_c=np.full(42, 10.0))
    by_day = np.broadcast_to(sun[None, :, None], plain.temp_c.shape).astype(np.float32)
    usual = FeatureColumn(np.full_like(by_day, 800), plain.weather_row)
    profiles = dict.fromkeys(weather_profiles("sunshine_minutes").values(), usual)
    sunny = replace(plain, weather=plain.weather | {"sunshine_minutes": by_day}, profiles=profiles)
    design, days = DESIGNS["lightgbm"], plain.days[-6:]

    def error(fitted_on):
        design.fit(fitted_on.between(FIRST, days[0] - 2 * DAY), 2).save(folder := tmp_path / "fit")
        kwh = design.load(folder).predict(sunny, days[0], days[-1])
        return np.nanmean(np.abs(kwh - sunny.kwh[:, -6:]))

    without = error(plain)
    assert error(sunny) < 0.6 * without

    def after_sunny_days(last_day):
        values = np.full_like(by_day, 800)
        values[:, -1] = last_day
        panel = replace(sunny, weather=plain.weather | {"sunshine_minutes": values})
        return np.nansum(design.load(tmp_path / "fit").predict(panel, days[-1], days[-1]))

    assert after_sunny_days(np.nan) == pytest.approx(after_sunny_days(800), rel=0.01)
    assert after_sunny_days(np.nan) < 0.9 * after_sunny_days(0)


@pytest.mark.slow
def test_only_the_design_with_the_users_features_learns_from_them(tmp_path):
    is_away = np.random.default_rng(1).random((40, 42, 1)) < 0.3
    away = FeatureColumn(10 + is_away.astype(np.float32), np.arange(40))
    plain = panel_of(habits(40) * np.where(is_away, 0.3, 1))
    panel, days = replace(plain, user_features={"diary.is_away": away}), plain.days[-6:]
    designs = [DESIGNS["combined"], DESIGNS["combined-features"]]
    without, with_it = (
        np.nanmean(np.abs(kwh - panel.kwh[:, -6:]))
        for kwh in backtest_designs(designs, panel, days[0], days[-1], lag_days=2, refit_days=6)
    )
    assert with_it < 0.7 * without

    designs[1].fit(panel, 2).save(tmp_path)
    fit = designs[1].load(tmp_path)
    assert next(iter(fit.importances())) == "diary.is_away"
    assert sum(fit.importances().values()) == pytest.approx(1)
    assert fit.blanks["diary.is_away"] == pytest.approx(10.3, abs=0.05)
    with pytest.raises(ValueError, match=r"no longer has: diary\.is_away"):
        fit.predict(plain, days[-1], days[-1])
