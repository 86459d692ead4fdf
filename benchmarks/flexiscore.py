"""FlexiScore's speed on simulated homes, and what it says about the Low Carbon London homes.

python -m benchmarks.flexiscore speed [--homes 100000]
python -m benchmarks.flexiscore london WORKSPACE    # with the London homes loaded
"""

import argparse
import os
import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy import stats

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, HALF_HOUR, PERIODS_PER_HOUR, clock_slot
from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from pipelines.inputs.window import HistoryWindow
from pipelines.weekly.flexiscore.portfolio import score_portfolio
from storage.marts import Marts, commit_version
from storage.workspace import Workspace

FLEXCAST = [sys.executable, "-m", "flexcast"]
SHARD_HOMES, DAYS = 5000, 56
TRIAL = date(2013, 1, 1), date(2013, 12, 31)
BEFORE_TRIAL = date(2012, 11, 6), date(2012, 12, 31)


def speed(homes: int) -> None:
    """Time the command itself. One shard is simulated and loaded; the others are its copies."""
    with TemporaryDirectory() as folder:
        data, home, out = (Path(folder) / name for name in ("data", "home", "scores.csv"))
        size = ["--homes", str(min(homes, SHARD_HOMES)), "--days", str(DAYS)]
        subprocess.run([*FLEXCAST, "simulate", data, *size, "--last-day", "2025-02-09"], check=True)
        subprocess.run([*FLEXCAST, "load", data, "--home", home], check=True, stdout=sys.stderr)
        _copy_shard(Workspace.open(home), -(-homes // SHARD_HOMES))

        started = time.perf_counter()
        scoring = subprocess.Popen([*FLEXCAST, "score", "--home", home, "--out", out])
        _, status, usage = os.wait4(scoring.pid, 0)
        if status:
            sys.exit("flexcast score failed")
        scores = pd.read_csv(out, usecols=["flexiscore"])
        print(
            f"Scored {len(scores.dropna()):,} simulated homes over {DAYS} days: "
            f"{time.perf_counter() - started:.0f} s wall, "
            f"{usage.ru_utime + usage.ru_stime:.0f} s CPU, {usage.ru_maxrss / 2**20:.2f} GB at most"
        )


def _copy_shard(workspace: Workspace, shards: int) -> None:
    marts = Marts.open(workspace)
    version = marts.version.model_copy(deep=True, update={"number": marts.version.number + 1})

    def renamed(table: pa.Table, shard: int) -> pa.Table:
        ids = pc.replace_substring(table["unit_id"], "home", f"copy{shard}")
        return table.set_column(table.schema.get_field_index("unit_id"), "unit_id", ids)

    for part in marts.version.partitions["unit_days"]:
        rows = pa.concat_tables(pq.read_table(marts.root / file) for file in part.files)
        for shard in range(1, shards):
            name = f"{part.files[0]}.copy{shard}"
            pq.write_table(renamed(rows, shard), marts.root / name, compression="zstd")
            copy = part.model_copy(update={"shard": shard, "files": [name]})
            version.partitions["unit_days"].append(copy)
    units = marts.table("units")
    copies = [
        units.assign(
            unit_id=units["unit_id"].str.replace("home", f"copy{n}"), shard=units.shard + n
        )
        for n in range(1, shards)
    ]
    pd.concat([units, *copies]).to_parquet(marts.paths("units")[0], index=False)
    commit_version(workspace, version)


def london(home: Path) -> None:
    """Print how the London homes' scores relate to later scores, use and response."""
    workspace = Workspace.open(home)
    before, trial = (HistoryWindow.choose(workspace, 8, *days) for days in (BEFORE_TRIAL, TRIAL))
    homes = score_portfolio(before, FlexiScoreParameters(), ClockWindow()).set_index("unit_id")
    homes = homes.dropna(subset="flexiscore")
    print(f"Scores, {before}:", homes["flexiscore"].describe().round(2).to_dict())
    a_year_on = HistoryWindow.choose(workspace, 8, last=TRIAL[1])
    later = score_portfolio(a_year_on, FlexiScoreParameters(), ClockWindow()).set_index("unit_id")[
        "flexiscore"
    ]
    print(f"Against the score of {a_year_on}: {_correlation(homes['flexiscore'], later)}")

    homes["mean_kwh"] = np.nanmean(before.metered_kwh(homes.index), axis=(1, 2))
    print(f"Against mean use: {_correlation(homes['flexiscore'], homes['mean_kwh'])}")
    kwh, direction = trial.metered_kwh(homes.index), _directions(trial)
    expected = _expected_kwh(trial, kwh, homes["is_control"].to_numpy(bool), direction)
    moved = np.where(direction != 0, direction * (kwh - expected), np.nan)
    homes["response_w"] = 1000 * PERIODS_PER_HOUR * _means(moved)
    homes["response_pct"] = 100 * _means(moved) / _means(expected + 0 * moved)
    is_odd_week = np.arange(len(trial.days)) // 7 % 2 == 1
    homes["odd_weeks"], homes["even_weeks"] = (
        _means(moved[:, days]) for days in (is_odd_week, ~is_odd_week)
    )
    for is_control, group in homes.groupby("is_control"):
        print("\nControls, as a placebo" if is_control else "\nEnrolled homes")
        print(f"  mean response {group['response_w'].mean():.0f} W")
        for one, other in [
            ("flexiscore", "response_w"),
            ("flexiscore", "response_pct"),
            ("mean_kwh", "response_w"),
            ("odd_weeks", "even_weeks"),
        ]:
            print(f"  {one} against {other}: {_correlation(group[one], group[other])}")


def _directions(history: HistoryWindow) -> Ints:
    """Return day x clock slot: 1 in a turn-up, -1 in a turn-down, and otherwise 0."""
    direction = np.zeros((len(history.days), CLOCK_SLOTS), int)
    for event in history.inputs.events(history.first).to_dict("records"):
        times = pd.date_range(event["start"], event["end"], freq=HALF_HOUR, inclusive="left")
        for ts in times.tz_convert(history.workspace.settings.timezone):
            if ts.date() <= history.last:
                cell = (ts.date() - history.first).days, clock_slot(ts)
                direction[cell] = 1 if event["direction"] == "turn_up" else -1
    return direction


def _expected_kwh(
    history: HistoryWindow, kwh: Floats, is_control: Bools, direction: Ints
) -> Floats:
    """Return the controls' load, times each home's ratio to it on the month's event-free days."""
    stays = np.isfinite(kwh).mean(axis=(1, 2)) > 0.9
    controls = _means(kwh[is_control & stays].reshape(-1, direction.size).T).reshape(
        direction.shape
    )
    is_quiet = np.isfinite(kwh) & ~direction.any(axis=1, keepdims=True)
    months = np.array([day.month for day in history.days])
    expected = np.empty_like(kwh)
    for month in np.unique(months):
        days = months == month
        own, theirs = (np.where(is_quiet, x, 0)[:, days].sum(axis=1) for x in (kwh, controls))
        expected[:, days] = (own / np.where(theirs > 0, theirs, np.nan))[:, None] * controls[days]
    return expected


def _means(by_home: Floats) -> Floats:
    return np.asarray(pd.DataFrame(by_home.reshape(len(by_home), -1)).mean(axis=1))


def _correlation(one: pd.Series, other: pd.Series) -> str:
    """Return Spearman's correlation, with a 95% interval from resampling homes."""
    pairs = pd.concat([one, other], axis=1).dropna().to_numpy(float)
    draws = np.random.default_rng(0).integers(len(pairs), size=(10_000, len(pairs)))
    ranks = stats.rankdata(pairs[draws], axis=1)
    resampled = stats.pearsonr(ranks[..., 0], ranks[..., 1], axis=1).statistic
    low, high = np.nanquantile(resampled, [0.025, 0.975])
    return f"{stats.spearmanr(pairs).statistic:.2f} ({low:.2f} to {high:.2f}), {len(pairs)} homes"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = parser.add_subparsers(dest="task", required=True)
    tasks.add_parser("speed").add_argument("--homes", type=int, default=100_000)
    tasks.add_parser("london").add_argument("workspace", type=Path)
    arguments = parser.parse_args()
    if arguments.task == "speed":
        speed(arguments.homes)
    else:
        london(arguments.workspace)
