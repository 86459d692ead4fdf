"""The published forecast as a settlement baseline, so that homes are paid on what was bid on."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from market.baselines import Baseline, Meters, Window
from market.baselines.method import Method
from pipelines.baselines.regression import regression_method
from storage.baselines import baselines_of
from storage.runs import run_folder
from storage.serving.publications import Serving
from storage.workspace import Workspace

FORECAST = "forecast"


def forecast_method(workspace: Workspace, *, explains: bool) -> Method:
    regression = regression_method(
        "regression", workspace.settings.reading_lag_days, explains=explains
    )
    run_ids = cache(lambda: Serving(workspace).baseline_runs())

    def estimate(meters: Meters, day: date, window: Window) -> Baseline:
        if day not in run_ids():
            return regression.estimate(meters, day, window)
        kwh = baselines_of(
            run_folder(workspace, run_ids()[day]), meters.shard, meters.panel.unit_ids
        )
        kwh = kwh[:, : meters.calendar.periods(day)]
        if len(lacks := np.flatnonzero(np.isnan(kwh).any(axis=1))):
            others = replace(meters, panel=meters.panel.select(lacks))
            kwh[lacks] = regression.estimate(others, day, window).kwh
        if not explains:
            return Baseline(kwh)
        own = regression.estimate(meters, day, window)
        return replace(own, kwh=kwh, terms=own.terms | {"as_published": kwh - own.kwh})

    summary = (
        "The forecast published for the day, or else the unit's regression. It is told as the "
        "regression's terms; as_published is the rest, from the trees and from later corrections."
    )
    return replace(regression, name=FORECAST, summary=summary, estimate=estimate)
