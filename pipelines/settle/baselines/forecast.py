"""Settlement baselines from the demand model: the forecast that was bid on, or the regression."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY
from features.clock import to_periods
from features.panel import Panel
from features.weather import TEMPERATURE
from market.baselines import Baseline, EventWindow, Meters
from market.baselines.method import BaselineMethod, DayUse, DayUses, MethodInput
from storage.baselines import is_hindsight, published_kwh
from storage.runs import run_folder
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from training.demand.designs import DESIGNS
from training.demand.model import unit_chunks
from training.demand.regression import RegressionDesign, RegressionFit
from training.demand.terms import FIRST_TERMS, MAX_LAG_DAYS, TERMS

FORECAST = "forecast"
REGRESSIONS = {name: d for name, d in DESIGNS.items() if isinstance(d, RegressionDesign)}
CHUNK_UNITS = 128
PRIOR_DAYS = 10
UNUSED_TERMS = TERMS[len(FIRST_TERMS) :]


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


def regression_method(name: str, lag_days: int, *, explains: bool) -> BaselineMethod:
    """Return the method that fits the named design at each day's forecast origin.

    Each unit is fitted alone. If they were pooled, a new customer would move everyone's payment.
    Its only weather is the temperature: a new term would move payments that have been made.
    """
    design = replace(
        REGRESSIONS[name], is_pooled=False, prior_days=PRIOR_DAYS, unused_terms=UNUSED_TERMS
    )

    @lru_cache(maxsize=2)  # a day's events share its fit
    def for_day(meters: Meters, day: date) -> Baseline:
        panel = meters.panel.between(day - design.history_days * DAY, day)
        panel = replace(panel, weather={TEMPERATURE.name: panel.temp_c})
        fit = design.fit(panel.between(panel.first_day, day - lag_days * DAY), lag_days)
        periods = meters.calendar.periods(day)
        kwh = fit.predict(panel, day, day)[:, 0, :periods]
        if not explains:
            return Baseline(kwh)
        terms = {name: part[:, :periods] for name, part in _terms(fit, panel, day).items()}
        terms["floor_at_zero"] = np.where(kwh == 0, -sum(terms.values()), 0)
        return Baseline(kwh, *_uses(panel, day, lag_days), terms)

    def rule(meters: Meters, day: date, window: EventWindow) -> Baseline:
        """Return the unit's usual day, recent days counting most, plus the terms of its
        regression.
        """
        return for_day(meters, day)

    text = "worked out from the weather and your own earlier days, the latest counting most"
    needs = (MethodInput.WEATHER,)
    return BaselineMethod(name, rule, design.history_days, needs=needs, customer_text=text)


def _terms(fit: RegressionFit, panel: Panel, day: date) -> dict[str, Floats]:
    """Return each term's contribution to the day's baseline, in kWh as unit x period."""
    panel = panel.between(day - (MAX_LAG_DAYS + 1) * DAY, day)
    builder = fit.builder(panel, [day])
    rows = pd.Index(fit.unit_ids).get_indexer(pd.Index(panel.unit_ids))
    coefficients = np.vstack([fit.own, fit.pooled])[rows]
    chunks = []
    for units in unit_chunks(panel, CHUNK_UNITS):
        terms = builder.make(units)
        weighted = coefficients[units, :, None] * terms.departures_kwh[:, :, 0]
        chunks.append(np.concatenate([terms.usual_kwh, weighted], axis=1))
    by_term = np.concatenate(chunks)
    return {
        name: to_periods(by_term[:, [index]], [day], panel.calendar)[:, 0]
        for index, name in enumerate(["usual_day", *fit.terms])
        if name not in UNUSED_TERMS
    }


def _uses(panel: Panel, day: date, lag_days: int) -> tuple[list[date], DayUses]:
    """Return the days behind the usual day. One with gaps is used for the periods that it has."""
    history = panel.between(day - MAX_LAG_DAYS * DAY, day - DAY)
    uses = np.where(history.flags.any(axis=2), DayUse.USED, DayUse.MISSING_READINGS)
    uses[history.is_event_day] = DayUse.EVENT_DAY
    uses[:, np.array(history.days) > day - lag_days * DAY] = DayUse.TOO_RECENT
    return history.days, uses.astype(np.uint8)
