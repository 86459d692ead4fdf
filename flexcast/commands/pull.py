"""`flexcast pull`."""

from datetime import date
from typing import Annotated

import typer

from flexcast.commands.options import Country, Home, Timezone, open_workspace, parse_day


def pull(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="Sources such as elexon or sql.NAME; by default all.", metavar="SOURCE"
        ),
    ] = None,
    first: Annotated[
        date | None,
        typer.Option(
            "--from",
            parser=parse_day,
            metavar="YYYY-MM-DD",
            help="The first day; by default a few days before where the last pull ended.",
        ),
    ] = None,
    last: Annotated[
        date | None,
        typer.Option("--to", parser=parse_day, metavar="YYYY-MM-DD", help="The last day."),
    ] = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Pull weather, readings, prices and events from the services in the settings."""
    from pipelines.ingest import pull as pulls
    from pipelines.transform.build import transform
    from storage.errors import BadInputError, FlexcastError
    from storage.raw import RawLake
    from storage.runs import log_progress
    from storage.settings import SETTINGS_FILE, find_home, load_settings

    known = pulls.sources(load_settings(find_home()))
    if not known:
        raise BadInputError(
            f"There is nothing to pull. Add a table such as [pull.elexon] to "
            f"{find_home() / SETTINGS_FILE}; docs/services.md lists them."
        )
    if unknown := [name for name in names or [] if name not in known]:
        raise BadInputError(f"No source is called {unknown[0]!r}. Choose from {', '.join(known)}.")
    if last and not (first and first <= last):
        raise BadInputError("--to needs a --from that is no later than it.")

    workspace = open_workspace(create=True)
    failed = [
        name
        for name in names or known
        if pulls.pull(workspace, name, first=first, last=last).failures
    ]
    if RawLake(workspace).loads:
        log_progress("transform", transform(workspace)[1])
    if failed:
        raise FlexcastError(
            f"Not pulled in full: {', '.join(failed)}. What did arrive is loaded, and the next "
            "pull goes on from there."
        )
