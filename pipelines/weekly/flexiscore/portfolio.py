"""Score homes a shard at a time, and rank them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from features.flexiscore.method import FlexiScoreParameters, PeakWindow
from features.flexiscore.scoring import analyse, days_needed, tally
from pipelines.inputs.window import HistoryWindow
from storage.errors import BadInputError

HOME_DAYS_PER_CHUNK = 20_000
MANY_HOMES = "one meter for many homes"


def supply_points(period: HistoryWindow) -> pd.DataFrame:
    """Every meter but those of substations and of devices in a metered home, and every home."""
    units = period.inputs.units
    is_listed = units["shard"].notna() | (units["asset_class"] == "household")
    return units[is_listed & ~units["is_substation"] & ~units["is_behind_meter"]]


def check_window(window: PeakWindow, method: FlexiScoreParameters) -> None:
    try:
        window.steps(method.step_minutes)
    except ValueError as error:
        raise BadInputError(f"Cannot score: {error}.") from None


def score_units(
    period: HistoryWindow,
    units: pd.DataFrame,
    method: FlexiScoreParameters,
    windows: Sequence[PeakWindow],
) -> pd.DataFrame:
    """A row for each unit and window. Memory follows `units`, so pass one shard's."""
    for window in windows:
        check_window(window, method)
    kwh = period.metered_kwh(units.index)
    is_aggregate = ((units["homes"] > 1) | (units["asset_class"] == "aggregate")).to_numpy()
    kwh[is_aggregate] = np.nan
    frames, size = [], max(HOME_DAYS_PER_CHUNK // len(period.days), 1)
    for start in range(0, max(len(units), 1), size):
        batch = slice(start, start + size)
        analysis = analyse(kwh[batch], method)
        about = units.iloc[batch][["unit_id", "gsp_group", "substation_id", "is_control"]]
        for window in windows:
            rows = tally(analysis, window).assign(window=str(window))
            rows.loc[is_aggregate[batch], "reason"] = MANY_HOMES
            frames.append(about.reset_index(drop=True).join(rows))
    return pd.concat(frames, ignore_index=True)


def score_portfolio(
    period: HistoryWindow, method: FlexiScoreParameters, window: PeakWindow
) -> pd.DataFrame:
    units = supply_points(period)
    shards = [shard for _, shard in units.groupby("shard", dropna=False)] or [units]
    return ranked(pd.concat(score_units(period, shard, method, [window]) for shard in shards))


def ranked(scores: pd.DataFrame) -> pd.DataFrame:
    """Highest first within each window. Larger spikes break a tie; a home with no score is last."""
    scores = scores.sort_values(
        ["window", "flexiscore", "mean_spike_kwh", "unit_id"],
        ascending=[True, False, False, True],
        ignore_index=True,
    )
    rank = (scores.groupby("window").cumcount() + 1).astype("Int64")
    scores = scores.assign(rank=rank.where(scores["flexiscore"].notna()))
    evidence = ["spiky_days", "observed_days", "mean_spike_kwh", "window"]
    about = ["gsp_group", "substation_id", "is_control", "reason"]
    return scores[["unit_id", "flexiscore", "rank", *evidence, *about]]


def recruits(scores: pd.DataFrame, top: int | None, at_least: float | None) -> pd.DataFrame:
    """The best of a ranking. A control home must not be recruited."""
    listed = scores[(scores["flexiscore"] >= (at_least or 0)) & ~scores["is_control"]]
    return listed.iloc[:top].drop(columns=["is_control", "reason"])


def describe(
    period: HistoryWindow, method: FlexiScoreParameters, scores: pd.DataFrame
) -> tuple[str, list[str]]:
    """A line about one window's scores, and notes."""
    scored = scores["flexiscore"].dropna()
    line = f"{len(scored):,} of {len(scores):,} homes scored, {period}"
    notes = period.notes
    if len(period.days) < (needed := days_needed(method, len(period.days))):
        notes.append(f"A score needs {needed} days, and the period has {len(period.days)}.")
    elif len(scored) < len(scores):
        notes.append(f"Homes with no score: {len(scores) - len(scored):,}. `reason` says why.")
    return (f"{line}; the median is {scored.median():.2f}" if len(scored) else line), notes
