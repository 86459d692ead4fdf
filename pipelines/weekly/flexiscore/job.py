"""The steps of the weekly job: `score_shard` for each shard, then `combine_scores`."""

from dataclasses import asdict

import pandas as pd

from features.flexiscore.parameters import ClockWindow
from pipelines.inputs.window import HistoryWindow
from pipelines.train.models import run_tags
from pipelines.weekly.flexiscore import portfolio
from storage.errors import BadInputError
from storage.registry import Registry
from storage.runs import Run

EXPERIMENT = "flexcast-flexiscore"
SHARD_SCORES = "scores/shard-{:04d}"


def score_shard(run: Run, shard: int) -> None:
    """Score one shard's homes over the whole day and in the peak window."""
    if not run.marts.shards:
        raise BadInputError("There are no readings to score: load some first.")
    settings = run.workspace.settings.score
    history = HistoryWindow.for_run(run, settings.weeks)
    units = portfolio.supply_points(history)
    # Homes that have never sent a reading are in no shard, so the first lists them.
    units = units[units["shard"].fillna(run.marts.shards[0]) == shard]
    windows = list(dict.fromkeys([ClockWindow(), ClockWindow.parse(settings.peak_window)]))
    scores = portfolio.score_units(history, units, settings.method, windows)
    run.save(SHARD_SCORES.format(shard), scores)


def combine_scores(run: Run) -> None:
    """Save `home_scores`, which stays in the lake, and `flexiscores`, to publish."""
    settings = run.workspace.settings
    history, method = HistoryWindow.for_run(run, settings.score.weeks), settings.score.method
    shards = (run.load(SHARD_SCORES.format(shard)) for shard in run.marts.shards)
    scores = portfolio.ranked(pd.concat(shards))
    run.save("home_scores", scores)
    groups = summarise_groups(scores, settings.min_group_size)
    run.save("flexiscores", groups.assign(first_day=history.first, last_day=history.last))

    all_day = scores[scores["window"] == str(ClockWindow())]
    peak = scores[scores["window"] == str(ClockWindow.parse(settings.score.peak_window))]
    params = asdict(method) | {"period": history, "peak_window": settings.score.peak_window}
    registry = Registry(run.workspace)
    with registry.experiment_run(EXPERIMENT, str(history), params, run_tags(run, "weekly")):
        registry.log_scores(
            {
                "homes": len(all_day),
                "scored_homes": all_day["flexiscore"].count(),
                "mean_flexiscore": all_day["flexiscore"].mean(),
                "p90_flexiscore": float(all_day["flexiscore"].quantile(0.9)),
                "mean_peak_flexiscore": peak["flexiscore"].mean(),
            }
        )
    run.report("score", *portfolio.describe_scores(history, method, all_day))


def summarise_groups(scores: pd.DataFrame, min_group_size: int) -> pd.DataFrame:
    """Return a row for each GSP Group and window, without controls. Small groups show counts."""
    groups = scores[~scores["is_control"]].groupby(["gsp_group", "window"])["flexiscore"]
    is_large = groups.count() >= min_group_size
    return pd.DataFrame(
        {
            "homes": groups.size(),
            "scored_homes": groups.count(),
            "mean_flexiscore": groups.mean().where(is_large),
            "median_flexiscore": groups.median().where(is_large),
            "p90_flexiscore": groups.quantile(0.9).where(is_large),
        }
    ).reset_index()
