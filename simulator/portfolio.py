"""Put the simulation together, a chunk of homes at a time."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import Calendar
from simulator.batteries import make_batteries
from simulator.demand import heat_pump_kwh, household_kwh, solar_kwh
from simulator.devices import make_devices
from simulator.events import events_table, make_events, respond, total_by_event
from simulator.folder import clear, mark, write, write_readings
from simulator.homes import gsp_groups, make_homes, units_table
from simulator.meters import readings_table
from simulator.substations import make_substations
from simulator.timeline import RandomStreams, Timeline
from simulator.weather import make_weather, prices_table, weather_table
from storage.errors import BadInputError

CHUNK_HOMES = 500
MAX_HOMES, MAX_DAYS = 1_000_000, 3_660
YEARS = range(1990, 2100)


def simulate(
    folder: Path,
    *,
    homes: int,
    days: int,
    seed: int,
    last_day: date,
    substations: int = 0,
    batteries: int = 0,
    calendar: Calendar = Calendar(),  # noqa: B008 (it is frozen)
) -> None:
    """Write a portfolio folder with `days` whole local days of readings, through `last_day`.

    The same arguments give the same files. With `days` and `last_day` both one later, the earlier
    readings stay as they were, but for the meter that is always dead for the last ten days.
    """
    for name, value, limit in (("homes", homes, MAX_HOMES), ("days", days, MAX_DAYS)):
        if not 1 <= value <= limit:
            raise BadInputError(f"Cannot simulate {value} {name}. Give from 1 to {limit:,}.")
    if seed < 0:
        raise BadInputError(f"The seed {seed} is negative. Give a whole number from 0 up.")
    if last_day.year not in YEARS:
        raise BadInputError(
            f"Cannot simulate up to {last_day}. Give a last day from {YEARS[0]} to {YEARS[-1]}."
        )
    timeline = Timeline(last_day, days, calendar)
    clear(folder)
    groups = gsp_groups(homes)
    weather = make_weather(timeline, len(groups), RandomStreams(seed))
    events = make_events(timeline, groups, RandomStreams(seed))

    units, participation, truths = [], [], []
    group_kwh = np.zeros((2, len(timeline.ts), len(groups)))
    for number, first in enumerate(range(0, homes, CHUNK_HOMES)):
        rng = RandomStreams(seed, number)
        chunk = make_homes(range(first, min(first + CHUNK_HOMES, homes)), groups, rng)
        day = timeline.day_number[:, None]
        is_enrolled = (chunk["joins"].to_numpy() <= day) & (day < chunk["leaves"].to_numpy())
        devices, cycles, device_kwh = make_devices(chunk, timeline, rng)
        movable_kwh = household_kwh(chunk, timeline, weather, rng)
        movable_kwh += heat_pump_kwh(chunk, timeline, weather, rng)
        baseline_kwh = movable_kwh + device_kwh - solar_kwh(chunk, weather, rng)
        if batteries > 0 and number == 0:
            stores, metered, stored_kwh = make_batteries(chunk, batteries, baseline_kwh, timeline)
            write(metered, folder / "readings" / "simulated-batteries.parquet")
            devices, baseline_kwh = pd.concat([devices, stores]), baseline_kwh + stored_kwh
        change_kwh, opted_in, truth = respond(events, chunk, movable_kwh, is_enrolled, rng)
        kwh = baseline_kwh + change_kwh

        name = f"simulated-{number:04d}.parquet"
        readings = readings_table(kwh, is_enrolled, chunk, timeline, rng)
        write_readings(readings, folder / "readings" / name)
        if len(cycles):
            write(cycles, folder / "runs" / name)
        units.append(units_table(chunk, devices, timeline))
        participation.append(opted_in)
        truths.append(truth)
        counts_in = np.eye(len(groups))[chunk["group"]] * ~chunk[["is_control"]].to_numpy()
        group_kwh[0] += (baseline_kwh * is_enrolled) @ counts_in
        group_kwh[1] += (kwh * is_enrolled) @ counts_in

    if substations > 0:
        table, readings = make_substations(substations, timeline, weather, seed)
        write(table, folder / "substations.csv")
        write(readings, folder / "readings" / "simulated-substations.parquet")
    write(pd.concat(units), folder / "units.csv")
    write(events_table(events, timeline), folder / "events.csv")
    if any(len(rows) for rows in participation):
        write(pd.concat(participation), folder / "participation.csv")
    write(weather_table(weather, timeline, groups), folder / "weather.parquet")
    write(prices_table(weather, timeline, RandomStreams(seed)), folder / "prices.parquet")
    write(total_by_event(truths), folder / "truth" / "response.parquet")
    baseline_kwh, kwh = group_kwh[:, : timeline.through(2)]
    demand = timeline.long_table("gsp_group", groups, baseline_kwh=baseline_kwh, kwh=kwh)
    write(demand, folder / "truth" / "demand.parquet")
    arguments = f"homes={homes} days={days} seed={seed} last_day={last_day}"
    mark(folder, f"{arguments} timezone={calendar.timezone} country={calendar.country}")
