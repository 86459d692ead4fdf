"""Settlements read back as rows."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd
import pyarrow.dataset as ds

from features.membership import is_among
from market.settlement.changes import CHANGES, with_changes
from market.settlement.delivery import ENERGIES
from market.settlement.holds import decided, is_claimed
from market.settlement.totals import MONEY, TOTALS
from pipelines.settle.baselines.methods import method_named
from pipelines.settle.baselines.roster import Roster
from storage.books import Books
from storage.errors import BadInputError
from storage.raw import RawLake
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace

MEASURED = {
    "unit_id": "str",
    **dict.fromkeys([*ENERGIES, "payment"], "float"),
    **dict.fromkeys(["status", "payment_rule", "delivery"], "str"),
    "missing_half_hours": "int",
    **dict.fromkeys(["gsp_group", "customer_id", "reason"], "str"),
}
UNIT_COLUMNS = [
    *("event_id", *MEASURED, "version"),
    *("net_change_kwh", "floored_change_kwh", "payment_change"),
]
HALF_HOUR_COLUMNS = ["event_id", "unit_id", "ts", *ENERGIES, "version"]
EVENT_TERMS = ["event_id", "start", "end", "direction", "method", "version", "settled_at"]


class SettlementReader:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.books = workspace, Books(workspace)

    def units(
        self, store: SettlementStore, version: SettlementVersion, where: ds.Expression | None = None
    ) -> pd.DataFrame:
        """A version's units as `decided` gives them. Those picked `where` have a `basis` too."""
        types = MEASURED | ({} if where is None else {"basis": "str"})
        rows = pd.DataFrame(columns=list(types)).astype(types)
        if version.parts:
            rows = store.read_all(version, "units", list(types), where)
        said = self.books.decisions
        is_followed = (said["event_id"] == version.event_id) & (said["number"] <= version.decided)
        return decided(rows, said[is_followed], version.is_final)


def method_for(workspace: Workspace, event: Any) -> str:
    settings = workspace.settings.settlement
    return settings.scheduled_method if event.service == "scheduled" else settings.method


def find_version(
    workspace: Workspace, event_id: str, method: str | None = None, number: int | None = None
) -> SettlementVersion:
    store = SettlementStore(workspace)
    latest = store.latest(event_id)
    if method and (latest is None or latest.method != method):
        store = SettlementStore(workspace, method_named(workspace, method).name)
    if not (count := store.count(event_id)):
        Roster.open(workspace).event(event_id)
        by, option = (f" by {method}", f" --method {method}") if method else ("", "")
        raise BadInputError(
            f"Event {event_id} has not been settled{by}. Once it has ended, run "
            f"`flexcast settle{option}`."
        )
    if number is not None and not 1 <= number <= count:
        raise BadInputError(f"Event {event_id} has no version {number}; its latest is {count}.")
    return store.version(event_id, number or count)


def unit_rows(workspace: Workspace, version: SettlementVersion) -> pd.DataFrame:
    store, reader = SettlementStore(workspace, version.series), SettlementReader(workspace)
    rows, last = reader.units(store, version), None
    if version.number > 1:
        last = reader.units(store, store.version(version.event_id, version.number - 1))
    rows = with_changes(rows, last, ["unit_id"]).sort_values("unit_id", ignore_index=True)
    return rows.assign(event_id=version.event_id, version=version.number)[UNIT_COLUMNS]


def half_hour_rows(workspace: Workspace, version: SettlementVersion) -> Iterator[pd.DataFrame]:
    store = SettlementStore(workspace, version.series)
    units = SettlementReader(workspace).units(store, version)
    for part in version.parts.values():
        rows = store.read(version.event_id, part, "half_hours")
        is_out = is_among(rows["unit_id"], units["unit_id"][~is_claimed(units)])
        rows.loc[is_out, ["net_kwh", "floored_kwh"]] = float("nan")
        yield rows.assign(event_id=version.event_id, version=version.number)[HALF_HOUR_COLUMNS]


def total_rows(versions: Iterable[SettlementVersion]) -> pd.DataFrame:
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


def history_rows(workspace: Workspace, latest: Iterable[SettlementVersion]) -> pd.DataFrame:
    """The portfolio's row of every version, with its cause and the files loaded since the last."""
    loads, versions, sources, causes = RawLake(workspace).loads, [], [], list[str | None]()
    for newest in latest:
        store, last = SettlementStore(workspace, newest.series), None
        for number in range(1, newest.number + 1):
            version = store.version(newest.event_id, number)
            between = range(last.last_load + 1, version.last_load + 1) if last else range(0)
            sources.append([load.source for load in loads if load.id in between])
            causes.append(_cause(version, last) if last else None)
            versions.append(last := version)
    rows = total_rows(versions)
    return rows[rows["level"] == "portfolio"].assign(
        cause=causes, loaded_since=pd.Series(sources).to_numpy(object)
    )


def _cause(version: SettlementVersion, last: SettlementVersion) -> str:
    if not version.stands:
        return f"the event was {version.total['status']}"
    causes = {
        f"the method changed from {last.method}": version.method != last.method,
        "the rules of a new release": last.number == last.upgraded,
        "held payments were decided": version.decided != last.decided,
        "it became final": version.is_final and last.total["status"] == "provisional",
        "new data": version.last_load != last.last_load and version.parts != last.parts,
    }
    return "; ".join(cause for cause, is_so in causes.items() if is_so) or "other settings"
