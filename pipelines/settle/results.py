"""Settlements read back as rows."""

from collections.abc import Iterable, Iterator

import pandas as pd

from market.settlement.changes import CHANGES, with_changes
from market.settlement.delivery import ENERGIES
from market.settlement.totals import MONEY, TOTALS
from pipelines.baselines.methods import method_named
from pipelines.baselines.portfolio import Portfolio
from pipelines.settle.settling import method_for
from storage.errors import BadInputError
from storage.raw import RawLake
from storage.settlements import Settlements, Version
from storage.workspace import Workspace

UNIT_COLUMNS = [
    "event_id",
    "unit_id",
    *ENERGIES,
    "payment",
    "status",
    "payment_rule",
    "delivery",
    "missing_half_hours",
    "gsp_group",
    "version",
    "net_change_kwh",
    "floored_change_kwh",
    "payment_change",
]
HALF_HOUR_COLUMNS = ["event_id", "unit_id", "ts", *ENERGIES, "version"]
EVENT_TERMS = ["event_id", "start", "end", "direction", "method", "version", "settled_at"]


def event_units(
    workspace: Workspace, event_id: str, method: str | None = None, version: int | None = None
) -> pd.DataFrame:
    """A row for each unit of a settled event: by default, the latest version by its own method."""
    return unit_rows(workspace, find_version(workspace, event_id, method, version))


def find_version(
    workspace: Workspace, event_id: str, method: str | None = None, number: int | None = None
) -> Version:
    event = Portfolio.open(workspace).event(event_id)
    name = method_named(workspace, method or method_for(workspace, event)).name
    store = Settlements(workspace, name)
    if not (count := store.count(event_id)):
        raise BadInputError(
            f"Event {event_id} has not been settled by {name}. Once it has ended, run "
            f"`flexcast settle --method {name}`."
        )
    if number is not None and not 1 <= number <= count:
        raise BadInputError(f"Event {event_id} has no version {number}; its latest is {count}.")
    return store.version(event_id, number or count)


def unit_rows(workspace: Workspace, version: Version) -> pd.DataFrame:
    store = Settlements(workspace, version.method)
    rows, last = _units(store, version), None
    if version.number > 1:
        last = _units(store, store.version(version.event_id, version.number - 1))
    rows = with_changes(rows, last, ["unit_id"]).sort_values("unit_id", ignore_index=True)
    return rows.assign(event_id=version.event_id, version=version.number)[UNIT_COLUMNS]


def half_hour_rows(workspace: Workspace, version: Version) -> Iterator[pd.DataFrame]:
    store = Settlements(workspace, version.method)
    for part in version.parts.values():
        rows = store.read(version.event_id, part, "half_hours")
        yield rows.assign(event_id=version.event_id, version=version.number)[HALF_HOUR_COLUMNS]


def total_rows(versions: Iterable[Version]) -> pd.DataFrame:
    """A row for each event and GSP Group, and one for each event's portfolio."""
    records = [
        version.model_dump(include=set(EVENT_TERMS)) | {"version": version.number} | row
        for version in versions
        for row in version.totals
    ]
    rows = pd.DataFrame(records, columns=[*EVENT_TERMS, *TOTALS, *CHANGES.values()])
    times = {name: pd.to_datetime(rows[name], utc=True) for name in ("start", "end", "settled_at")}
    numbers = dict.fromkeys([*ENERGIES, *MONEY, *CHANGES.values()], float)
    return rows.assign(**times).astype(numbers | {"delivery": "str"})


def history_rows(workspace: Workspace, latest: Iterable[Version]) -> pd.DataFrame:
    """The portfolio's row of every version, with the files loaded since the one before."""
    loads, versions, sources = RawLake(workspace).loads, [], []
    for newest in latest:
        store, seen = Settlements(workspace, newest.method), None
        for number in range(1, newest.number + 1):
            version = store.version(newest.event_id, number)
            between = range(0) if seen is None else range(seen + 1, version.last_load + 1)
            sources.append([load.source for load in loads if load.id in between])
            versions.append(version)
            seen = version.last_load
    rows = total_rows(versions)
    return rows[rows["level"] == "portfolio"].assign(
        loaded_since=pd.Series(sources).to_numpy(object)
    )


def _units(store: Settlements, version: Version) -> pd.DataFrame:
    parts = [store.read(version.event_id, part, "units") for part in version.parts.values()]
    if parts:
        return pd.concat(parts, ignore_index=True)
    stored = UNIT_COLUMNS[1 : UNIT_COLUMNS.index("version")]
    numbers = dict.fromkeys([*ENERGIES, "payment"], float) | {"missing_half_hours": int}
    return pd.DataFrame(columns=stored).astype(numbers)
