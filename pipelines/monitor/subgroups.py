"""Bias and coverage of the published forecasts, by season, GSP Group, asset class and segment.

Each run carries on the last publication's `subgroup_days`, since older runs are pruned.
"""

from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.membership import UNASSIGNED, is_counted, is_supply_point
from pipelines.notify import notify
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from training.demand.subgroups import SEASONS, ScoredDays, judge, replayed_held_pct, seasons_of

KEYS, ALL = ["by", "part"], "all"
SUMS = ["homes", "use_kwh", "excess_kwh", "meters"]
# A subgroup is judged on its latest days, and keeps more for its band. Seasons take a year.
JUDGED_DAYS, KEPT_DAYS, YEAR_DAYS = 56, 91, 364
# A published band is scored only if this share of its homes were read, and in no event.
MIN_SCORED_SHARE = 0.9


def sum_subgroups(units: pd.DataFrame, forecast_kwh: Floats, actual_kwh: Floats) -> pd.DataFrame:
    """Return one day's `SUMS` by `KEYS`, from arrays of unit x period. The last two are by period.

    A GSP Group has the homes of its published total. Devices count only in their asset class.
    """
    splits = {
        ALL: pd.Series(ALL, units.index).where(is_counted(units)),
        "gsp_group": units["gsp_group"].where(is_counted(units)),
        "asset_class": units["asset_class"].where(~units["is_substation"]),
        "segment": units["segment"].fillna(UNASSIGNED).where(is_supply_point(units)),
    }
    is_scored = np.isfinite(forecast_kwh + actual_kwh)
    homes = units["homes"].clip(lower=1).to_numpy(float) * is_scored.any(axis=1)
    use_kwh = np.where(is_scored, np.abs(actual_kwh), 0).sum(axis=1)
    values = homes, use_kwh, np.nan_to_num(forecast_kwh - actual_kwh), is_scored
    rows = [
        (by, part, *(each[members].sum(axis=0) for each in values))
        for by, parts in splits.items()
        for part, members in parts.groupby(parts).indices.items()
    ]
    return pd.DataFrame(rows, columns=[*KEYS, *SUMS])


def scored_day(publication: RunFiles, day: date, shards: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return the shards' sums, with the `held_pct` of each subgroup that had a published band."""
    rows = pd.concat(shards).groupby(KEYS).sum()
    rows = rows[rows["homes"] >= max(publication.workspace.settings.min_group_size, 1)]
    rows = rows.assign(date=day, held_pct=np.nan)
    bands = publication.load("demand_band") if publication.has("demand_band") else pd.DataFrame()
    for band in bands.to_dict("records"):
        key, periods = (band["by"], band["part"]), len(band["kwh"])
        if key in rows.index and rows["homes"][key] >= MIN_SCORED_SHARE * band["homes"]:
            # An unread home is at its baseline.
            kwh = band["kwh"] - rows["excess_kwh"][key][:periods]
            is_inside = (band["low_kwh"] <= kwh) & (kwh <= band["high_kwh"])
            rows.loc[key, "held_pct"] = 100 * is_inside[rows["meters"][key][:periods] > 0].mean()
    return rows.reset_index()


def report_subgroups(run: Run, scored: list[pd.DataFrame]) -> dict[str, float]:
    """Save `subgroups`, send an alert for any that is newly off, and return MLflow's metrics."""
    lag_days = run.workspace.settings.reading_lag_days
    last, known = run.day - lag_days * DAY, []
    published = ServingDatabase(run.workspace).published()
    earlier = [run_id for day, run_id in published.items() if day <= run.day]
    if earlier and (before := RunFiles(run.workspace, earlier[-1])).has("subgroups"):
        known = before.load("subgroups").query("is_off")[KEYS].to_numpy().tolist()
        scored = [before.load("subgroup_days"), *scored]
    if not (scored := [rows for rows in scored if len(rows)]):
        return {}
    days = pd.concat(scored).drop_duplicates([*KEYS, "date"], keep="last")
    first = days["by"].map(lambda by: last - (YEAR_DAYS if by == ALL else KEPT_DAYS) * DAY)
    days = days[days["date"] > first]
    report = judge_subgroups(days, last, lag_days)
    run.save("subgroup_days", days)
    run.save("subgroups", report)
    notes = {
        (row["by"], row["part"]): f"The forecasts for {row['by']} {row['part']} are off: over "
        f"{row['days']} days their bias was {row['bias_pct']:+.1f}%"
        + ("." if pd.isna(held := row["coverage_pct"]) else f", and the band held {held:.0f}%.")
        for row in report[report["is_off"]].to_dict("records")
    }
    run.report("subgroups", f"{len(notes)} of {len(report)} are off", notes.values())
    if new := [note for key, note in notes.items() if list(key) not in known]:
        notify(run.workspace, "drift", " ".join(new), run_id=run.id, date=run.day)
    judged = report.dropna(subset="bias_margin_pct")
    return {
        "drift/subgroups_off": len(notes),
        "drift/subgroups_largest_bias_pct": judged["bias_pct"].abs().max(),
        "drift/subgroups_lowest_coverage_pct": judged["coverage_pct"].min(),
    }


def judge_subgroups(days: pd.DataFrame, last: date, lag_days: int) -> pd.DataFrame:
    """Return the report on rows of `scored_day`, which end at `last`."""
    days, parts = days.sort_values("date"), {}
    dates = days_between(last - (KEPT_DAYS - 1) * DAY, last)
    for (by, part), rows in days.groupby(KEYS):
        if by not in (ALL, "gsp_group"):  # no band is published for it
            at, sums = (
                pd.Index(dates).get_indexer(pd.Index(rows["date"])),
                np.zeros((2, KEPT_DAYS, MAX_PERIODS)),
            )
            sums[:, at] = rows["excess_kwh"].tolist(), rows["meters"].tolist()
            rows = rows.assign(held_pct=replayed_held_pct(sums[0], sums[1], lag_days)[at])
        parts[by, part] = rows[rows["date"] > last - JUDGED_DAYS * DAY]
    whole = days[days["by"] == ALL]
    parts |= {("season", name): whole[seasons_of(list(whole["date"])) == name] for name in SEASONS}
    parts = {key: rows for key, rows in parts.items() if len(rows)}
    scored = [
        ScoredDays(
            np.sum(rows["excess_kwh"].tolist(), axis=1),
            *rows[["use_kwh", "held_pct"]].to_numpy(float).T,
        )
        for rows in parts.values()
    ]
    labels = [(*key, round(rows["homes"].median())) for key, rows in parts.items()]
    return pd.DataFrame(labels, columns=[*KEYS, "homes"]).join(judge(scored))
