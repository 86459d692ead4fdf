"""Settlements read back as rows."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools
from features.membership import is_among
from market.settlement.changes import CHANGES, with_changes
from market.settlement.contract import SettlementEvent
from market.settlement.delivery import ENERGIES
from market.settlement.holds import apply_holds, is_claimed, is_unclaimed
from market.settlement.revenue import CLAIMS, allotted
from market.settlement.totals import MONEY, TOTALS
from pipelines.settle.baselines.methods import find_method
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
    "shared_kwh": "float",
}
STEPS = {"unit_id": "str", "gsp_group": "str", "step": "int"}
STEPS |= dict.fromkeys([*CLAIMS, "revenue", "is_unknown", "is_shared"], "float")
UNIT_COLUMNS = [
    *("event_id", *MEASURED, "version"),
    *("net_change_kwh", "floored_change_kwh", "payment_change"),
]
HALF_HOUR_COLUMNS = ["event_id", "unit_id", "ts", *ENERGIES, "version"]
EVENT_TERMS = ["event_id", "start", "end", "direction", "method", "version", "settled_at"]


class SettlementReader:
    """Reads settled units, with the decisions in the books applied."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.books = workspace, Books(workspace)

    def units(self, version: SettlementVersion, where: ds.Expression | None = None) -> pd.DataFrame:
        """Return a version's units with holds applied. Those picked `where` have a `basis` too."""
        types = MEASURED | ({} if where is None else {"basis": "str"})
        if version.parts:
            store = SettlementStore(self.workspace, version.series)
            rows = store.read_all(version, "units", list(types), where)
        else:
            rows = pd.DataFrame(columns=list(types)).astype(types)
        made = self.books.decisions
        is_followed = (made["event_id"] == version.event_id) & (made["number"] <= version.decided)
        return apply_holds(rows, made[is_followed], version.is_final)

    def measured_steps(self, version: SettlementVersion) -> pd.DataFrame:
        """Return the delivery of each meter that the operator counts, in each step."""
        if not version.parts:
            return pd.DataFrame(columns=list(STEPS)).astype(STEPS)
        store = SettlementStore(self.workspace, version.series)
        return store.read_all(version, "steps", list(STEPS))

    def steps(self, version: SettlementVersion) -> pd.DataFrame:
        """Return `measured_steps`, less the parts that are allotted to other operators."""
        rows = self.measured_steps(version)
        if rows.empty or not (version.follows or rows["is_shared"].any()):
            return rows
        taken_kwh = np.zeros(len(rows))
        step = (version.end - version.start) / (rows["step"].max() + 1)
        for series, event_id, number in version.follows:
            earlier = SettlementStore(self.workspace, series).version(event_id, number)
            theirs = self.steps(earlier)
            theirs["step"] += (earlier.start - version.start) // step
            both = rows[["unit_id", "step"]].merge(theirs, "left", ["unit_id", "step"])
            # An operator whose measure is unknown may have taken all, so this one's is unknown too.
            is_unknown = (both["is_unknown"] == 1).to_numpy()
            taken_kwh += np.where(is_unknown, np.inf, both["net_kwh"].fillna(0).clip(lower=0))
            rows.loc[is_unknown, "is_unknown"] = 1
        return allotted(version.acceptance, rows, taken_kwh, self.is_unbilled(version, rows))

    def is_unbilled(self, version: SettlementVersion, steps: pd.DataFrame) -> Bools:
        """Return which rows a hold or a refusal keeps out of the bill. None leaves a file."""
        if version.counts_every_home:
            return np.zeros(len(steps), bool)
        return is_unclaimed(steps, self.units(version))

    def units_with_terms(
        self, version: SettlementVersion, where: ds.Expression | None = None
    ) -> pd.DataFrame:
        """Return `units`, with the terms of their event that `change_causes` compares."""
        price = float("nan") if version.price_per_kwh is None else version.price_per_kwh
        span = f"{version.start:%FT%R} {version.end:%FT%R} {version.direction}"
        units = self.units(version, where)
        return units.assign(method=version.method, span=span, price_per_kwh=price)


def method_for(workspace: Workspace, event: SettlementEvent) -> str:
    """Return the name of the method by which the settings say that an event is paid."""
    settings = workspace.settings.settlement
    return settings.scheduled_method if event.service == "scheduled" else settings.method


def find_version(
    workspace: Workspace, event_id: str, method: str | None = None, number: int | None = None
) -> SettlementVersion:
    """Return one version of an event's settlement: by default the latest, as it is paid."""
    store = SettlementStore(workspace)
    latest = store.latest(event_id)
    if method and (latest is None or latest.method != method):
        store = SettlementStore(workspace, find_method(workspace, method).name)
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
    """Return a row for each unit, with its change since the version before."""
    store, reader = SettlementStore(workspace, version.series), SettlementReader(workspace)
    rows, last = reader.units(version), None
    if version.number > 1:
        last = reader.units(store.version(version.event_id, version.number - 1))
    rows = with_changes(rows, last, ["unit_id"]).sort_values("unit_id", ignore_index=True)
    return rows.assign(event_id=version.event_id, version=version.number)[UNIT_COLUMNS]


def half_hour_rows(workspace: Workspace, version: SettlementVersion) -> Iterator[pd.DataFrame]:
    """Yield each shard's half hours. A held or refused unit's delivery is null."""
    store = SettlementStore(workspace, version.series)
    units = SettlementReader(workspace).units(version)
    for part in version.parts.values():
        rows = store.read(version.event_id, part, "half_hours")
        is_out = is_among(rows["unit_id"], units["unit_id"][~is_claimed(units)])
        rows.loc[is_out, ["net_kwh", "floored_kwh"]] = float("nan")
        yield rows.assign(event_id=version.event_id, version=version.number)[HALF_HOUR_COLUMNS]


def total_rows(versions: Iterable[SettlementVersion]) -> pd.DataFrame:
    """Return a row for each event and GSP Group, and one for each event's portfolio."""
    records = [
        version.model_dump(include=set(EVENT_TERMS))
        | {"version": version.number, "product": version.product}
        | row
        for version in versions
        for row in version.totals
    ]
    rows = pd.DataFrame(records, columns=[*EVENT_TERMS, *TOTALS, *CHANGES.values(), "product"])
    times = {name: pd.to_datetime(rows[name], utc=True) for name in ("start", "end", "settled_at")}
    numbers = dict.fromkeys([*ENERGIES, *MONEY, *CHANGES.values()], float)
    return rows.assign(**times).astype(numbers | {"delivery": "str"})


def history_rows(workspace: Workspace, latest: Iterable[SettlementVersion]) -> pd.DataFrame:
    """Return the portfolio's row of every version, with its cause and the files loaded for it."""
    loads, versions, sources, causes = RawLake(workspace).loads, [], [], []
    for newest in latest:
        history = SettlementStore(workspace, newest.series).history(newest)
        versions += history
        for last, version in zip([None, *history], history, strict=False):
            between = range(last.last_load + 1, version.last_load + 1) if last else range(0)
            sources.append([load.source for load in loads if load.id in between])
            causes.append(_cause(version, last) if last else None)
    rows = total_rows(versions).query("level == 'portfolio'")
    return rows.assign(
        cause=pd.Series(causes, rows.index), loaded_since=pd.Series(sources, rows.index, object)
    )


def _cause(version: SettlementVersion, last: SettlementVersion) -> str:
    if version.reversal:
        return version.reversal
    causes = {
        f"the method changed from {last.method}": version.method != last.method,
        "the rules of a new release": last.number == last.upgraded,
        "held payments were decided": version.decided != last.decided,
        "the operator's terms changed": version.acceptance != last.acceptance,
        "an overlapping event changed": (version.rivals, version.splits or "", version.follows)
        != (last.rivals, last.splits or "", last.follows),
        "it became final": version.is_final and last.total["status"] == "provisional",
        "new data": version.last_load != last.last_load and version.parts != last.parts,
    }
    return "; ".join(cause for cause, applies in causes.items() if applies) or "other settings"
