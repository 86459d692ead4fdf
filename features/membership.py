"""Who was enrolled, who counts in totals, and who took part in each event."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools, Dates, Ints, Texts

PLACES = ("gsp_group", "gsp", "zone")
UNASSIGNED = "unassigned"


def is_among(ids: pd.Series, others: pd.Series | pd.Index | Texts) -> Bools:
    """As `ids.isin(others)`, which turns each of the others into a Python object first."""
    ids, others = (pa.array(each, pa.large_string(), from_pandas=True) for each in (ids, others))
    return np.asarray(pc.is_in(ids, others, skip_nulls=True))


def dates(column: pd.Series) -> Dates:
    return np.asarray(pa.array(column, pa.date32(), from_pandas=True), "datetime64[D]")


def is_enrolled(units: pd.DataFrame, days: list[date]) -> Bools:
    """Unit x day. `enrolled_to` is the first day on which a unit no longer is."""
    return _is_between(units["enrolled_from"], units["enrolled_to"], days)


def is_valid(history: pd.DataFrame, days: list[date]) -> Bools:
    """Row x day: this row of a unit's history applies."""
    return _is_between(history["valid_from"], history["valid_to"], days)


def can_take_part(units: pd.DataFrame) -> Bools:
    is_export = units["asset_class"] == "export"
    return np.asarray(~(units["is_control"] | units["is_substation"] | is_export), dtype=bool)


def is_household(units: pd.DataFrame) -> Bools:
    return np.asarray(units["asset_class"] == "household", dtype=bool)


def is_counted(units: pd.DataFrame) -> Bools:
    """In published totals. A device behind a home's meter is in that meter's readings already."""
    return np.asarray(can_take_part(units) & ~units["is_behind_meter"], dtype=bool)


def is_supply_point(units: pd.DataFrame) -> Bools:
    """Controls too. Any other meter's load is in these already, and would be scored twice."""
    return np.asarray(~(units["is_substation"] | units["is_behind_meter"]), dtype=bool)


def with_enrolment(events: pd.DataFrame, participation: pd.DataFrame) -> pd.DataFrame:
    """An event that states no `enrolment` is opt-in once anyone has consented, and stays so."""
    has_consent = is_among(
        events["event_id"], participation["event_id"][participation["has_consented"]]
    )
    stated = events["enrolment"].astype("str")
    return events.assign(enrolment=stated.mask(stated.isna() & has_consent, "opt_in"))


def members(
    units: pd.DataFrame,
    events: pd.DataFrame,
    participation: pd.DataFrame,
    earlier: pd.DataFrame | None = None,
) -> Bools:
    """Event x unit: those who opted in, or else all enrolled in the location who did not opt out.

    `earlier` has the other rows of the units' history, which stand in on their own days.
    """
    events = with_enrolment(events, participation)
    in_time = participation[~participation["is_late"]]
    is_member = _members(units, events, in_time)
    if earlier is not None and len(
        earlier := earlier[is_among(earlier["unit_id"], units["unit_id"])]
    ):
        row, event = np.nonzero(is_valid(earlier, list(events["first_date"])))
        unit = pd.Index(units["unit_id"]).get_indexer(earlier["unit_id"])
        is_member[event, unit[row]] = _members(earlier, events, in_time)[event, row]
    return is_member


def _members(units: pd.DataFrame, events: pd.DataFrame, participation: pd.DataFrame) -> Bools:
    is_member = is_enrolled(units, list(events["first_date"])).T.copy()
    for location, rows in events.groupby("location").indices.items():
        is_member[rows] &= (units[list(PLACES)] == location).any(axis=1).to_numpy()
    is_member[events["enrolment"] == "opt_in"] = False
    # The lists cover the whole portfolio, and these units may be one shard of it.
    ids = pd.concat([units["unit_id"], units["parent_unit_id"].dropna()])
    listed = participation[is_among(participation["unit_id"], ids)]
    event = pd.Index(events["event_id"]).get_indexer(listed["event_id"])
    listed = listed.assign(event=event)[event >= 0]
    positions = units[["unit_id", "parent_unit_id"]].assign(unit=np.arange(len(units)))
    for column in ("parent_unit_id", "unit_id"):  # a device's own row outranks its home's
        found = listed.merge(positions, left_on="unit_id", right_on=column)
        is_member[found["event"], found["unit"]] = ~found["is_withdrawn"]
    return np.asarray(is_member & can_take_part(units))


def with_homes(units: pd.DataFrame, is_member: Bools) -> Bools:
    """Event x unit: the members, and the homes whose readings hold a member device's response."""
    return is_member | _homes_of(_home_positions(units), is_member)


def settled_members(units: pd.DataFrame, is_member: Bools) -> Bools:
    """Event x unit: the meters on which each member's response is counted, once.

    A device counts on its home's meter if the home took part too, or if only the home has a
    meter. A home with no meter is left to those of its devices that have one.
    """
    home, has_meter = _home_positions(units), units["shard"].notna().to_numpy()
    is_unseen = (home >= 0) & ~has_meter
    is_settled = (is_member & ~is_unseen) | _homes_of(home, is_member & is_unseen)
    is_settled &= has_meter | ~_homes_of(home, is_settled & has_meter)
    return np.asarray(is_settled & ~(is_settled[:, home] & (home >= 0)))


def event_days(is_member: Bools, events: pd.DataFrame, days: list[date]) -> Bools:
    """Unit x day: the unit was in a dispatched event for some of that local day."""
    day = np.array(days, dtype="datetime64[D]")
    first, last = (
        np.array(events[column].tolist(), dtype="datetime64[D]")[:, None]
        for column in ("first_date", "last_date")
    )
    is_dispatched = (events["status"] == "dispatched").to_numpy(bool)[:, None]
    touches = (first <= day) & (day <= last) & is_dispatched
    return np.asarray(is_member.T.astype(np.float32) @ touches.astype(np.float32) > 0)


def clashes(units: pd.DataFrame, events: pd.DataFrame, is_member: Bools) -> list[str]:
    """A sentence for each pair of dispatched events that hold a unit at the same time."""
    is_dispatched = (events["status"] == "dispatched").to_numpy(bool)
    start, end = (events[column].to_numpy("datetime64[us]") for column in ("start", "end"))
    overlap = (start[:, None] < end) & (start < end[:, None]) & is_dispatched
    found, is_touched = [], with_homes(units, is_member)
    for one, other in np.argwhere(np.triu(overlap & is_dispatched[:, None], 1)):
        is_in_both = (is_member[one] & is_touched[other]) | (is_touched[one] & is_member[other])
        if (both := np.flatnonzero(is_in_both)).size:
            first, second = events["event_id"].iloc[[one, other]]
            found.append(
                f"unit {units['unit_id'].iloc[both[0]]} is in events {first} and {second} at once"
            )
    return found


def _is_between(since: pd.Series, until: pd.Series, days: list[date]) -> Bools:
    day = np.array(days, dtype="datetime64[D]")
    return np.asarray(~(day < dates(since)[:, None]) & ~(day >= dates(until)[:, None]))


def _home_positions(units: pd.DataFrame) -> Ints:
    """Where each unit's home is among the units, or -1."""
    home = pd.Index(units["unit_id"]).get_indexer(units["parent_unit_id"])
    return np.where(home == np.arange(len(units)), -1, home)


def _homes_of(home: Ints, is_chosen: Bools) -> Bools:
    devices = np.flatnonzero(home >= 0)
    event, device = np.nonzero(is_chosen[:, devices])
    is_home = np.zeros_like(is_chosen)
    is_home[event, home[devices[device]]] = True
    return is_home


def count_homes(unit_ids: pd.Series, units: pd.DataFrame) -> Ints:
    """How many homes each id adds to those before it. Two devices in one home are one home."""
    rows = units[["unit_id", "parent_unit_id", "homes"]].set_index("unit_id").reindex(unit_ids)
    is_first = ~rows["parent_unit_id"].fillna(rows.index.to_series()).duplicated()
    return np.asarray(rows["homes"].fillna(1).clip(lower=1) * is_first, int)
