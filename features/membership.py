"""Who was enrolled, who counts in totals, and who took part in each event."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools, Dates, Ints, Texts

PLACES = ("gsp_group", "gsp", "zone")
UNASSIGNED = "unassigned"


def is_among(ids: pd.Series | pd.Index, others: pd.Series | pd.Index | Texts) -> Bools:
    """Return `ids.isin(others)`, without first making a Python object of each of the others."""
    ids, others = (pa.array(each, pa.large_string(), from_pandas=True) for each in (ids, others))
    return np.asarray(pc.is_in(ids, others, skip_nulls=True))


def positions_in(ids: pd.Series, others: pd.Series | Sequence[str | None]) -> Ints:
    """Return the position of each id among the others, or -1, with no Python object made either."""
    ids, others = (pa.array(each, pa.large_string(), from_pandas=True) for each in (ids, others))
    return np.asarray(pc.index_in(ids, others, skip_nulls=True).fill_null(-1))


def to_dates(column: pd.Series) -> Dates:
    """Return a column of dates as a NumPy array of days, with NaT for a missing one."""
    return np.asarray(pa.array(column, pa.date32(), from_pandas=True), "datetime64[D]")


def is_enrolled(units: pd.DataFrame, days: list[date]) -> Bools:
    """Return unit x day. `enrolled_to` is the first day on which a unit is no longer enrolled."""
    return _is_between(units["enrolled_from"], units["enrolled_to"], days)


def is_valid(history: pd.DataFrame, days: list[date]) -> Bools:
    """Return row x day: whether each row of the units' history applies on each day."""
    return _is_between(history["valid_from"], history["valid_to"], days)


def can_take_part(units: pd.DataFrame) -> Bools:
    """Return whether each unit may be in events: it is no control, substation or export meter."""
    is_export = units["asset_class"] == "export"
    return np.asarray(~(units["is_control"] | units["is_substation"] | is_export), dtype=bool)


def in_places(rows: pd.DataFrame, places: Sequence[str]) -> Bools:
    """Return place x row: whether each row's GSP Group, GSP or zone is that place.

    `UNASSIGNED` is a GSP Group like any other, but as a GSP or zone it is only a blank.
    """
    is_in = np.zeros((len(places) + 1, len(rows)), bool)
    for column in PLACES:
        names = [None if name == UNASSIGNED and column != "gsp_group" else name for name in places]
        is_in[positions_in(rows[column].astype("str"), names), np.arange(len(rows))] = True
    return is_in[:-1]  # the last row took the rest


def is_household(units: pd.DataFrame) -> Bools:
    """Return whether each unit is a whole home's meter."""
    return np.asarray(units["asset_class"] == "household", dtype=bool)


def is_counted(units: pd.DataFrame) -> Bools:
    """Return whether each unit is in published totals. A home's meter includes its devices."""
    return np.asarray(can_take_part(units) & ~units["is_behind_meter"], dtype=bool)


def is_supply_point(units: pd.DataFrame) -> Bools:
    """Return whether each unit, control or not, is neither a substation nor behind a meter."""
    return np.asarray(~(units["is_substation"] | units["is_behind_meter"]), dtype=bool)


def with_enrolment(events: pd.DataFrame, participation: pd.DataFrame) -> pd.DataFrame:
    """Return the events, with a blank `enrolment` set to opt-in if anyone has ever consented."""
    consents = participation["event_id"][participation["has_consented"]]
    has_consent = is_among(events["event_id"], consents)
    stated = events["enrolment"].astype("str")
    return events.assign(enrolment=stated.mask(stated.isna() & has_consent, "opt_in"))


def members(
    units: pd.DataFrame,
    events: pd.DataFrame,
    participation: pd.DataFrame,
    earlier: pd.DataFrame | None = None,
) -> Bools:
    """Return event x unit: whether each unit takes part in each event.

    An opt-in event has those who consented in time. Any other has all who were enrolled in its
    location and did not withdraw. `earlier` has the superseded rows of the units' history, which
    are used for events on their own days.
    """
    events = with_enrolment(events, participation)
    is_member = _members(units, events, participation)
    if earlier is not None and (is_theirs := is_among(earlier["unit_id"], units["unit_id"])).any():
        earlier = earlier[is_theirs]
        row, event = np.nonzero(is_valid(earlier, list(events["first_date"])))
        unit = positions_in(earlier["unit_id"], units["unit_id"])
        is_member[event, unit[row]] = _members(earlier, events, participation)[event, row]
    return is_member


def _members(units: pd.DataFrame, events: pd.DataFrame, participation: pd.DataFrame) -> Bools:
    is_member = is_enrolled(units, list(events["first_date"])).T.copy()
    for location, rows in events.groupby("location").indices.items():
        is_member[rows] &= (units[list(PLACES)] == location).any(axis=1).to_numpy()
    is_member[events["enrolment"] == "opt_in"] = False
    # The lists cover the whole portfolio, and these units may be one shard of it.
    ids = pd.concat([units["unit_id"], units["parent_unit_id"].dropna()])
    asked = pd.concat([units["parent_unit_id"], units["unit_id"], participation["unit_id"]])
    home, own, listed = np.split(positions_in(asked, ids), [len(units), 2 * len(units)])
    event = positions_in(participation["event_id"], events["event_id"])
    counts = (event >= 0) & (listed >= 0) & ~participation["is_late"].to_numpy(bool)
    is_withdrawn = participation["is_withdrawn"].to_numpy(bool)
    for number in np.unique(event[counts]):
        rows, answers = counts & (event == number), np.zeros(len(ids) + 1, np.int8)  # 0 is none
        answers[listed[rows]] = np.where(is_withdrawn[rows], -1, 1)
        answer = np.where(answers[own], answers[own], answers[home])  # a device's own comes first
        is_member[number] = np.where(answer, answer > 0, is_member[number])
    return np.asarray(is_member & can_take_part(units))


def with_homes(units: pd.DataFrame, is_member: Bools) -> Bools:
    """Return event x unit: the members, and the homes in which a member device stands."""
    return is_member | _homes_of(_home_positions(units), is_member)


def settled_members(units: pd.DataFrame, is_member: Bools) -> Bools:
    """Return event x unit: the meters on which each member's response is counted, once.

    A device counts on its home's meter if the home took part too, or if only the home has a meter.
    A home with no meter is left to those of its devices that have one.
    """
    home, has_meter = _home_positions(units), units["shard"].notna().to_numpy()
    is_unseen = (home >= 0) & ~has_meter
    is_settled = (is_member & ~is_unseen) | _homes_of(home, is_member & is_unseen)
    is_settled &= has_meter | ~_homes_of(home, is_settled & has_meter)
    return np.asarray(is_settled & ~(is_settled[:, home] & (home >= 0)))


def event_days(is_member: Bools, events: pd.DataFrame, days: list[date]) -> Bools:
    """Return unit x day: whether the unit was in a dispatched event for some of that local day."""
    day = np.array(days, dtype="datetime64[D]")
    first, last = (
        np.array(events[column].tolist(), dtype="datetime64[D]")[:, None]
        for column in ("first_date", "last_date")
    )
    is_dispatched = (events["status"] == "dispatched").to_numpy(bool)[:, None]
    touches = (first <= day) & (day <= last) & is_dispatched
    return np.asarray(is_member.T.astype(np.float32) @ touches.astype(np.float32) > 0)


def _is_between(since: pd.Series, until: pd.Series, days: list[date]) -> Bools:
    day = np.array(days, dtype="datetime64[D]")
    return np.asarray(~(day < to_dates(since)[:, None]) & ~(day >= to_dates(until)[:, None]))


def _home_positions(units: pd.DataFrame) -> Ints:
    """Return the position of each unit's home among the units, or -1."""
    home = positions_in(units["parent_unit_id"], units["unit_id"])
    return np.where(home == np.arange(len(units)), -1, home)


def _homes_of(home: Ints, is_chosen: Bools) -> Bools:
    devices = np.flatnonzero(home >= 0)
    event, device = np.nonzero(is_chosen[:, devices])
    is_home = np.zeros_like(is_chosen)
    is_home[event, home[devices[device]]] = True
    return is_home


def count_homes(unit_ids: pd.Series, units: pd.DataFrame) -> Ints:
    """Return how many homes each id adds to those before it. Two devices in a home count once."""
    at = positions_in(unit_ids, units["unit_id"])
    rows = units[["parent_unit_id", "homes"]].reset_index(drop=True).reindex(at)
    homes = rows["parent_unit_id"].astype("str").set_axis(unit_ids.index).fillna(unit_ids)
    return np.asarray(rows["homes"].fillna(1).clip(lower=1) * ~homes.duplicated().to_numpy(), int)
