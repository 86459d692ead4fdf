"""Load a sent event like any other row, unless it would stop the next run."""

import uuid

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from features.membership import PLACES
from pipelines.forecast.what_if import RefusedError
from pipelines.ingest.loading import ingest
from storage.errors import BadInputError
from storage.files import remove
from storage.marts import Marts, current_version
from storage.raw import RawLake
from storage.tables import TABLES
from storage.workspace import Workspace


class OverlapError(BadInputError):
    """Some homes would be in two events at once."""


def accept(workspace: Workspace, events: pd.DataFrame, requirements: pd.DataFrame) -> bool:
    """Returns False if all of it was there already."""
    step = pd.Timedelta(minutes=workspace.settings.settlement.step_minutes)
    for edge in ("start", "end"):
        if (events[edge] != events[edge].dt.floor(step)).any():
            allowed = f"a multiple of {workspace.settings.settlement.step_minutes} minutes"
            raise RefusedError(
                edge, f"The {edge} is off the grid on which events are settled.", allowed
            )
    with workspace.lock("dispatch"):
        raw = RawLake(workspace)
        known = raw.latest("events")
        # OpenADR has no word for enrolment, and leaving it unsaid must enrol nobody.
        held = dict(zip(known["event_id"], known["enrolment"], strict=True))
        pairs = zip(events["event_id"], events["enrolment"], strict=True)
        events = events.assign(enrolment=[said or held.get(name) for name, said in pairs])
        _check_places(workspace, events, known, set(raw.latest("participation")["event_id"]))
        steps = raw.latest("requirements")
        earlier = steps[steps["event_id"].isin(events["event_id"])]
        if requirements.empty and len(earlier) and events["required_kw"].notna().any():
            raise RefusedError(
                "event_id", "Its volume was given step by step. Cancel it, and send another."
            )
        changed = {
            name: table
            for name, rows, old in (
                ("requirements", requirements, steps),
                ("events", events, known),
            )
            if not _is_among(table := _typed(name, rows), _typed(name, old))
        }
        folder = workspace.home / "scratch" / "dispatch" / uuid.uuid4().hex[:12]
        folder.mkdir(parents=True)
        try:
            for name, table in changed.items():
                pq.write_table(table, path := folder / f"{name}.parquet")
                ingest(workspace, [path], table=name, again=True).raise_refusals()
        finally:
            remove(folder)
    return bool(changed)


def _check_places(
    workspace: Workspace, events: pd.DataFrame, known: pd.DataFrame, listed: set[str]
) -> None:
    """`listed` have rows in `participation`. Events that take only listed homes may overlap."""
    if current_version(workspace) is None:
        raise BadInputError("This workspace has no homes to dispatch an event to.")
    places = Marts.open(workspace).table("units")[[*PLACES]].drop_duplicates()

    def cells(location: str | None) -> set[int]:
        return set(places.index[(places == location).any(axis=1) | pd.isna(location)])

    every = pd.concat([known, events]).drop_duplicates("event_id", keep="last")
    every = every[every["status"].fillna("dispatched") == "dispatched"]
    is_by_list = every["event_id"].isin(listed) & every["enrolment"].isna()
    by_list = set(every["event_id"][is_by_list | (every["enrolment"] == "opt_in")])
    for event in events.itertuples():
        if not (own := cells(event.location)):
            allowed = ", ".join(places["gsp_group"].unique())
            raise RefusedError("location", f"No home is in {event.location!r}.", allowed)
        at_once = every[(every["start"] < event.end) & (every["end"] > event.start)]
        for other in at_once[at_once["event_id"] != event.event_id].itertuples():
            is_settled_by_lists = {event.event_id, other.event_id} <= by_list
            if (
                event.status == "dispatched"
                and own & cells(other.location)
                and not is_settled_by_lists
            ):
                raise OverlapError(f"Some homes are in event {other.event_id} at that time.")


def _typed(name: str, rows: pd.DataFrame) -> pa.Table:
    schema = TABLES[name].schema
    rows = rows.reindex(columns=schema.names).astype(object)
    return pa.Table.from_pylist(rows.where(rows.notna(), None).to_dict("records"), schema)


def _is_among(rows: pa.Table, others: pa.Table) -> bool:
    known = others.to_pylist()
    return all(row in known for row in rows.to_pylist())
