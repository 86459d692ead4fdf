"""The features that stay in NumPy beside the same in SQL, on one shard of simulated homes.

python -m benchmarks.features [--homes 5000] [--only lags|totals]

The lags are four weighted means of each home's earlier days, by half hour. The regression's terms
need ten such means, so these times are a lower bound. The totals are those of the readings and of
their baselines, with one rolling mean of the difference, where the flexibility model has dozens.
"""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import typer

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS
from features.lags import Lags, decay_weights
from pipelines.train.history import OPEN_DAYS
from pipelines.transform.dbt import run_dbt
from pipelines.transform.project import write_project
from storage.workspace import Workspace
from training.demand.designs import REGRESSION
from training.demand.moments import TARGET_SLOTS, TARGET_STEP
from training.demand.terms import CHUNK_UNITS, MAX_LAG_DAYS

T = TypeVar("T")
LAG_DAYS, HALF_LIVES_DAYS = 2, (0.7, 1.5, 4, REGRESSION.half_life_days)
DAYS, WINDOW_DAYS = REGRESSION.history_days, REGRESSION.window_days
SLOTS = CLOCK_SLOTS // TARGET_STEP

# Weights that grow with the day give the same mean as weights that fade with age, so a window does.
MEANS = ", ".join(
    f"(sum(kwh * pow(2, day / {days})) over past / sum(pow(2, day / {days})) over past)::float"
    f" as mean_{number}"
    for number, days in enumerate(HALF_LIVES_DAYS)
)
EVERY_DAY = f"""
    select unit, day, slot, {MEANS} from readings
    window past as (
        partition by unit, slot order by day
        range between {MAX_LAG_DAYS} preceding and {LAG_DAYS} preceding
    )
    qualify day >= {DAYS - WINDOW_DAYS}"""
NEWEST_DAY = f"""
    select unit, slot, {MEANS.replace(" over past", "")} from readings
    where {DAYS - 1} - day between {LAG_DAYS} and {MAX_LAG_DAYS} group by all"""

GROUPS = 14
# Baselines exist only once the day's regression is fitted, so this needs a dbt run of its own.
PAIRED_TOTALS = """
    with totals as (
        select gsp_group, local_date, period, sum(kwh[period] - baseline_kwh[period]) as error_kwh
        from 'readings.parquet' join 'baselines.parquet' using (unit, local_date),
            generate_series(1, {{ var('clock_slots') }}) as periods (period)
        group by all
    )
    {{ rolled('totals', ['gsp_group', 'period'], {'recent_kwh': ['error_kwh', 4]}) }}"""


def main(homes: int = 5000, only: str | None = None) -> None:
    """Print the CPU seconds of each way, having checked that they give the same numbers."""
    for compare in (lags, totals):
        if only in (None, compare.__name__):
            compare(homes)


def totals(homes: int) -> None:
    """Compare each group's recent error of its baselines, on the days that a run sums again."""
    rng, group = np.random.default_rng(0), np.arange(homes) % GROUPS
    kwh, baseline_kwh = rng.gamma(2, 0.15, (2, homes, OPEN_DAYS, CLOCK_SLOTS))
    unit, day = np.indices((homes, OPEN_DAYS)).reshape(2, -1)

    def summed() -> Floats:
        errors_kwh = np.tensordot(np.arange(GROUPS)[:, None] == group, kwh - baseline_kwh, 1)
        ages = np.arange(OPEN_DAYS)[:, None] - np.arange(OPEN_DAYS)
        return Lags(errors_kwh).mean(decay_weights(ages, 4, 0, MAX_LAG_DAYS))

    def write(name: str, column: str, values: Floats) -> None:
        keys = {"unit": unit, "gsp_group": group[unit], "local_date": day.astype("datetime64[D]")}
        lists = pa.FixedSizeListArray.from_arrays(values.ravel(), CLOCK_SLOTS)
        rows = pa.table(keys | {column: lists})
        pq.write_table(
            rows if name == "readings" else rows.drop("gsp_group"), f"{folder}/{name}.parquet"
        )

    def in_dbt() -> pa.Table:
        write("baselines", "baseline_kwh", baseline_kwh)
        run_dbt(workspace, folder, "run", "--select", "paired_totals")
        return pq.read_table(folder / "marts" / "paired_totals")

    expected = timed("NumPy, totals beside baselines", summed)
    with TemporaryDirectory() as home:
        workspace, folder = Workspace.open(Path(home), create=True), Path(home, "project")
        write_project(workspace, folder)
        (folder / "models" / "marts" / "paired_totals.sql").write_text(PAIRED_TOTALS)
        write("readings", "kwh", kwh)
        run_dbt(workspace, folder, "parse")  # a daily run finds the last one's parse
        rows = timed("A dbt run, totals beside baselines", in_dbt)
    rows = rows.sort_by([(key, "ascending") for key in ("gsp_group", "local_date", "period")])
    np.testing.assert_allclose(rows["recent_kwh"], expected.ravel(), atol=1e-3)


def lags(homes: int) -> None:
    """Compare each home's lags by half hour, on the regression's training days."""
    rng = np.random.default_rng(0)
    kwh = rng.gamma(2, 0.15, (homes, DAYS, CLOCK_SLOTS)).astype(np.float32)[..., TARGET_SLOTS]
    unit, day, slot = np.indices(kwh.shape, np.int32).reshape(3, -1)
    expected = timed("NumPy, every day", lambda: in_numpy(kwh))
    with TemporaryDirectory() as folder:
        config = {"memory_limit": "2GB", "temp_directory": folder}  # as in dbt's profile
        engine = duckdb.connect(config={**config, "preserve_insertion_order": False})
        engine.register("given", pa.table([unit, day, slot, kwh.ravel()], list("udsk")))
        engine.execute("create table readings (unit, day, slot, kwh) as from given")
        every, newest = Path(folder, "every.parquet"), Path(folder, "newest.parquet")
        timed("SQL, every day", lambda: engine.sql(EVERY_DAY).to_parquet(str(every)))
        timed("SQL, the newest day alone", lambda: engine.sql(NEWEST_DAY).to_parquet(str(newest)))
        found = timed("Reading every day's back", lambda: read_back(every, homes))
        np.testing.assert_allclose(found, expected, rtol=1e-4)
        print(f"The mart takes {every.stat().st_size / 1e6:.0f} MB.")


def in_numpy(kwh: Floats) -> Floats:
    """Return lag x unit x day x slot, as the regression makes them."""
    ages = np.arange(DAYS - WINDOW_DAYS, DAYS)[:, None] - np.arange(DAYS)
    weights = [decay_weights(ages, days, LAG_DAYS, MAX_LAG_DAYS) for days in HALF_LIVES_DAYS]
    chunks = (Lags(kwh[start : start + CHUNK_UNITS]) for start in range(0, len(kwh), CHUNK_UNITS))
    return np.concatenate([[lags.mean(each) for each in weights] for lags in chunks], axis=1)


def read_back(path: Path, homes: int) -> Floats:
    """Return the same array from the mart's rows."""
    unit, day, slot, *means = (column.to_numpy() for column in pq.read_table(path).columns)
    values = np.empty((len(means), homes, WINDOW_DAYS, SLOTS), np.float32)
    values[:, unit, day - (DAYS - WINDOW_DAYS), slot] = means
    return values


def timed(name: str, work: Callable[[], T]) -> T:
    began = sum(os.times()[:4])  # with that of child processes
    result = work()
    print(f"{name}: {sum(os.times()[:4]) - began:.2f} CPU s", flush=True)
    return result


if __name__ == "__main__":
    typer.run(main)
