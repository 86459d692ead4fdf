"""The GAMs and buddying, on made-up numbers and on substations assembled from London homes.

python -m benchmarks.substations simulated
python -m benchmarks.substations london WORKSPACE    # with the London homes loaded
"""

import argparse
import time
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, PERIODS_PER_HOUR
from pipelines.inputs.window import HistoryWindow
from storage.workspace import Workspace
from training.substations.buddying import (
    MeanDay,
    PeakAndMean,
    ProfilePool,
    buddy,
    random_assignment,
)
from training.substations.gam import Family, fit_gam
from training.substations.key_features import YEAR_DAYS, key_features, whole_days
from training.substations.model import FeatureModel, accuracy, leave_one_out
from training.substations.peaks import PeakErrors
from training.substations.profiles import without_gaps

FIRST, LAST = date(2012, 7, 5), date(2014, 2, 26)  # 86 weeks; few homes began earlier
SPLITS, MONITORED, UNMONITORED = 20, 60, 10
MIN_HOMES, MAX_HOMES = 5, 25
NIGHT_SLOTS, STORAGE_HEATER_SHARE = 7 * PERIODS_PER_HOUR, 0.35


def simulated() -> None:
    """Print the speed of buddying, and how often the GAM keeps planted terms."""
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(0, 0.6, (223, 1, 1))
    pool = ProfilePool(
        (sizes * rng.exponential(0.2, (223, 2 * YEAR_DAYS, CLOCK_SLOTS))).astype(np.float32)
    )
    usual = pool.total(random_assignment(len(pool), 400, rng))
    print("Buddying 400 homes from 223 made-up profiles of 104 weeks")
    for name, load in [
        ("usual", usual),
        ("half as large again", 1.5 * usual),
        ("out of reach", 30 * usual),
    ]:
        for fitness in PeakAndMean(load.max(axis=1).mean(), load.mean()), MeanDay(load.mean(0)):
            wall, cpu = time.perf_counter(), time.process_time()
            _, error = buddy(pool, 400, fitness, seed=0)
            print(
                f"  {type(fitness).__name__}, {name}: {time.perf_counter() - wall:.2f} s wall, "
                f"{time.process_time() - cpu:.2f} s CPU, misfit {error / fitness.size:.1%}"
            )

    kept = []
    for _ in range(200):
        x = pd.DataFrame(rng.random((135, 4)), columns=["wave", "line", "bowl", "irrelevant"])
        mean = np.exp(np.sin(5 * x["wave"]) + x["line"] + 2 * (x["bowl"] - 0.5) ** 2)
        gam = fit_gam(x, mean.to_numpy() * rng.gamma(16, 1 / 16, len(x)), Family.GAMMA)
        kept.append({name: name in gam.splines for name in x})
    print("Share of 200 fits that kept each planted term:", pd.DataFrame(kept).mean().to_dict())


def london(home: Path) -> None:
    """Print the errors of the GAMs and of buddying, on substations of London homes."""
    history = HistoryWindow.choose(Workspace.open(home), 0, FIRST, LAST)
    kwh = history.metered_kwh(history.inputs.units.index)
    is_whole = whole_days(kwh)
    years = is_whole[:, :YEAR_DAYS], is_whole[:, YEAR_DAYS:]
    kwh = kwh[np.all([year.mean(axis=1) >= 0.8 for year in years], axis=0)]
    # Filled apart, so that no held-out reading stands in for an earlier one.
    kwh = np.hstack([without_gaps(part) for part in np.split(kwh, [YEAR_DAYS], axis=1)])
    print(f"Substations assembled from {len(kwh)} London homes, {history}; none is a real one")

    table, loads = _assemble(kwh, 135, np.random.default_rng(0))
    measured = pd.DataFrame(map(key_features, loads))
    cpu = time.process_time()
    print(accuracy(leave_one_out(table, measured)).round(3).to_string(index=False))
    print(f"Leave-one-out took {time.process_time() - cpu:.0f} s of CPU\n")

    errors = pd.concat(_buddy_split(kwh, split) for split in range(SPLITS))
    by_split = errors.groupby(["method", "split"], sort=False).mean()
    print(f"Errors on the days after the first {YEAR_DAYS}, in percent")
    print(by_split.groupby("method", sort=False).mean().round(1).to_string())
    gains = (by_split.loc["random"] - by_split.drop("random", level="method")).iloc[:, :3]
    print(f"\nSplits of {SPLITS} in which it beat random assignment")
    print((gains > 0).groupby("method", sort=False).sum().to_string())


def _assemble(kwh: Floats, count: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
    """Return substations and their loads. `mdi_kw` is the first year's peak, plus up to 30%."""
    customers = rng.integers(MIN_HOMES, MAX_HOMES + 1, count)
    is_fed = rng.random((count, len(kwh))).argsort(axis=1) < customers[:, None]
    loads = np.tensordot(is_fed.astype(np.float32), kwh, 1)
    first_year = kwh[:, :YEAR_DAYS]
    night_share = first_year[:, :, :NIGHT_SLOTS].sum(axis=(1, 2)) / first_year.sum(axis=(1, 2))
    with_heaters = is_fed @ (night_share > STORAGE_HEATER_SHARE).astype(int)
    table = {
        "customers": customers,
        "generators": 0,
        "businesses": 0,
        "profile_class_1": customers - with_heaters,
        "profile_class_2": with_heaters,
        "mdi_kw": PERIODS_PER_HOUR
        * loads[:, :YEAR_DAYS].max(axis=(1, 2))
        * rng.uniform(1, 1.3, count),
    }
    return pd.DataFrame(table), loads


def _buddy_split(kwh: Floats, split: int) -> pd.DataFrame:
    """Return errors with a third of the homes each in the pool, monitored, and to be buddied."""
    rng = np.random.default_rng(split)
    profiles, monitored, unmonitored = np.array_split(rng.permutation(kwh), 3)
    pool, later = ProfilePool(profiles[:, :YEAR_DAYS]), ProfilePool(profiles[:, YEAR_DAYS:])
    table, loads = _assemble(monitored, MONITORED, rng)
    measured = pd.DataFrame(map(key_features, loads[:, :YEAR_DAYS]))
    model = FeatureModel.fit(table, measured[["mean_kwh", "peak_mean_kwh"]])
    metered, customers = list(loads[:, :YEAR_DAYS]), table["customers"].to_numpy()
    peak_errors = PeakErrors(pool, metered, customers, PeakAndMean.weight, split)
    table, loads = _assemble(unmonitored, UNMONITORED, rng)
    predicted = model.predict(table)
    peaks, means = (predicted[predicted["feature"] == n] for n in ("peak_mean_kwh", "mean_kwh"))

    rows = []
    for number, (homes, load) in enumerate(zip(table["customers"], loads, strict=True)):
        seen, held_out = load[:YEAR_DAYS], load[YEAR_DAYS:]
        peak, mean = peaks.iloc[number], means.iloc[number]
        fitnesses: dict[str, PeakAndMean | MeanDay] = {
            "F, predicted": PeakAndMean(peak["value"], mean["value"]),
            "F, measured": PeakAndMean(seen.max(axis=1).mean(), seen.mean()),
            "G": MeanDay(seen.mean(axis=0)),
        }
        for _ in range(10):
            estimate = later.total(random_assignment(len(pool), homes, rng))
            rows.append({"method": "random", **_errors(estimate, held_out)})
        for method, fitness in fitnesses.items():
            assignment, error = buddy(pool, homes, fitness, seed=split)
            estimate = later.total(assignment)
            row = {"method": method, **_errors(estimate, held_out)}
            row["own_misfit"] = 100 * error / fitness.size
            if method == "F, predicted":
                ratio = peak_errors.cautious_ratio(homes, peak["high"] / peak["value"])
                row["cautious_held"] = 100 * (held_out.max() <= ratio * estimate.max())
                row["cautious_margin"] = 100 * (ratio - 1)
            rows.append(row)
    return pd.DataFrame(rows).assign(split=split)


def _errors(estimate: Floats, actual: Floats) -> dict[str, float]:
    peaks = actual.max(axis=1)
    return {
        "half_hourly_rmse": 100 * np.sqrt(np.mean((estimate - actual) ** 2)) / actual.mean(),
        "daily_peak_mae": 100 * np.abs(estimate.max(axis=1) - peaks).mean() / peaks.mean(),
        "highest_peak_error": 100 * abs(estimate.max() / actual.max() - 1),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = parser.add_subparsers(dest="task", required=True)
    tasks.add_parser("simulated")
    tasks.add_parser("london").add_argument("workspace", type=Path)
    arguments = parser.parse_args()
    if arguments.task == "simulated":
        simulated()
    else:
        london(arguments.workspace)
