"""Score homes a shard at a time, and rank them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from features.flexiscore.scoring import analyse_spikes, flexiscores, min_scored_days
from features.membership import is_supply_point
from pipelines.inputs.window import HistoryWindow
from storage.errors import BadInputError

HOME_DAYS_PER_CHUNK = 20_000
MANY_HOMES = "one meter for many homes"


def supply_points(history: HistoryWindow) -> pd.DataFrame:
    """Return every home and meter, except substations and devices behind a metered home."""
    units = history.inputs.units
    is_listed = units["shard"].notna() | (units["asset_class"] == "household")
    return units[is_listed & is_supply_point(units)]


def score_units(
    history: HistoryWindow,
    units: pd.DataFrame,
    method: FlexiScoreParameters,
    windows: Sequence[ClockWindow],
) -> pd.DataFrame:
    """Return a row for each unit and window. Memory follows `units`, so pass one shard's."""
    try:
        for window in windows:
            window.steps(method.step_minutes)
    except ValueError as error:
        raise BadInputError(f"Cannot score: {error}.") from None
    kwh = history.metered_kwh(units.index)
    is_aggregate = ((units["homes"] > 1) | (units["asset_class"] == "aggregate")).to_numpy()
    kwh[is_aggregate] = np.nan
    frames, size = [], max(HOME_DAYS_PER_CHUNK // len(history.days), 1)
    for start in range(0, max(len(units), 1), size):
        batch = slice(start, start + size)
        analysis = analyse_spikes(kwh[batch], method)
        labels = units.iloc[batch][["unit_id", "gsp_group", "substation_id", "is_control"]]
        for window in windows:
            rows = flexiscores(analysis, window).assign(window=str(window))
            rows.loc[is_aggregate[batch], "reason"] = MANY_HOMES
            frames.append(labels.reset_index(drop=True).join(rows))
    return pd.concat(frames, ignore_index=True)


def score_portfolio(
    history: HistoryWindow, method: FlexiScoreParameters, window: ClockWindow
) -> pd.DataFrame:
    """Return the whole portfolio's ranking in one window."""
    units = supply_points(history)
    shards = [shard for _, shard in units.groupby("shard", dropna=False)] or [units]
    return ranked(pd.concat(score_units(history, shard, method, [window]) for shard in shards))


def ranked(scores: pd.DataFrame) -> pd.DataFrame:
    """Return scores with a `rank` in each window, highest first. Larger spikes break a tie."""
    scores = scores.sort_values(
        ["window", "flexiscore", "mean_spike_kwh", "unit_id"],
        ascending=[True, False, False, True],
        ignore_index=True,
    )
    rank = (scores.groupby("window").cumcount() + 1).astype("Int64")
    scores = scores.assign(rank=rank.where(scores["flexiscore"].notna()))
    evidence = ["spiky_days", "observed_days", "mean_spike_kwh", "window"]
    labels = ["gsp_group", "substation_id", "is_control", "reason"]
    return scores[["unit_id", "flexiscore", "rank", *evidence, *labels]]


def recruits(scores: pd.DataFrame, top: int | None, at_least: float | None) -> pd.DataFrame:
    """Return the top of a ranking, without the control homes, which must not be recruited."""
    listed = scores[(scores["flexiscore"] >= (at_least or 0)) & ~scores["is_control"]]
    return listed.iloc[:top].drop(columns=["is_control", "reason"])


def describe_scores(
    history: HistoryWindow, method: FlexiScoreParameters, scores: pd.DataFrame
) -> tuple[str, list[str]]:
    """Return a line of progress about one window's scores, and notes."""
    scored = scores["flexiscore"].dropna()
    line = f"{len(scored):,} of {len(scores):,} homes scored, {history}"
    notes = history.marts.version.notes
    if len(history.days) < (needed := min_scored_days(method, len(history.days))):
        notes.append(f"A score needs {needed} days, and the period has {len(history.days)}.")
    elif len(scored) < len(scores):
        notes.append(f"Homes with no score: {len(scores) - len(scored):,}. `reason` says why.")
    return (f"{line}; the median is {scored.median():.2f}" if len(scored) else line), notes
