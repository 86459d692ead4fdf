"""The readings and other inputs of baseline methods, read from the marts a shard at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache, partial
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Dates, Floats, Ints
from features.calendar import DAY, PERIOD_MINUTES, days_between
from features.membership import event_days, is_household, to_dates
from features.meter_faults import REFERENCE_DAYS, MeterDays, without_faults
from features.panel import Panel
from features.weather import TEMPERATURE
from market.baselines.meters import MINUTE, Meters, implied_steps, on_grid
from market.baselines.method import BaselineMethod, MethodInput
from market.baselines.networks import meter_assets
from market.settlement.contract import each_event
from pipelines.inputs import ForecastInputs
from pipelines.inputs.irradiance import observed_irradiance
from pipelines.inputs.readings import dense_readings
from pipelines.settle.baselines.roster import Roster
from storage.baselines import reading_basis
from storage.errors import BadInputError

# One panel serves this many days of work, which bounds its size.
BLOCK_DAYS = 90
MAX_CONTROLS = 2000
WEATHER_PLACES = ["gsp", "zone", "gsp_group"]


@dataclass(frozen=True)
class SettlementPortfolio(Roster):
    """The roster with its readings."""

    last_known: date = date.max  # later readings are hidden
    _controls_lock: Lock = field(default_factory=Lock, init=False)

    @cached_property
    def _inputs(self) -> Callable[[date], ForecastInputs]:
        """Cache the latest day's inputs, so that shards share its weather."""
        return lru_cache(maxsize=1)(partial(ForecastInputs, self.marts, self.workspace.settings))

    @cached_property
    def _controls(self) -> Callable[[tuple[int, ...], date, date], MeterDays]:
        return lru_cache(maxsize=1)(self._read_controls)

    def enrolled_on(self, units: pd.DataFrame) -> Dates:
        """Return each unit's `enrolled_from`, else its first event's day, else the portfolio's."""
        stated = to_dates(units["enrolled_from"])
        if self.events.empty:
            return stated
        first_event = self.is_affected[:, units.index].argmax(axis=0)
        implied = to_dates(self.events["first_date"])[first_event]
        return np.asarray(np.where(np.isnat(stated), implied, stated))

    @cached_property
    def _first_enrolment(self) -> date:
        days = self.enrolled_on(self.history)
        first: date = np.fmin.reduce(days, initial=np.datetime64(date.max)).item()
        return first

    def check_inputs(self, method: BaselineMethod) -> None:
        """Raise a `BadInputError` if an input that the method needs has not been loaded."""
        if not self.marts.shards:
            raise BadInputError("There are no readings to make a baseline from. Load some first.")
        if MethodInput.NOMINATIONS in method.needs and self.marts.table("nominations").empty:
            raise BadInputError(
                f"Method {method.name} needs a `nominations` table, and none has been loaded."
            )
        if MethodInput.CONTROLS in method.needs and not self.history["is_control"].any():
            raise BadInputError(
                f"Method {method.name} needs control homes. Mark some with is_control in `units`."
            )

    def first_day_read(self, method: BaselineMethod, day: date) -> date:
        """Return the first day that is read for `day`, by the method or to find meter faults."""
        earliest = min(day, self._first_enrolment) if MethodInput.ENROLMENT in method.needs else day
        first_read = min([*self.marts.range_starts[:1], day - DAY])
        return max(earliest - (max(method.history_days, REFERENCE_DAYS) + 1) * DAY, first_read)

    def read_shard(
        self,
        shard: int,
        first: date,
        last: date,
        methods: Sequence[BaselineMethod],
        positions: Ints | None = None,
    ) -> tuple[Meters, MeterDays]:
        """Return what the methods need for the days `first` to `last`, and the meters' faults.

        The meters are the shard's units at `positions`, or else all of them.
        """
        needs = {need for method in methods for need in method.needs}
        since = min(self.first_day_read(method, first) for method in methods)
        positions = self.shards[shard] if positions is None else positions
        ids = pd.Index(self.units["unit_id"].iloc[positions])
        is_near = (self.events["last_date"] >= first - DAY) & (self.events["first_date"] <= last)
        events = each_event(self.events[is_near])
        # Only the next day can show that a meter died in the evening.
        panel = self._panel(shard, positions, since, last + DAY)
        if MethodInput.WEATHER in needs:
            weather = self._inputs(last + DAY).weather(since)
            panel = replace(panel, weather=weather.values | {TEMPERATURE.name: weather.own_temp_c})
        days = MeterDays(panel, is_household(self.units.iloc[positions]))
        observed = self._observed_w_m2(panel.days) if MethodInput.SUN in needs else None
        meters = Meters(
            panel=panel,
            events=[(e.start, e.end, self.is_affected[e.position, positions]) for e in events],
            observed_w_m2=observed,
            shard=shard,
            read_fine=partial(self._fine_kwh, shard, ids),
            read_nominations=partial(self._nominated_kwh, ids),
            # Cached, so that a day's events and methods share one regression fit.
            screen=lru_cache(maxsize=1)(partial(self._screen, positions, days, needs)),
        )
        return meters, days

    def _screen(
        self,
        positions: Ints,
        days: MeterDays,
        needs: set[MethodInput],
        meters: Meters,
        first: date,
        last: date,
    ) -> Meters:
        """Return the meters for an event from `first` to `last`, by the units' terms that day."""
        units, span = self.units_on(first, positions), days.panel.days
        panel = meters.panel.between(span[0], last)
        panel = without_faults(panel, days.faults(first), first, to_dates(units["tenant_from"]))
        if MethodInput.WEATHER in needs:
            weather = self._inputs(span[-1]).weather(span[0])
            panel = replace(panel, weather_row=weather.rows_for(units[WEATHER_PLACES]))
        controls = self._controls_on(first, last, span) if MethodInput.CONTROLS in needs else None
        ids = pd.Index(units["unit_id"])
        assets = (
            meter_assets(self.units_on(first), ids, first) if MethodInput.ASSETS in needs else None
        )
        return replace(
            meters,
            panel=panel,
            enrolled_on=self.enrolled_on(units) if MethodInput.ENROLMENT in needs else None,
            controls=controls,
            assets=assets,
            units=units,
            basis=reading_basis(units, first - self.workspace.settings.reading_lag_days * DAY),
            screen=None,
        )

    def _panel(self, shard: int, positions: Ints, since: date, last: date) -> Panel:
        """Return the readings and event days of some of a shard's units, with no weather."""
        days = days_between(since, last)
        ids = self.units["unit_id"].iloc[positions].to_numpy(object)
        through = min(last, self.last_known)
        only = ids if len(ids) < len(self.shards[shard]) else None
        read_ids, kwh, flags = dense_readings(self.marts, shard, since, through, len(days), only)
        if read_ids.tolist() != ids.tolist():
            rows, read_kwh, read_flags = pd.Index(ids).get_indexer(pd.Index(read_ids)), kwh, flags
            kwh = np.full((len(ids), *kwh.shape[1:]), np.nan, np.float32)
            flags = np.zeros(kwh.shape, np.uint8)
            kwh[rows], flags[rows] = read_kwh, read_flags
        is_event_day = event_days(self.is_affected[:, positions], self.events, days)
        weather_row = np.zeros(len(ids), int)
        return Panel(ids, since, self.calendar, kwh, flags, is_event_day, {}, weather_row)

    def _observed_w_m2(self, days: list[date]) -> Floats:
        locations = self._inputs(days[-1]).weather(days[0]).locations
        return observed_irradiance(self.marts, self.calendar, locations, days, self.last_known)

    def _fine_kwh(self, shard: int, ids: pd.Index, day: date, step_minutes: int) -> Floats:
        columns = ["unit_id", "ts", "step_minutes", "kwh", "load_id"]
        minutes = self.calendar.periods(day) * PERIOD_MINUTES
        if (table := self.marts.days("fine_readings", day, day, shard, columns)) is None:
            return np.full((len(ids), minutes // step_minutes), np.nan)
        rows = self._with_positions(table.sort_by("load_id").to_pandas(), ids, day)
        return on_grid(rows, len(ids), minutes, step_minutes)

    def _nominated_kwh(self, ids: pd.Index, day: date, step_minutes: int) -> Floats:
        start, end = self.calendar.at(day), self.calendar.at(day + DAY)
        rows = self.marts.table("nominations", (ds.field("ts") >= start) & (ds.field("ts") < end))
        rows = self._with_positions(rows, ids, day)
        steps = implied_steps(rows["unit"].to_numpy(int), rows["minute"].to_numpy(int))
        rows = rows.assign(step_minutes=steps)
        return on_grid(rows, len(ids), (end - start) // MINUTE, step_minutes)

    def _with_positions(self, rows: pd.DataFrame, ids: pd.Index, day: date) -> pd.DataFrame:
        unit = ids.get_indexer(pd.Index(rows["unit_id"]))
        minute = (rows["ts"] - self.calendar.at(day)) // MINUTE
        return rows.assign(unit=unit, minute=minute)[unit >= 0]

    def _controls_on(self, first: date, last: date, span: list[date]) -> Panel:
        """Return the day's control homes from every shard, or a fixed sample of very many."""
        units = self.units_on(first)
        ids = units["unit_id"][units["is_control"] & (units["homes"] == 1) & units["shard"].notna()]
        order = pd.util.hash_pandas_object(ids, index=False).to_numpy().argsort()
        with self._controls_lock:
            days = self._controls(tuple(sorted(ids.index[order[:MAX_CONTROLS]])), span[0], span[-1])
        tenant_from = units.set_index("unit_id")["tenant_from"].reindex(days.panel.unit_ids)
        # A control is never held, so its faulty readings are left out on the event's days too.
        panel = days.panel.between(span[0], last)
        return without_faults(panel, days.faults(first), last + DAY, to_dates(tenant_from))

    def _read_controls(self, chosen: tuple[int, ...], first: date, last: date) -> MeterDays:
        panels = [
            self._panel(shard, positions, first, last).select(is_chosen)
            for shard, positions in self.shards.items()
            if (is_chosen := np.isin(positions, chosen)).any() or shard == min(self.shards)
        ]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(panel, name) for panel in panels])
            for name in ("unit_ids", "kwh", "flags", "is_event_day", "weather_row")
        }
        return MeterDays(replace(panels[0], **joined), np.ones(len(chosen), bool))


def date_blocks(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield rows, which are in order of `first_date`, in blocks short enough to share a panel."""
    while len(rows):
        is_in = rows["first_date"] < rows["first_date"].iloc[0] + BLOCK_DAYS * DAY
        yield rows[is_in]
        rows = rows[~is_in]
