"""What scheduled batteries save in real homes with solar panels, beside hindsight.

    python -m benchmarks.batteries DATA [--emhass PYTHON]

DATA holds fontana-solar. Its batteries are modelled, and the tariff is an assumed one.
PYTHON is the interpreter of an environment that has the peer, EMHASS.
"""

import json
import subprocess
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import typer
from scipy import sparse
from scipy.optimize import linprog

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, Calendar, days_between
from features.devices.cycles import BATTERY
from market.offers.batch import OfferBatch
from market.offers.storage import Storage
from market.scheduling.prices import Prices
from market.scheduling.spot import schedule_spot
from storage.settings import Settings
from training.devices.batteries import USUAL_DAYS, HomeLoad, battery_offers, most_given_kwh

CALENDAR, SETTINGS = Calendar("America/Los_Angeles", "US"), Settings()
OFF_PEAK, PEAK, PEAK_HOURS = 210, 500, range(16, 21)  # dollars per MWh


def main(
    data: Path,
    first: str = "2016-11-01",
    last: str = "2017-07-30",
    export_per_mwh: float = 50,
    export_limit_kw: float = np.inf,
    emhass: Path | None = None,
) -> None:
    """Print each way of running the batteries, with its saving on having none."""
    days = days_between(date.fromisoformat(first), date.fromisoformat(last))
    batteries, readings = read(data / "fontana-solar")
    batteries["export_limit_kw"] = export_limit_kw
    ts = pd.DatetimeIndex(np.concatenate([CALENDAR.period_starts(day) for day in days]))
    bought = np.where(ts.tz_convert(CALENDAR.timezone).hour.isin(PEAK_HOURS), PEAK, OFF_PEAK)
    rows = pd.DataFrame({"ts": ts, "retail_per_mwh": bought, "export_per_mwh": export_per_mwh})
    offers = [day_offers(batteries, readings, day) for day in days]
    prices = Prices.from_frame(rows)
    ours = [schedule_spot(each, prices).kwh.reshape(len(each), -1) for each in offers]
    plans = {"flexcast": np.hstack(ours)}
    if emhass:
        plans["EMHASS"] = emhass_plans(emhass, batteries, offers, prices)

    real = as_it_happened(batteries, offers, readings.reindex(ts).interpolate().to_numpy().T)
    ways = {"self-consumption": real.steer(-real.slice_home_kwh)}
    for name, planned in plans.items():
        ways[f"{name}, to the letter"] = real.steer(planned)
        ways[f"{name}, as a least charge"] = as_least_charge(real, planned)
    ways["hindsight"] = hindsight(real, bought, export_per_mwh)
    sold = np.full(len(ts), export_per_mwh)
    saving = pd.Series({way: -real.cost(kwh, bought, sold).sum() for way, kwh in ways.items()})
    table = {"a home": saving / len(batteries), "% of hindsight": 100 * saving / saving.iloc[-1]}
    print(f"{len(batteries)} homes, {len(days)} days\n{pd.DataFrame(table).round(1)}")


def read(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the batteries, and their homes' net kWh as half hour x home."""
    batteries = pd.read_csv(folder / "batteries.csv").rename(columns={"rating_kw": "power_kw"})
    defaults = SETTINGS.devices.model_dump(include={"reserve_pct", "wear_per_kwh"})
    batteries = batteries.assign(asset_class=BATTERY, **defaults)
    hourly = pd.read_parquet(folder / "readings.parquet").pivot(index="ts", columns="unit_id")
    halves = hourly["kwh"][batteries["unit_id"]] / 2
    return batteries, pd.concat([halves, halves.shift(freq=HALF_HOUR)]).sort_index()


def day_offers(batteries: pd.DataFrame, readings: pd.DataFrame, day: date) -> OfferBatch:
    """Return a day's offers, from the readings that were known at its origin."""
    last, past = day - SETTINGS.reading_lag_days * DAY, []
    for each in days_between(last - (USUAL_DAYS - 1) * DAY, last):
        kwh = readings.reindex(CALENDAR.period_starts(each)).groupby(CALENDAR.clock_slots(each))
        past.append(kwh.mean().reindex(range(CLOCK_SLOTS)).to_numpy().T)
    home = HomeLoad.from_days(np.stack(past, axis=1)).at(CALENDAR.clock_slots(day))
    start = CALENDAR.period_starts(day)[0]
    offers = battery_offers(batteries, home, np.nan * home.usual_kwh, start)
    return OfferBatch.from_frame(offers.assign(offer_id=offers["unit_id"]))


def emhass_plans(
    python: Path, batteries: pd.DataFrame, offers: list[OfferBatch], prices: Prices
) -> Floats:
    """Return the peer's plans from the same forecasts and prices, as battery x half hour."""
    days = []
    for each in offers:
        spans_s = each.unmoved().spans_s()
        columns = each.slice_home_kwh, prices.mean_import(*spans_s), prices.mean_export(*spans_s)
        days.append(np.reshape(columns, (3, len(each), -1)))
    own_days = [[day[:, at].tolist() for day in days] for at in range(len(batteries))]
    with TemporaryDirectory() as folder:
        asked, answer = Path(folder, "days.json"), Path(folder, "plans.json")
        batteries.assign(days=pd.Series(own_days, batteries.index, object)).to_json(
            asked, orient="records"
        )
        script = Path(__file__).with_name("emhass_plans.py")
        subprocess.run([python, "-I", script, asked, answer], check=True)
        return np.array(json.loads(answer.read_text()))


def as_it_happened(batteries: pd.DataFrame, offers: list[OfferBatch], home_kwh: Floats) -> Storage:
    """Return the batteries over all the days, with their homes' real loads."""
    days = [vars(next(each.storages())[2]) for each in offers]
    joined = {n: np.hstack([day[n] for day in days]) for n in days[0] if n.startswith("slice_")}
    real = {"slice_home_kwh": home_kwh, "slice_min_kwh": -most_given_kwh(batteries, home_kwh)}
    return Storage(**days[0] | joined | real)


def as_least_charge(real: Storage, planned: Floats) -> Floats:
    """Return what inverters do that follow their meters, but hold the charge that was scheduled.

    They hold none in a half hour that was scheduled to discharge.
    """
    least = np.where(planned < -1e-6, real.slice_state_min_kwh, real.states(planned))
    return replace(real, slice_state_min_kwh=least).steer(-real.slice_home_kwh)


def hindsight(real: Storage, bought: Floats, sold: float) -> Floats:
    """Return the cheapest use of each battery over all the days at once, by linear programming."""
    one, ones, kwh = sparse.eye_array(len(bought)), np.ones(len(bought)), []
    for at, home_kwh in enumerate(real.slice_home_kwh):
        # The variables are charge, discharge, state, import and export.
        way, change = np.sqrt(real.efficiency[at, 0]), one - sparse.eye_array(len(bought), k=-1)
        rows = [[-way * one, one / way, change, None, None], [-one, one, None, one, -one]]
        start_kwh = np.r_[real.initial_state_kwh[at], 0 * ones[1:]]
        upper = [real.slice_max_kwh[at], -real.slice_min_kwh[at], real.slice_state_max_kwh[at]]
        lower = np.r_[0 * ones, 0 * ones, real.slice_state_min_kwh[at], 0 * ones, 0 * ones]
        best = linprog(
            np.r_[0 * ones, 1000 * real.wear_per_kwh[at] * ones, 0 * ones, bought, -sold * ones],
            A_eq=sparse.block_array(rows),
            b_eq=np.r_[start_kwh, home_kwh],
            bounds=np.c_[lower, np.r_[*upper, np.inf * ones, np.inf * ones]],
        ).x.reshape(5, -1)
        kwh.append(best[0] - best[1])
    return np.array(kwh)


if __name__ == "__main__":
    typer.run(main)
