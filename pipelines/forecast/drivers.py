"""What the calendar, the weather and the sun add to each cell's baseline.

Splitting a home takes four more forecasts of it, so a large portfolio is split from a sample.
"""

import numpy as np
import pandas as pd

from features.panel import Panel
from storage.runs import Run, RunFiles, detail
from training.demand.drivers import DRIVERS, split_forecast
from training.demand.model import DemandFit

SAMPLE_UNITS = 5000  # in the whole portfolio


def save_shard_drivers(
    run: Run, shard: int, fit: DemandFit, panel: Panel, cells: pd.DataFrame
) -> None:
    """Save the drivers of `cells`, which has the cell of each summed unit, by its id."""
    if cells.empty:
        return
    sample = draw_sample(cells, SAMPLE_UNITS / len(run.marts.shards))
    panel = panel.select(pd.Index(panel.unit_ids).isin(sample.index))
    periods = panel.calendar.periods(run.day)
    try:
        kwh = split_forecast(fit, panel, run.day)[:, 1:, :periods]
    except Exception:  # whatever it is, the baselines must still be published
        detail.exception("The split into drivers failed.")
        kwh = np.full((len(sample), len(DRIVERS) - 1, periods), np.nan)
    sample = sample.loc[list(panel.unit_ids)].reset_index(drop=True)
    scaled = pd.DataFrame(kwh.reshape(len(kwh), -1)).rename(columns=str)
    scaled = scaled.mul(sample["weight"], axis=0).assign(units=sample["weight"], sampled=1)
    sums = scaled.groupby([sample[name] for name in cells]).sum(skipna=False)
    run.save(f"drivers/shard-{shard}", sums.reset_index())


def draw_sample(cells: pd.DataFrame, size: float) -> pd.DataFrame:
    """Return about `size` rows, with some of every cell, and the `weight` that each stands for."""
    shuffled = cells.iloc[np.random.default_rng(0).permutation(len(cells))]
    by_cell = shuffled.groupby(list(cells))
    units = by_cell.transform("size")
    wanted = np.ceil(units * min(size / len(cells), 1))
    return shuffled.assign(weight=units / wanted)[by_cell.cumcount() < wanted]


def load_drivers(run: RunFiles) -> list[pd.DataFrame]:
    """Return each shard's cells, with `units`, those `sampled`, and kWh by driver and period."""
    return [run.load(f"drivers/{path.stem}") for path in run.folder.glob("drivers/shard-*.parquet")]
