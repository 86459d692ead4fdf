"""Pull rows from outside services into the raw lake."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import partial

import httpx

from pipelines.ingest.pull.agile import move_to_retail
from pipelines.ingest.pull.catch_up import CatchUp, PullResult
from pipelines.ingest.pull.feed import Feed, PullContext
from pipelines.ingest.pull.secrets import Lookup, Secrets, from_airflow, from_environment
from pipelines.ingest.pull.services import elexon, neso, octopus, open_meteo, sql
from storage.errors import BadInputError
from storage.files import scratch_folder
from storage.runs import log_progress
from storage.settings import Settings
from storage.workspace import Workspace

__all__ = ["from_airflow", "pull", "sources"]

# Each has a section of the same name in the `pull` settings.
WEB_SERVICES: dict[str, Callable[..., list[Feed]]] = {
    "open_meteo": open_meteo.feeds,
    "octopus": octopus.feeds,
    "elexon": elexon.feeds,
    "neso": neso.feeds,
}


def sources(settings: Settings) -> list[str]:
    """Return the names of the sources that the settings ask for, in the order to pull them."""
    return list(_feeds_by_source(settings))


def pull(
    workspace: Workspace,
    name: str,
    lookup: Lookup = from_environment,
    first: date | None = None,
    last: date | None = None,
    *,
    only_prices_ahead: bool = False,
) -> PullResult:
    """Load what is new at one source, and return the loads and any failures.

    Each feed resumes where it left off, unless `first` and `last` name the days to pull.
    `lookup` gives a secret's value by its name.
    """
    known = _feeds_by_source(workspace.settings)
    if name not in known:
        raise BadInputError(f"No source is called {name!r}. Choose from {', '.join(known)}.")
    scratch = workspace.home / "scratch" / "pull" / name
    client = httpx.Client(headers={"User-Agent": "flexcast"})
    with workspace.lock(f"pull-source-{name}"), client, scratch_folder(scratch):
        context = PullContext(workspace, scratch, client, Secrets(lookup), datetime.now(UTC))
        move_to_retail(context)
        feeds = known[name](context)
        if only_prices_ahead:  # with a state of its own, as it says nothing of the other feeds
            feeds = [feed for feed in feeds if feed.table == "prices" and feed.days_ahead]
            name += ".prices"
        pulled = CatchUp(context, name, first, last).pull(feeds) if feeds else PullResult()
    kept = sum(load.rows_kept for load in pulled.loads)
    outcome = "failed; " if pulled.failures else ""
    log_progress("pull", f"{name}: {outcome}{kept:,} rows loaded", pulled.notes)
    return pulled


def _feeds_by_source(settings: Settings) -> dict[str, partial[list[Feed]]]:
    queries = settings.pull.sql.items()
    # The database comes first, since its units say what a reading may be.
    found = {f"sql.{name}": partial(sql.feeds, name, query) for name, query in queries}
    for name, feeds in WEB_SERVICES.items():
        if section := getattr(settings.pull, name):
            found[name] = partial(feeds, section)
    return found
