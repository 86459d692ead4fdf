"""Add homes up into places: first within a shard, then over shards."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from features.arrays import Bools, Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.gaps import fill_short_gaps
from features.groups import GROUP_EVENT_COLUMNS, GroupDays
from features.membership import PLACES, is_counted, is_enrolled
from features.panel import Panel
from pipelines.known import Known


@dataclass(frozen=True)
class Totals:
    """One shard's, over consecutive days. `is_used` says which units each day covers."""

    baseline_kwh: Floats  # place x day x period
    actual_kwh: Floats
    metered_homes: Floats  # place x day: the homes whose every half hour in it is a true reading
    unit_ids: np.ndarray
    is_used: Bools  # unit x day


def add_up(
    known: Known, panel: Panel, baseline_kwh: Floats, is_forecast: Bools | None = None
) -> Totals:
    """`baseline_kwh` is out of sample, over the panel's days.

    A day covers the homes whose readings are whole, so that a missing meter never looks like a
    response; or, where `is_forecast` (unit x day) marks any, those.
    """
    units, actual_kwh = known.units.loc[panel.unit_ids], fill_short_gaps(panel).kwh
    is_used = np.isfinite(actual_kwh).sum(axis=2) == panel.periods
    if is_forecast is not None:
        is_used = np.where(is_forecast.any(axis=0), is_forecast, is_used)
    is_used &= np.isfinite(baseline_kwh).sum(axis=2) == panel.periods
    is_used &= is_counted(units)[:, None] & is_enrolled(units, panel.days)
    in_place = _in_place(known, units)

    def total(kwh: Floats) -> Floats:
        used_kwh = np.where(is_used[:, :, None] & np.isfinite(kwh), kwh, 0)
        sums = in_place @ used_kwh.reshape(len(units), len(panel.days) * MAX_PERIODS)
        return np.asarray(sums, float).reshape(-1, len(panel.days), MAX_PERIODS)

    # A filled gap, an estimate or a day at one value can be guessed, and so hides no neighbour.
    varies = (np.abs(np.diff(panel.kwh, axis=2)) > 0).any(axis=2)
    is_metered = is_used & panel.is_metered_day & varies
    metered_homes = in_place @ (is_metered * _homes_each(known, units)[:, None])
    ids = panel.unit_ids.astype(str)
    return Totals(total(baseline_kwh), total(actual_kwh), metered_homes, ids, is_used)


def group_days(
    known: Known, shards: Iterable[Totals], first: date
) -> tuple[GroupDays, pd.DataFrame]:
    """Every place's history with its dispatched events, and apart from it the `called` ones."""
    places, days, events = known.places, days_between(first, known.day), known.events(first)
    counted_on = [(min(day, known.day) - first).days for day in events["last_date"]]
    baseline_kwh, actual_kwh = np.zeros((2, len(places), len(days), MAX_PERIODS))
    homes, event_homes = np.zeros((len(places), len(days))), np.zeros((len(places), len(events)))
    for shard in shards:
        units = known.units.loc[shard.unit_ids]
        in_place = _in_place(known, units)
        used_homes = shard.is_used * units["homes"].clip(lower=1).to_numpy(float)[:, None]
        baseline_kwh += shard.baseline_kwh
        actual_kwh += shard.actual_kwh
        homes += in_place @ used_homes
        event_homes += in_place @ (used_homes[:, counted_on] * known.touched(units, events).T)
    periods = np.array([known.calendar.periods(day) for day in days])
    is_known = (homes > 0)[:, :, None] & (np.arange(MAX_PERIODS) < periods[:, None])
    is_past = (np.array(days) <= known.last_reading_day)[:, None]

    place, event = np.nonzero(event_homes)
    by_place = events.iloc[event].assign(
        gsp_group=pd.array(np.array(places, object)[place], "str"),
        share=event_homes[place, event] / homes[:, counted_on][place, event],
    )
    is_dispatched = by_place["status"] == "dispatched"
    weather = known.weather(first)
    history = GroupDays(
        groups=places,
        first_day=first,
        calendar=known.calendar,
        baseline_kwh=np.where(is_known, baseline_kwh, np.nan),
        actual_kwh=np.where(is_known & is_past, actual_kwh, np.nan),
        temp_c=weather.temp_c[weather.rows_for(_with_groups(known, places))],
        homes=homes,
        events=by_place.loc[is_dispatched, GROUP_EVENT_COLUMNS].reset_index(drop=True),
    )
    return history, by_place.loc[~is_dispatched, GROUP_EVENT_COLUMNS].reset_index(drop=True)


def first_history_day(known: Known) -> date:
    return known.earliest(known.day - known.settings.history_days * DAY)


def _in_place(known: Known, units: pd.DataFrame) -> csr_array:
    places = pd.Index(known.places)
    is_in = np.zeros((len(places) + 1, len(units)), np.float32)  # the last row takes the rest
    for column in PLACES:
        is_in[places.get_indexer(units[column]), np.arange(len(units))] = 1
    return csr_array(is_in[:-1])


def _homes_each(known: Known, units: pd.DataFrame) -> Floats:
    """The homes behind each unit. The metered devices of one home share it."""
    is_summed = is_counted(known.units) & known.units["shard"].notna()
    devices = units["parent_unit_id"].map(known.units["parent_unit_id"][is_summed].value_counts())
    return np.asarray(units["homes"].clip(lower=1) / devices.fillna(1), float)


def _with_groups(known: Known, places: list[str]) -> pd.DataFrame:
    """Each place, and a GSP Group whose weather will do if it has none of its own."""
    units = known.units[is_counted(known.units)]
    group_of: dict[str, str] = {}
    for column in PLACES[::-1]:
        group_of |= units.groupby(column)["gsp_group"].first().to_dict()
    return pd.DataFrame({"place": places, "gsp_group": [group_of[place] for place in places]})
