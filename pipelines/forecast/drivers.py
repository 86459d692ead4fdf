"""What the calendar, the weather and the sun add to each cell's baseline.

Splitting a home takes three more forecasts of it, so a large portfolio is split from a sample.
"""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.panel import Panel
from storage.resources import raise_if_shortage
from storage.runs import Run, RunFiles, detail
from training.demand.drivers import DRIVERS, split_forecast
from training.demand.model import DemandFit

SAMPLE_UNITS = 5000  # in the whole portfolio
LEAST_PEAK_KWH = 0.1  # so that no unit stands for very many


def save_shard_drivers(
    run: Run, shard: int, fit: DemandFit, panel: Panel, baseline_kwh: Floats, cells: pd.DataFrame
) -> None:
    """Save the drivers of `cells`, which has each summed unit's cell and `peak_kwh`, by its id."""
    if cells.empty:
        return
    weights = sample_weights(cells, SAMPLE_UNITS / len(run.marts.shards))
    is_drawn = pd.Index(panel.unit_ids).isin(weights.index[weights > 0])
    panel, periods = panel.select(is_drawn), panel.calendar.periods(run.day)
    try:
        kwh = split_forecast(fit, panel, run.day, baseline_kwh[is_drawn])[:, 1:, :periods]
    except Exception as error:  # the baselines can still be published
        raise_if_shortage(error)
        detail.exception("The split into drivers failed.")
        kwh = np.full((len(panel.unit_ids), len(DRIVERS) - 1, periods), np.nan)
    drawn = pd.DataFrame(kwh.reshape(len(kwh), -1), list(panel.unit_ids)).rename(columns=str)
    scaled = drawn.reindex(cells.index, fill_value=0).mul(weights, axis=0)
    scaled = scaled.assign(units=1, sampled=weights > 0)
    sums = scaled.groupby([cells[name] for name in cells if name != "peak_kwh"]).sum(skipna=False)
    run.save(f"drivers/shard-{shard}", sums.reset_index())


def sample_weights(cells: pd.DataFrame, size: float) -> pd.Series:
    """Return how many units each one stands for in a sample of up to `size`, or 0 if it is not in.

    A unit's chance follows its peak, since large users have the large drivers. Even steps through
    the sorted units give each cell, and each size of user, its share.
    """
    peak_kwh = (
        cells.sort_values([*cells.columns])["peak_kwh"].astype(float).clip(lower=LEAST_PEAK_KWH)
    )
    chance = (size * peak_kwh / peak_kwh.sum()).clip(lower=float(len(cells) <= size), upper=1)
    is_drawn = np.diff(np.floor(chance.cumsum() + 0.5), prepend=0) > 0
    return pd.Series(is_drawn / chance).reindex(cells.index)


def load_drivers(run: RunFiles) -> list[pd.DataFrame]:
    """Return each shard's cells, with `units`, those `sampled`, and kWh by driver and period."""
    return [run.load(f"drivers/{path.stem}") for path in run.folder.glob("drivers/shard-*.parquet")]
