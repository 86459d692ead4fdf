"""Each home's baseline, and their sums by place and asset class."""

from contextlib import suppress
from typing import cast

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY
from features.membership import PLACES, UNASSIGNED, is_counted
from features.panel import Panel
from pipelines.forecast.asset_classes import save_shard_classes
from pipelines.forecast.drivers import save_shard_drivers
from pipelines.inputs import ForecastInputs
from pipelines.inputs.features import read_user_features
from pipelines.inputs.weather import RECENT_DAYS
from pipelines.quality.meters import is_forecast
from pipelines.train.fit import HISTORY_DAYS, fit_folder, fit_shard, shard_folder
from pipelines.train.models import DEMAND, pinned
from pipelines.train.served.demand import load_fit
from storage.baselines import drop_baselines, load_baselines, reading_basis, save_baselines
from storage.errors import BadInputError
from storage.registry import ModelVersion, Registry
from storage.resources import raise_if_shortage
from storage.runs import Run, detail
from storage.seals import digest_of_folder, verify_all
from storage.workspace import Workspace
from training.demand.bl01 import Bl01Fit
from training.demand.designs import WITH_USER_FEATURES
from training.demand.model import DemandFit

CELL = [*PLACES, "asset_class"]
FALLBACK = "bl01/fallback"


def fit_and_forecast(run: Run, shard: int) -> None:
    """Fit a shard, and forecast it while its readings are in memory.

    The baselines wait under the digest of the fit's files, until `forecast_shard` finds those
    files registered.
    """
    if fitted := fit_shard(run, shard):
        fit, panel, kwh = fitted
        is_wanted = is_forecast(run, ForecastInputs.for_run(run), panel)
        panel, kwh = panel.select(is_wanted), kwh[is_wanted]
        digest = digest_of_folder(shard_folder(fit_folder(run, "demand"), shard))
        table = _describe(run, shard, fit, panel, kwh, digest)
        save_baselines(run.folder / "training", shard, table, kwh)


def forecast_shard(run: Run, shard: int) -> None:
    """Save the delivery day's baseline of each unit in a shard."""
    if not run.marts.shards:
        return
    table, kwh, label = _made_with_fit(run, shard) or _made_afresh(run, shard)
    save_baselines(run.folder, shard, table.assign(model_version=label), kwh)
    detail.info("Forecast %d units for %s, with %s.", table["has_baseline"].sum(), run.day, label)


def _made_with_fit(run: Run, shard: int) -> tuple[pd.DataFrame, Floats, str] | None:
    """Return what `fit_and_forecast` saved and its label, if the run's model is that very fit."""
    version, made = pinned(run, DEMAND), load_baselines(run.folder / "training", shard)
    if version and made:
        with suppress(Exception):  # whatever it is, `_made_afresh` meets it too and reports it
            folder = shard_folder(Registry(run.workspace).files(version), shard)
            if made[0]["model_version"].eq(digest_of_folder(verify_all(folder))).all():
                return *made, version.label
    return None


def _made_afresh(run: Run, shard: int) -> tuple[pd.DataFrame, Floats, str]:
    drop_baselines(run.folder / "training", shard)  # their drivers are about to be replaced
    inputs = ForecastInputs.for_run(run)
    panel = inputs.panel(shard, run.day - HISTORY_DAYS * DAY)
    panel = inputs.without_faulty_readings(panel.select(is_forecast(run, inputs, panel)))
    fit, kwh, label = _baselines_kwh(run, shard, panel)
    return _describe(run, shard, fit, panel, kwh, label), kwh, label


def _describe(
    run: Run, shard: int, fit: DemandFit, panel: Panel, kwh: Floats, label: str
) -> pd.DataFrame:
    """Return a row for each baseline, having saved the shard's sums by asset class and driver."""
    inputs = ForecastInputs.for_run(run)
    units = inputs.units.loc[list(panel.unit_ids)]
    table = units[["unit_id", *CELL, "homes"]].fillna(dict.fromkeys(PLACES, UNASSIGNED))
    table = table.assign(
        is_counted=is_counted(units),
        has_baseline=np.isfinite(kwh).sum(axis=1) == inputs.calendar.periods(run.day),
        model_version=label,
        basis=reading_basis(units, inputs.last_reading_day),
    )
    save_shard_classes(run, shard, panel, table)
    cells = table.set_index("unit_id")[CELL].assign(peak_kwh=np.abs(np.nan_to_num(kwh)).max(axis=1))
    is_summed = (table["is_counted"] & table["has_baseline"]).to_numpy()
    save_shard_drivers(run, shard, fit, panel, kwh, cells[is_summed])
    return table


def total_demand(run: Run) -> None:
    """Save `demand`, the finer `cells`, and the `forecast_units` that they cover."""
    if not run.marts.shards:
        run.report("demand", "skipped: there are no readings")
        return
    inputs = ForecastInputs.for_run(run)
    starts = inputs.calendar.period_starts(run.day).rename("ts")
    unit_tables, sums = [], []
    for shard in run.marts.shards:
        if (baselines := load_baselines(run.folder, shard)) is None:
            raise FileNotFoundError(f"Shard {shard} of run {run.id} has no baselines.")
        units, kwh = baselines
        is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
        cells = pd.MultiIndex.from_frame(units.loc[is_summed, CELL])
        by_unit = pd.DataFrame(kwh[is_summed, : len(starts)], cells, starts, float)
        sums.append(by_unit.groupby(level=CELL).sum())
        unit_tables.append(units)
    units = pd.concat(unit_tables)
    counted = units[units["is_counted"]]
    if len(counted) and not counted["has_baseline"].any():
        raise BadInputError(
            f"No home has a whole day without an event by {inputs.last_reading_day}, so there is "
            "nothing to build a baseline from. Load earlier readings, or choose a later --date."
        )
    label = "+".join(sorted(set(units["model_version"])))
    by_cell = pd.concat(sums).groupby(level=CELL).sum()
    by_group = by_cell.groupby(level=["gsp_group", "asset_class"]).sum()
    demand = cast(pd.Series, by_group.stack()).rename("kwh")
    run.save("demand", demand.reset_index().assign(model_version=label))
    run.save("cells", by_cell.index.to_frame(index=False).assign(kwh=list(by_cell.to_numpy())))
    run.save("forecast_units", counted[counted["has_baseline"]])

    notes = _weather_notes(inputs) + _feature_notes(run, inputs)
    if left_out := int((~counted["has_baseline"]).sum()):
        reason = "for want of a whole day without an event"
        notes.append(f"Left out of totals {reason}: {left_out} units.")
    if counted.empty:
        notes.append("No unit counts in totals: all are controls, substations or behind a meter.")
    summed = int(counted["has_baseline"].sum())
    run.report("demand", f"{demand.sum():,.0f} kWh; units in the total: {summed:,}", notes)


def registered_fit(workspace: Workspace, version: ModelVersion, shard: int) -> DemandFit:
    """Return a version's fit for one shard, having checked that its files are whole."""
    folder = shard_folder(Registry(workspace).files(version), shard)
    return load_fit(version.design, verify_all(folder))


def _baselines_kwh(run: Run, shard: int, panel: Panel) -> tuple[DemandFit, Floats, str]:
    """Return the registered fit, its baselines and its label, or those of BL01 if it fails."""
    if version := pinned(run, DEMAND):
        try:
            fit = registered_fit(run.workspace, version, shard)
            return fit, fit.predict(panel, run.day, run.day)[:, 0], version.label
        except Exception as error:  # tomorrow needs a baseline, though the model is broken
            raise_if_shortage(error)
            cause = error if isinstance(error, ValueError | OSError) else type(error).__name__
            run.report(f"shard-{shard}", "takes BL01", [f"{version.label} failed: {cause}."])
    run.flag("fallback", "No demand model could be used, so BL01 stands in for it.")
    fallback = Bl01Fit(run.workspace.settings.reading_lag_days)
    return fallback, fallback.predict(panel, run.day, run.day)[:, 0], FALLBACK


def _feature_notes(run: Run, inputs: ForecastInputs) -> list[str]:
    """Return a note for each of the user's features that is in use and blank on the day."""
    if not (version := pinned(run, DEMAND)) or version.design != WITH_USER_FEATURES.name:
        return []
    return [
        f"Your feature {name} has no value for {run.day}, so the trees take it as a blank."
        for name, each in read_user_features(run.marts, inputs.units, run.day, run.day).items()
        if np.isnan(each.values).all()
    ]


def _weather_notes(inputs: ForecastInputs) -> list[str]:
    weather = inputs.weather(inputs.day - RECENT_DAYS * DAY)
    places = inputs.units.loc[inputs.units["shard"].notna(), ["gsp", "zone", "gsp_group"]]
    rows = np.unique(weather.rows_for(places))
    notes = []
    if missing := [name for name in weather.values if weather.is_missing(name)[rows, -1].any()]:
        notes.append(
            f"The weather for {inputs.day} lacks {', '.join(missing)}, so baselines take that of "
            "recent days."
        )
    elif np.isnan(weather.temp_c[rows, -1]).all(axis=1).any():
        notes.append(f"No temperature was known for {inputs.day}, so baselines leave it out.")
    if weather.is_late[rows, -1].any():
        notes.append(f"The weather forecast for {inputs.day} is late, so baselines use an old one.")
    if weather.is_unsure[rows, -1].any():
        notes.append("Bands are wider for want of the weather.")
    if weather.is_observed[rows, -1].any():
        notes.append("The observed weather stands in for a forecast, which flatters accuracy.")
    return notes
