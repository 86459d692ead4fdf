"""Sum homes into places (GSP Groups, GSPs and zones): within a shard, and then over shards."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from features.arrays import Bools, Floats
from features.calendar import MAX_PERIODS, days_between
from features.gaps import fill_short_gaps
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory
from features.membership import PLACES, is_counted, is_enrolled, with_enrolment
from features.panel import Panel
from pipelines.inputs import ForecastInputs


@dataclass(frozen=True)
class ShardTotals:
    """One shard's totals over consecutive days. `is_used` says which units each day covers."""

    baseline_kwh: Floats  # place x day x period
    actual_kwh: Floats
    metered_homes: Floats  # place x day: the homes whose every half hour in it is a true reading
    unit_ids: np.ndarray
    is_used: Bools  # unit x day


def sum_shard(
    inputs: ForecastInputs, panel: Panel, baseline_kwh: Floats, is_forecast: Bools | None = None
) -> ShardTotals:
    """Return a panel's totals by place, beside those of its out-of-sample `baseline_kwh`.

    A day covers the homes whose readings are whole, so that a missing meter never looks like a
    response. A day on which `is_forecast` (unit x day) marks any homes covers those instead.
    """
    units, actual_kwh = inputs.units.loc[list(panel.unit_ids)], fill_short_gaps(panel).kwh
    is_used = np.isfinite(actual_kwh).sum(axis=2) == panel.periods
    if is_forecast is not None:
        is_used = np.where(is_forecast.any(axis=0), is_forecast, is_used)
    is_used &= np.isfinite(baseline_kwh).sum(axis=2) == panel.periods
    is_used &= is_counted(units)[:, None] & is_enrolled(units, panel.days)
    membership = _membership(inputs, units)

    def total(kwh: Floats) -> Floats:
        used_kwh = np.where(is_used[:, :, None] & np.isfinite(kwh), kwh, 0)
        sums = membership @ used_kwh.reshape(len(units), len(panel.days) * MAX_PERIODS)
        return np.asarray(sums, float).reshape(-1, len(panel.days), MAX_PERIODS)

    # A filled gap, an estimate or a day at one value can be guessed, and so hides no neighbour.
    varies = (np.abs(np.diff(panel.kwh, axis=2)) > 0).any(axis=2)
    is_metered = is_used & panel.is_metered_day & varies
    metered_homes = membership @ (is_metered * _homes_per_unit(inputs, units)[:, None])
    ids = panel.unit_ids.astype(str)
    return ShardTotals(total(baseline_kwh), total(actual_kwh), metered_homes, ids, is_used)


def combine_shards(
    inputs: ForecastInputs, shards: Iterable[ShardTotals], first: date
) -> tuple[GroupHistory, pd.DataFrame]:
    """Return every place's history with its dispatched events, and the events only `called`."""
    places, days, events = inputs.places, days_between(first, inputs.day), inputs.events(first)
    counted_on = [(min(day, inputs.day) - first).days for day in events["last_date"]]
    baseline_kwh, actual_kwh = np.zeros((2, len(places), len(days), MAX_PERIODS))
    homes, event_homes = np.zeros((len(places), len(days))), np.zeros((len(places), len(events)))
    for shard in shards:
        units = inputs.units.loc[shard.unit_ids]
        membership = _membership(inputs, units)
        used_homes = shard.is_used * units["homes"].clip(lower=1).to_numpy(float)[:, None]
        baseline_kwh += shard.baseline_kwh
        actual_kwh += shard.actual_kwh
        homes += membership @ used_homes
        event_homes += membership @ (
            used_homes[:, counted_on] * inputs.is_affected(units, events).T
        )
    periods = np.array([inputs.calendar.periods(day) for day in days])
    is_known = (homes > 0)[:, :, None] & (np.arange(MAX_PERIODS) < periods[:, None])
    is_past = (np.array(days) <= inputs.last_reading_day)[:, None]

    place, event = np.nonzero(event_homes)
    enrolment = with_enrolment(events, inputs.participation(events))["enrolment"]
    events, columns = (
        events.assign(is_opt_in=enrolment == "opt_in"),
        [*GROUP_EVENT_COLUMNS, "is_opt_in"],
    )
    by_place = events.iloc[event].assign(
        gsp_group=pd.array(np.array(places, object)[place], "str"),
        share=event_homes[place, event] / homes[:, counted_on][place, event],
    )
    is_dispatched = by_place["status"] == "dispatched"
    weather = inputs.weather(first)
    # A day without a temperature has a wider band, and one whose weather is unsure needs that too.
    temp_c = np.where(weather.is_unsure[..., None], np.nan, weather.temp_c)
    history = GroupHistory(
        groups=places,
        first_day=first,
        calendar=inputs.calendar,
        baseline_kwh=np.where(is_known, baseline_kwh, np.nan),
        actual_kwh=np.where(is_known & is_past, actual_kwh, np.nan),
        temp_c=temp_c[weather.rows_for(weather_places(inputs, places))],
        homes=homes,
        events=by_place.loc[is_dispatched, columns].reset_index(drop=True),
    )
    return history, by_place.loc[~is_dispatched, columns].reset_index(drop=True)


def _membership(inputs: ForecastInputs, units: pd.DataFrame) -> csr_array:
    """Return a matrix of place x unit that is 1 where the unit is in the place."""
    places = pd.Index(inputs.places)
    is_in = np.zeros((len(places) + 1, len(units)), np.float32)  # the last row takes the rest
    for column in PLACES:
        is_in[places.get_indexer(pd.Index(units[column])), np.arange(len(units))] = 1
    return csr_array(is_in[:-1])


def _homes_per_unit(inputs: ForecastInputs, units: pd.DataFrame) -> Floats:
    """Return the homes behind each unit. The metered devices of one home share it."""
    is_summed = is_counted(inputs.units) & inputs.units["shard"].notna()
    devices = units["parent_unit_id"].map(inputs.units["parent_unit_id"][is_summed].value_counts())
    return np.asarray(units["homes"].clip(lower=1) / devices.fillna(1), float)


def weather_places(inputs: ForecastInputs, places: list[str]) -> pd.DataFrame:
    """Return each place, and a GSP Group whose weather will do if it has none of its own."""
    units = inputs.units[is_counted(inputs.units)]
    group_of: dict[Hashable, str] = {}
    for column in PLACES[::-1]:
        group_of |= units.groupby(column)["gsp_group"].first().to_dict()
    return pd.DataFrame({"place": places, "gsp_group": [group_of[place] for place in places]})
