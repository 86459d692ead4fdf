"""Load a dispatched event like any other row, unless it cannot be settled."""

from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from features.membership import PLACES
from pipelines.forecast.what_if import RefusedError
from pipelines.ingest.loading import ingest
from serving.dispatch.messages import REQUIREMENT_COLUMNS, EventRows
from serving.dispatch.updates import as_update
from storage.errors import BadInputError
from storage.marts import Marts, current_version
from storage.products import product_names
from storage.raw import RawLake
from storage.serving.actions import record_action
from storage.tables import PRICE_COLUMNS, TABLES
from storage.workspace import Workspace

SETPOINTS = "events-with-setpoints.parquet"  # the source of a load whose volumes an operator gave


def load_events(workspace: Workspace, sent: EventRows) -> tuple[list[str], bool]:
    """Check and load a message, and return the ids of its events and whether anything was new."""
    asked = _typed("events", pd.DataFrame(sent.events)).to_pandas()
    minutes = workspace.settings.settlement.step_minutes
    for edge in ("start", "end"):
        if (asked[edge] != asked[edge].dt.floor(f"{minutes}min")).any():
            message = f"The {edge} is off the grid on which events are settled."
            raise RefusedError(edge, message, f"a multiple of {minutes} minutes")
    for name in PRICE_COLUMNS:
        highest = asked[name][asked["status"] != "cancelled"].abs().max()
        if error := workspace.settings.price_error(name, highest):
            raise RefusedError(name, error)
    products = product_names(workspace.home)
    for name in set(asked["product"].dropna()) - set(products):
        raise RefusedError("product", f"There is no product {name!r}.", ", ".join(products))
    with workspace.lock("dispatch"):
        raw = RawLake(workspace)
        known, known_steps = raw.latest("events"), raw.latest("requirements")
        sent, ended = as_update(sent, known, datetime.now(UTC), minutes)
        events = _typed("events", pd.DataFrame(sent.events)).to_pandas()
        # Leaving these out must not change who is paid, or how.
        lasting = _less_setpoints(raw, known).set_index("event_id")
        for term in sent.unsaid:
            earlier = events["event_id"].map(lasting[term])
            events = events.assign(**{term: events[term].fillna(earlier)})
        _check_places(workspace, events)
        own_steps = known_steps[known_steps["unit_id"].isna()]
        volumes = _typed("requirements", sent.requirements).to_pandas()[REQUIREMENT_COLUMNS]
        priced = volumes.merge(own_steps.drop(columns="kw"), "left", ["event_id", "ts"])
        steps = pd.concat([_levelled(own_steps, known, events), priced], ignore_index=True)
        is_new = _load_if_new(workspace, "requirements", steps, known_steps)
        both = pd.concat([events, ended], ignore_index=True)
        is_new |= _load_if_new(
            workspace, "events", both, known, SETPOINTS if sent.has_setpoints else None
        )
        if is_new:
            _record(workspace, both, known)
        return (events if len(events) else ended)["event_id"].tolist(), is_new


def _record(workspace: Workspace, events: pd.DataFrame, known: pd.DataFrame) -> None:
    """Record who sent each event: as its new status, or as a correction if that has not changed."""
    was = dict(zip(known["event_id"], known["status"], strict=True))
    for event in _typed("events", events).to_pylist():
        event_id, status = event.pop("event_id"), event.pop("status")
        terms = ", ".join(f"{name} {value}" for name, value in event.items() if value is not None)
        action = "corrected" if was.get(event_id) == status else status
        record_action(workspace, action, event_id, terms)


def _less_setpoints(raw: RawLake, known: pd.DataFrame) -> pd.DataFrame:
    """Return the events without any `required_kw` that an earlier message's setpoints gave."""
    loads = [load.id for load in raw.loads_of("events") if load.source.endswith(SETPOINTS)]
    rows = raw.rows("events")
    given = rows[rows["load_id"].isin(loads)].groupby("event_id")["required_kw"].last()
    kw = known["required_kw"]
    return known.assign(required_kw=kw.mask(kw == known["event_id"].map(given)))


def _levelled(steps: pd.DataFrame, known: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Return the earlier steps of each event whose `required_kw` has changed, at that volume."""
    both = events.merge(known, on="event_id", suffixes=("", "_before")).set_index("event_id")
    changed_kw = both["required_kw"][both["required_kw"] != both["required_kw_before"]]
    return steps.assign(kw=steps["event_id"].map(changed_kw)).dropna(subset="kw")


def _check_places(workspace: Workspace, events: pd.DataFrame) -> None:
    """Refuse an event that names no known place."""
    if current_version(workspace) is None:
        raise BadInputError("This workspace has no homes to dispatch an event to.")
    places = Marts.open(workspace).table("units")[[*PLACES]].drop_duplicates()
    for location in events["location"].dropna():
        if not (places == location).any(axis=None):
            allowed = ", ".join(places["gsp_group"].unique())
            raise RefusedError("location", f"No home is in {location!r}.", allowed)


def _load_if_new(
    workspace: Workspace,
    name: str,
    rows: pd.DataFrame,
    known: pd.DataFrame,
    file: str | None = None,
) -> bool:
    table, known_rows = _typed(name, rows), _typed(name, known).to_pylist()
    if all(row in known_rows for row in table.to_pylist()):
        return False
    scratch = workspace.home / "scratch" / "dispatch"
    scratch.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=scratch) as folder:
        pq.write_table(table, path := Path(folder, file or f"{name}.parquet"))
        ingest(workspace, [path], table=name, again=True).raise_refusals()
    return True


def _typed(name: str, rows: pd.DataFrame) -> pa.Table:
    schema = TABLES[name].schema
    rows = rows.reindex(columns=schema.names).astype(object)
    return pa.Table.from_pylist(rows.where(rows.notna(), None).to_dict("records"), schema)
