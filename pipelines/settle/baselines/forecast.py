"""The published forecast as a settlement baseline, so that homes are paid on what was bid on."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property

import numpy as np
import pandas as pd

from market.baselines import Baseline, EventWindow, Meters
from market.baselines.method import BaselineMethod, MethodInput
from pipelines.settle.baselines.regression import regression_method
from storage.baselines import is_hindsight, published_kwh
from storage.runs import run_folder
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

FORECAST = "forecast"


@dataclass(frozen=True)
class PublishedBaselines:
    """The daily runs whose baselines homes may be paid on."""

    workspace: Workspace

    def run_before(self, day: date, start: datetime) -> str | None:
        """Return the id of the last run that published `day` before the instant `start`.

        A past day that was replayed has none, and takes the last run that began before the day
        had been metered or settled.
        """
        runs = self._runs[self._runs["date"] == day]
        folders = {run_id: run_folder(self.workspace, run_id) for run_id in runs["run_id"]}
        kept = [run_id for run_id, folder in folders.items() if (folder / "baselines").exists()]
        in_time = set(runs["run_id"][pd.to_datetime(runs["finished_at"], utc=True) <= start])
        chosen = [run_id for run_id in kept if run_id in in_time] or [
            run_id for run_id in kept if not is_hindsight(folders[run_id])
        ]
        return str(chosen[-1]) if chosen else None

    @cached_property
    def _runs(self) -> pd.DataFrame:
        runs = ServingDatabase(self.workspace).runs()
        has_published = runs["status"].isin(["published", "superseded", "pruned"])
        return runs[has_published & (runs["job"] == "daily")]


def forecast_method(workspace: Workspace, *, explains: bool) -> BaselineMethod:
    """Return the method that pays on the published forecast."""
    lag_days = workspace.settings.reading_lag_days
    regression = regression_method("regression", lag_days, explains=explains)
    published = PublishedBaselines(workspace)

    def rule(meters: Meters, day: date, window: EventWindow) -> Baseline:
        """Return the forecast published before the event, or else the unit's regression. It is told
        as the regression's terms; as_published is the rest, from the trees and later corrections.
        """
        run_id = published.run_before(day, window.start)
        if run_id is None or meters.basis is None:
            return regression.estimate(meters, day, window)
        folder, ids = run_folder(workspace, run_id), meters.panel.unit_ids
        kwh = published_kwh(folder, meters.shard, ids, meters.basis)
        kwh = kwh[:, : meters.calendar.periods(day)]
        is_published = np.asarray(np.isfinite(kwh).all(axis=1))
        if not is_published.all():
            others = replace(meters, panel=meters.panel.select(~is_published))
            kwh[~is_published] = regression.estimate(others, day, window).kwh
        if not explains:
            return Baseline(kwh, is_published=is_published)
        own = regression.estimate(meters, day, window)
        return replace(own, kwh=kwh, terms=own.terms | {"as_published": kwh - own.kwh})

    needs = (*regression.needs, MethodInput.PUBLISHED_FORECAST)
    return replace(regression, name=FORECAST, rule=rule, needs=needs)
