"""Each GSP Group's demand and flexibility, split among the kinds of asset behind its meters.

A device with a meter of its own has its own forecast, and solar panels without one are estimated.
Each is taken out of its home's class, so the classes add up to the published total.
"""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.lags import Lags, ages_in_days, clean_kwh
from features.membership import is_among
from features.panel import Panel
from features.solar import SOLAR, find_solar
from features.threads import thread_map
from market.baselines.meters import overlaps
from pipelines.inputs import ForecastInputs
from storage.baselines import load_baselines
from storage.resources import raise_if_shortage
from storage.runs import Run, detail
from training.demand.model import unit_chunks
from training.demand.terms import CHUNK_UNITS

P = ParamSpec("P")
Step = Callable[Concatenate[Run, P], None]
KEYS = ["gsp_group", "asset_class"]
SIGNS = {"turn_down": 1, "turn_up": -1}
# A class's response is measured against its days without an event, this many either side.
NEARBY_DAYS = 14
# The whole portfolio's rate of response counts as this much use, in kWh, in each class's own.
PRIOR_KWH = 50


def _flagging_failure(step: Step[P]) -> Step[P]:
    @wraps(step)
    def guarded(run: Run, /, *args: P.args, **kwargs: P.kwargs) -> None:
        try:
            step(run, *args, **kwargs)
        except Exception as error:  # the totals can still be published
            raise_if_shortage(error)
            detail.exception("The split by asset class failed.")
            run.flag("classes", "Demand and flexibility could not be split by asset class.")

    return guarded


@_flagging_failure
def save_shard_classes(run: Run, shard: int, panel: Panel, forecast: pd.DataFrame) -> None:
    """Save a shard's estimated solar and past responses, as sums that name no home.

    `forecast` is the table that is saved with the shard's baselines.
    """
    inputs = ForecastInputs.for_run(run)
    units = inputs.units.loc[pd.Index(panel.unit_ids)]
    is_summed = (forecast["is_counted"] & forecast["has_baseline"]).to_numpy()
    meters = inputs.units[(inputs.units["asset_class"] == SOLAR) & inputs.units["shard"].notna()]
    meters = meters[~is_among(meters["unit_id"], run.load("suspended")["unit_id"])]
    solar = find_solar(panel, units)
    kwh = -solar.kwh[:, -1, : inputs.calendar.periods(run.day)]
    is_estimated = (is_summed & ~is_among(units["unit_id"], meters["parent_unit_id"]))[solar.rows]
    is_estimated &= np.isfinite(kwh).all(axis=1)
    homes = forecast.iloc[solar.rows[is_estimated]].reset_index(drop=True)
    rows = pd.DataFrame(kwh[is_estimated]).rename(columns=str).assign(homes=homes["homes"])
    run.save(f"classes/solar-{shard}", rows.groupby([homes[k] for k in KEYS]).sum().reset_index())

    units = units.assign(home_class=_home_classes(inputs.units, units))
    is_wanted = is_summed | units["home_class"].notna().to_numpy()
    events = inputs.events(panel.first_day).query("status == 'dispatched'")
    events = events[events["last_date"] <= inputs.last_reading_day]
    responses = past_responses(panel, units, events, inputs.is_affected(units, events) & is_wanted)
    run.save(f"classes/responses-{shard}", responses)


def past_responses(
    panel: Panel, units: pd.DataFrame, events: pd.DataFrame, is_in: Bools
) -> pd.DataFrame:
    """Return `delivered_kwh` and `usual_kwh` in past events, by `direction` and `asset_class`.

    `is_in` is event x unit. A device's figures are taken out of those of its `home_class`.
    """
    days = [panel.days[index] for index in np.flatnonzero(panel.is_event_day.any(axis=0))]
    weights = (np.abs(ages_in_days(days, panel.days)) <= NEARBY_DAYS).astype(np.float32)
    chunks = list(map(panel.select, unit_chunks(panel, CHUNK_UNITS))) or [panel]
    usual = np.concatenate(thread_map(lambda each: Lags(clean_kwh(each)).mean(weights), chunks))
    sums = {direction: np.zeros((2, len(units))) for direction in SIGNS}
    for event, is_member in zip(events.to_dict("records"), is_in, strict=True):
        for day in (day for day in days if event["first_date"] <= day <= event["last_date"]):
            starts = panel.calendar.period_starts(day)
            periods = np.flatnonzero(overlaps(starts, event["start"], event["end"]))
            usual_kwh = usual[:, days.index(day), panel.calendar.clock_slots(day)[periods]]
            fall_kwh = usual_kwh - panel.kwh[:, panel.index(day), periods]
            both = [SIGNS[event["direction"]] * fall_kwh, np.abs(usual_kwh)]
            is_seen = is_member[:, None] & np.isfinite(fall_kwh)
            sums[event["direction"]] += np.where(is_seen, both, 0).sum(axis=2)
    parts = [
        pd.DataFrame({"delivered_kwh": sign * delivered_kwh, "usual_kwh": sign * usual_kwh}).assign(
            direction=direction, asset_class=units[column].to_numpy()
        )
        for direction, (delivered_kwh, usual_kwh) in sums.items()
        for column, sign in (("asset_class", 1), ("home_class", -1))
    ]
    return pd.concat(parts).groupby(["direction", "asset_class"], as_index=False).sum()


@_flagging_failure
def split_by_class(run: Run) -> None:
    """Save `demand_by_class` and, if the run forecast any, `flexibility_by_class`.

    `inside_homes` counts the homes of each `home_class` from which each class was taken out.
    """
    if not run.has("demand") or run.load("demand").empty:
        return
    inputs, counted = ForecastInputs.for_run(run), run.load("forecast_units")
    starts = inputs.calendar.period_starts(run.day).rename("ts")
    by_meter = run.load("demand").pivot(index=KEYS, columns="ts", values="kwh")
    homes = counted["homes"].clip(lower=1).groupby([counted[key] for key in KEYS]).sum()
    parts = [by_meter.set_axis(range(len(starts)), axis=1).assign(homes=homes).reset_index()]
    counts = []
    for shard in run.marts.shards:
        inside = _devices(run, shard, counted, len(starts))
        solar = run.load(f"classes/solar-{shard}").rename(columns={"asset_class": "home_class"})
        solar = solar.rename(columns={str(n): n for n in range(len(starts))})
        inside = pd.concat([inside, solar.assign(asset_class=SOLAR)])
        counts.append(inside[[*KEYS, "home_class", "homes"]])
        taken = (-inside[[*range(len(starts))]]).assign(gsp_group=inside["gsp_group"], homes=0)
        parts += [inside.drop(columns="home_class"), taken.assign(asset_class=inside["home_class"])]
    sums = pd.concat(parts).groupby(KEYS).sum().astype({"homes": int})
    kwh = sums.set_index("homes", append=True).set_axis(starts, axis=1).astype(float).stack()
    demand = pd.Series(kwh, name="kwh").reset_index()[[*KEYS, "ts", "homes", "kwh"]]
    run.save("inside_homes", pd.concat(counts).groupby([*KEYS, "home_class"], as_index=False).sum())
    run.save("demand_by_class", demand)
    if run.has("flexibility"):
        responses = pd.concat(run.load(f"classes/responses-{shard}") for shard in run.marts.shards)
        medians = run.load("flexibility").merge(run.load("scenarios")[["scenario", "direction"]])
        medians = medians[np.isclose(medians["quantile"], 0.5)]
        run.save("flexibility_by_class", share_flexibility(medians, demand, responses))


def share_flexibility(
    medians: pd.DataFrame, demand: pd.DataFrame, responses: pd.DataFrame
) -> pd.DataFrame:
    """Return each median `flexibility_kwh`, shared by each class's demand times its response rate.

    The rate is what the class delivered in past events, for each kWh that it usually uses. Solar
    panels get no share, since nothing in a home's readings tells curtailment from cloud.
    """
    sums = responses.groupby(["direction", "asset_class"]).sum().clip(lower=0)
    whole = sums.groupby("direction").sum()
    rows = medians.drop(columns="kwh").merge(demand).merge(sums.reset_index(), how="left")
    overall = rows["direction"].map(whole["delivered_kwh"] / whole["usual_kwh"])
    overall = overall.where(np.isfinite(overall) & (overall > 0), 1)
    delivered_kwh, usual_kwh = rows["delivered_kwh"].fillna(0), rows["usual_kwh"].fillna(0)
    rate = (delivered_kwh + PRIOR_KWH * overall) / (usual_kwh + PRIOR_KWH)
    # The tiny term leaves the whole with any class that is alone, even at zero demand.
    weights = rate * (rows["kwh"].abs() * (rows["asset_class"] != SOLAR) + 1e-12)
    totals = weights.groupby([rows[key] for key in ("scenario", "gsp_group", "ts")]).transform(
        "sum"
    )
    rows["flexibility_kwh"] = (rows["flexibility_kwh"] * weights / totals).round(9)
    return rows[["scenario", *KEYS, "ts", "homes", "flexibility_kwh"]]


def _home_classes(everyone: pd.DataFrame, units: pd.DataFrame) -> pd.Series:
    """Return the class of the home whose meter includes each unit, or null if there is none."""
    is_inside = units["is_behind_meter"] & ~units["is_control"] & (units["asset_class"] != "export")
    return units["parent_unit_id"].where(is_inside).map(everyone["asset_class"]).astype("str")


def _devices(run: Run, shard: int, counted: pd.DataFrame, periods: int) -> pd.DataFrame:
    """Return the forecast of each of a shard's devices that stands in a home of the totals."""
    if (baselines := load_baselines(run.folder, shard)) is None:
        raise FileNotFoundError(f"Shard {shard} of run {run.id} has no baselines.")
    (table, kwh), everyone = baselines, ForecastInputs.for_run(run).units
    units = everyone.loc[pd.Index(table["unit_id"])].reset_index(drop=True)
    home_class = _home_classes(everyone, units)
    group = units["parent_unit_id"].map(counted.set_index("unit_id")["gsp_group"])
    rows: pd.DataFrame = pd.DataFrame(kwh[:, :periods]).assign(
        gsp_group=group, asset_class=units["asset_class"], home_class=home_class
    )
    rows["homes"] = (~units.duplicated(["parent_unit_id", "asset_class"])).astype(int)
    return rows[table["has_baseline"]].dropna(subset=["gsp_group", "home_class"])
