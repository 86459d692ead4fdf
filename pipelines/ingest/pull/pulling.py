"""The sources that the settings ask for, and the pull of one."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import partial

import httpx

from pipelines.ingest.pull.catching_up import CatchUp, PullResult
from pipelines.ingest.pull.feed import Feed, PullContext
from pipelines.ingest.pull.secrets import Lookup, Secrets, from_environment
from pipelines.ingest.pull.services import elexon, neso, octopus, open_meteo, sql
from storage.errors import BadInputError
from storage.files import remove
from storage.runs import log_progress
from storage.settings import Settings
from storage.workspace import Workspace


def sources(settings: Settings) -> list[str]:
    """The names of the sources that the settings ask for."""
    return list(_feeds_by_source(settings))


def pull(
    workspace: Workspace,
    name: str,
    lookup: Lookup = from_environment,
    first: date | None = None,
    last: date | None = None,
) -> PullResult:
    known = _feeds_by_source(workspace.settings)
    if name not in known:
        raise BadInputError(f"No source is called {name!r}. Choose from {', '.join(known)}.")
    scratch = workspace.home / "scratch" / "pull" / name
    client = httpx.Client(headers={"User-Agent": "flexcast"})
    with workspace.lock(f"pull-source-{name}"), client:
        remove(scratch)
        scratch.mkdir(parents=True)
        context = PullContext(workspace, scratch, client, Secrets(lookup), datetime.now(UTC))
        try:
            pulled = CatchUp(context, name, first, last).run(known[name](context))
        finally:
            remove(scratch)
    kept = sum(load.rows_kept for load in pulled.loads)
    outcome = "failed; " if pulled.failures else ""
    log_progress("pull", f"{name}: {outcome}{kept:,} rows loaded", pulled.notes)
    return pulled


def _feeds_by_source(settings: Settings) -> dict[str, Callable[[PullContext], list[Feed]]]:
    asked = settings.pull
    found: dict[str, Callable[[PullContext], list[Feed]]] = {}
    # The database comes first, since its units say what a reading may be.
    for name, query in asked.sql.items():
        found[f"sql.{name}"] = partial(sql.feeds, name, query)
    if asked.open_meteo:
        found["open_meteo"] = partial(open_meteo.feeds, asked.open_meteo)
    if asked.octopus:
        found["octopus"] = partial(octopus.feeds, asked.octopus)
    if asked.elexon:
        found["elexon"] = partial(elexon.feeds, asked.elexon)
    if asked.neso:
        found["neso"] = partial(neso.feeds, asked.neso)
    return found
