"""`flexcast serve` and `flexcast keys`."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.options import AsFormat, Data, Format, Home, open_workspace

if TYPE_CHECKING:
    from storage.serving.keys import Keys

Name = Annotated[str, typer.Argument(help="The consumer whose key it is.")]
Days = Annotated[
    float | None, typer.Option(min=0, max=3650, help="Until it expires. By default, api.key_days.")
]


def serve(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="By default, 8000.")] = None,
    host: Annotated[str | None, typer.Option(help="By default, 127.0.0.1.")] = None,
    data: Data = None,
    home: Home = None,
) -> None:
    """Serve the API and the dashboard alone."""
    from pipelines.transform.build import rebuild_if_outdated
    from serving.server import serve

    rebuild_if_outdated(workspace := open_workspace(data, builds=False))
    serve(workspace, host or workspace.settings.api.host, port or workspace.settings.api.port)


def create(
    name: Name,
    scope: Annotated[
        list[str] | None,
        typer.Option(
            help="aggregates and flexibility (the default), metered, homes, dispatch, payments, "
            "metrics, or all. It may repeat."
        ),
    ] = None,
    days: Days = None,
    home: Home = None,
) -> None:
    """Print a new API key, which cannot be shown again."""
    from storage.serving.keys import DEFAULT_SCOPES

    keys, usual_days = _keys()
    scopes = ",".join(scope).split(",") if scope else DEFAULT_SCOPES
    typer.echo(keys.create(name, scopes, usual_days if days is None else days))


def rotate(
    name: Name,
    overlap_hours: Annotated[
        float, typer.Option(min=0, max=8760, help="How long the old key goes on working.")
    ] = 0,
    days: Days = None,
    home: Home = None,
) -> None:
    """Print a new key with the same scopes, and end the old one."""
    keys, usual_days = _keys()
    typer.echo(
        keys.rotate(name, usual_days if days is None else days, timedelta(hours=overlap_hours))
    )


def revoke(name: Name, home: Home = None) -> None:
    """End a consumer's keys at once."""
    _keys()[0].revoke(name)


def list_keys(as_format: AsFormat = Format.TABLE, home: Home = None) -> None:
    """Every key's name, state and scopes."""
    from flexcast.commands.output import print_rows

    print_rows(_keys()[0].listed(), as_format)


def _keys() -> tuple["Keys", float]:
    from storage.serving.keys import Keys
    from storage.serving.publications import ServingDatabase

    workspace = open_workspace(builds=False)
    return Keys(ServingDatabase(workspace)), workspace.settings.api.key_days
