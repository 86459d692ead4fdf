"""Other ways to forecast, given what ours are: readings to D-2, and D's weather and events."""

from datetime import date

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.linear_model import LinearRegression
from statsmodels.regression.quantile_regression import QuantReg

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, days_between
from features.clock import to_clock, to_periods
from features.event_terms import DIRECTIONS, event_steps, step_cells
from features.groups import GroupHistory
from features.lags import clean_kwh
from features.panel import Panel
from training.flexibility.quantiles import LEVELS

LAG_DAYS = (2, 3, 7, 14, 21, 28)
WINDOW_DAYS = 90


def home_table(kwh: Floats, temp_c: Floats) -> pd.DataFrame:
    """Return one home's `kwh` (day x slot) beside its lags to a month and the temperature."""
    days = pd.DataFrame(kwh)
    month = days.shift(2).rolling(28, min_periods=1).mean()
    columns = {f"lag_{lag}": days.shift(lag).fillna(month) for lag in LAG_DAYS}
    columns |= {
        "week": days.shift(2).rolling(7, min_periods=1).mean().fillna(month),
        "month": month,
    }
    filled_c = pd.DataFrame(temp_c).ffill().fillna(10)
    columns |= {
        "temp_c": filled_c,
        "warming_c": filled_c - filled_c.rolling(14, min_periods=1).mean(),
        "kwh": days,
    }
    return pd.DataFrame({name: values.to_numpy().ravel() for name, values in columns.items()})


def lag_regression(panel: Panel, first: date, last: date, refit_days: int) -> Floats:
    """Return each home's least squares on its lags: "CrowdFlex: Model Specification", section 6."""
    kwh, temp_c = clean_kwh(panel), to_clock(panel.temp_c, panel.days, panel.calendar)
    forecast, day = np.full(kwh.shape, np.nan), np.arange(kwh.shape[1]).repeat(CLOCK_SLOTS)
    for unit, row in enumerate(panel.weather_row):
        table = home_table(kwh[unit], temp_c[row])
        target, is_whole = table.pop("kwh"), table.notna().all(axis=1)
        for start in range(panel.index(first), panel.index(last) + 1, refit_days):
            is_in_window = (day <= start - 2) & (day > start - 2 - WINDOW_DAYS)
            is_train = is_whole & target.notna() & is_in_window
            is_test = is_whole & (day >= start) & (day < start + refit_days)
            if is_train.sum() > 7 * CLOCK_SLOTS and is_test.any():
                fitted = LinearRegression().fit(table[is_train], target[is_train])
                forecast[unit].ravel()[is_test] = fitted.predict(table[is_test]).clip(0)
    return _by_period(forecast, panel, first, last)


def mlforecast(panel: Panel, first: date, last: date, refit_days: int) -> Floats:
    """Return the forecasts of Nixtla's mlforecast with default LightGBM, on lags of 2 days up."""
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean

    kwh, temp_c = clean_kwh(panel), to_clock(panel.temp_c, panel.days, panel.calendar)
    # It takes no gaps, so each is filled from the day before.
    filled = np.array([pd.DataFrame(each).ffill().to_numpy() for each in kwh])
    unit, day, slot = np.indices(kwh.shape).reshape(3, -1)
    rows = pd.DataFrame({"unique_id": unit, "ds": day * CLOCK_SLOTS + slot, "y": filled.ravel()})
    rows = rows.assign(temp_c=temp_c[panel.weather_row].ravel(), slot=slot, weekday=day % 7).dropna(
        subset="y"
    )
    means = [SeasonalRollingMean(CLOCK_SLOTS, days) for days in (7, 28)]
    lags = [CLOCK_SLOTS * lag for lag in LAG_DAYS]
    forecaster = MLForecast(
        [], freq=1, lags=lags, lag_transforms={lags[0]: [*means, RollingMean(CLOCK_SLOTS)]}
    )
    table = forecaster.preprocess(rows, static_features=[], dropna=False)
    inputs, days = table.drop(columns=["unique_id", "ds", "y"]), day[table.index]
    forecast, is_read = np.full(kwh.size, np.nan), np.isfinite(kwh.ravel()[table.index])
    for start in range(panel.index(first), panel.index(last) + 1, refit_days):
        is_train = is_read & (days <= start - 2) & (days > start - 2 - 365)
        is_test = (days >= start) & (days < start + refit_days)
        fitted = LGBMRegressor(verbosity=-1).fit(inputs[is_train], table["y"][is_train])
        forecast[table.index[is_test]] = np.clip(fitted.predict(inputs[is_test]), 0, None)
    return _by_period(forecast.reshape(kwh.shape), panel, first, last)


def on_bl01(history: GroupHistory, first: date, last: date, refit_days: int) -> dict[str, Floats]:
    """Return quantiles from BL01's past errors, and by the quantile regression of section 6.9."""
    baseline, actual = history.baseline_kwh, history.actual_kwh
    steps, slot = event_steps(history).query("overlap > 0"), np.indices(baseline.shape)[2]
    terms = [np.ones(baseline.shape), baseline, np.nan_to_num(history.temp_c, nan=10)]
    terms += [baseline * (slot // (CLOCK_SLOTS // 4) == window) for window in (1, 2, 3)]
    is_day_off = np.array([[not history.calendar.is_working(day)] for day in history.days])
    # The baseline's latest known errors, which the paper's model lacks and gains much from.
    errors = pd.DataFrame((actual / baseline - 1)[0]).shift(2)
    recent = [errors.ewm(halflife=4).mean(), errors.mean(axis=1).to_frame().ffill()]
    terms += [baseline * is_day_off, *(baseline * each.fillna(0).to_numpy() for each in recent)]
    for direction in DIRECTIONS:
        own = steps[steps["direction"] == direction]
        for values in (own["overlap"], own["duration_hours"], own["hours_in"]):
            terms.append(np.zeros(baseline.shape))
            terms[-1][step_cells(own)] = values * baseline[step_cells(own)]
    table, day = np.stack(terms, axis=-1), np.indices(baseline.shape)[1]
    blind, linear = np.full((2, *baseline.shape, len(LEVELS)), np.nan)
    for start in range(history.index(first), history.index(last) + 1, refit_days):
        is_train = np.isfinite(actual + baseline) & (day <= start - 2)
        is_test = (day >= start) & (day < start + refit_days)
        blind[is_test] = baseline[is_test][:, None] * np.quantile(
            actual[is_train] / baseline[is_train], LEVELS
        )
        fits = [
            QuantReg(actual[is_train], table[is_train]).fit(level, max_iter=5000, p_tol=1e-4).params
            for level in LEVELS
        ]
        linear[is_test] = np.sort(table[is_test] @ np.transpose(fits))
    days = slice(history.index(first), history.index(last) + 1)
    return {"BL01 and its past errors": blind[:, days], "the paper's linear model": linear[:, days]}


def _by_period(by_clock: Floats, panel: Panel, first: date, last: date) -> Floats:
    days = slice(panel.index(first), panel.index(last + DAY))
    return to_periods(by_clock[:, days], days_between(first, last), panel.calendar)
