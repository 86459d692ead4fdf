"""Errors of a demand forecast, kept as sums so that shards add up."""

import math
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import MAX_PERIODS

# In a percentage error, a half hour's use counts as at least this share of the mean.
MIN_SHARE_OF_MEAN = 0.1


@dataclass(frozen=True)
class ErrorSums:
    """Sums over units, each day x period, of the cells that have both a forecast and a reading."""

    cells: Floats
    forecast_kwh: Floats
    actual_kwh: Floats
    gross_kwh: Floats  # import plus export
    absolute_error_kwh: Floats
    squared_error_kwh2: Floats

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(**{name: sums + vars(other)[name] for name, sums in vars(self).items()})

    def only(self, is_kept: Bools) -> "ErrorSums":
        """Return the sums of some days or periods. `is_kept` broadcasts to day x period."""
        return ErrorSums(**{name: sums * is_kept for name, sums in vars(self).items()})

    def scores(self) -> dict[str, float]:
        """Return the errors of homes and of their half-hourly total. Bias is forecast less actual.

        Percentages are of mean use, with export counted as use so that solar cannot cancel
        the denominator. A score is NaN when nothing was scored, or when it would be a
        percentage of nothing.
        """
        cells = float(self.cells.sum()) or math.nan
        use_kwh = self.gross_kwh.sum() / cells
        home_mae_kwh = self.absolute_error_kwh.sum() / cells
        total_error_kwh = self.forecast_kwh - self.actual_kwh
        return {
            "home_mae_kwh": float(home_mae_kwh),
            "home_rmse_pct": _percent(math.sqrt(self.squared_error_kwh2.sum() / cells), use_kwh),
            "home_mae_pct": _percent(home_mae_kwh, use_kwh),
            "total_mae_pct": _percent(np.abs(total_error_kwh).sum() / cells, use_kwh),
            "total_mape_pct": self._total_mape_pct(use_kwh),
            "bias_pct": _percent(total_error_kwh.sum() / cells, use_kwh),
        }

    def save(self, path: Path) -> None:
        """Write one Parquet file, a row for each day and period."""
        pd.DataFrame({name: sums.ravel() for name, sums in vars(self).items()}).to_parquet(path)

    @classmethod
    def load(cls, path: Path) -> "ErrorSums":
        table = pd.read_parquet(path)
        return cls(*(table[f.name].to_numpy().reshape(-1, MAX_PERIODS) for f in fields(cls)))

    def _total_mape_pct(self, use_kwh: float) -> float:
        is_scored = self.cells > 0
        error_kwh = np.abs(self.forecast_kwh - self.actual_kwh)[is_scored]
        if not use_kwh > 0:
            return _percent(error_kwh.sum(), use_kwh)
        gross_kwh = np.maximum(self.gross_kwh, MIN_SHARE_OF_MEAN * use_kwh * self.cells)
        return float(100 * (error_kwh / gross_kwh[is_scored]).mean())


def error_sums(forecast: Floats, actual: Floats) -> ErrorSums:
    """Return the sums over the cells where both arrays (unit x day x period, kWh) are finite."""
    if forecast.shape != actual.shape:
        raise ValueError(
            f"The forecast is {forecast.shape} but the readings are {actual.shape}: "
            "give both for the same units and days"
        )
    is_scored = np.isfinite(forecast) & np.isfinite(actual)
    forecast, actual = np.where(is_scored, forecast, 0), np.where(is_scored, actual, 0)
    error = np.abs(forecast - actual)
    summed = is_scored, forecast, actual, np.abs(actual), error, error**2
    return ErrorSums(*(values.sum(axis=0, dtype=np.float64) for values in summed))


def _percent(error_kwh: float, use_kwh: float) -> float:
    if use_kwh > 0:
        return float(100 * error_kwh / use_kwh)
    return 0.0 if error_kwh == 0 and use_kwh == 0 else math.nan
