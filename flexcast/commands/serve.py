"""The commands that start servers and manage API keys."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from flexcast.commands.options import AsFormat, HomeAndData, HomeOnly, WorkspaceOptions
from flexcast.commands.output import print_rows

if TYPE_CHECKING:
    from storage.serving.keys import Keys

Consumer = Annotated[str, Argument(help="The consumer whose key it is.")]
KeyDays = Annotated[
    float | None,
    Option(min=0, max=3650, help="Days until the key expires, by default api.key_days."),
]
SCOPES = "aggregates and flexibility (the default), metered, homes, dispatch, payments, metrics"


def up(options: WorkspaceOptions) -> None:
    """Serve the dashboard, the API, Airflow and MLflow on this machine, until Ctrl-C."""
    from flexcast.services.up import serve_until_interrupted

    serve_until_interrupted(options.open(create=True, build=False))


def serve(
    options: HomeAndData,
    port: Annotated[
        int | None, Option(min=1, max=65535, help="The port, by default api.port (8000).")
    ] = None,
    host: Annotated[str | None, Option(help="The address, by default api.host (loopback).")] = None,
) -> None:
    """Serve the API and the dashboard alone."""
    from pipelines.transform.build import rebuild_if_outdated
    from serving.server import serve

    rebuild_if_outdated(workspace := options.open(build=False))
    serve(workspace, host or workspace.settings.api.host, port or workspace.settings.api.port)


def create(
    options: HomeOnly,
    name: Consumer,
    scope: Annotated[
        list[str] | None, Option(help=f"A scope, which may repeat: {SCOPES} or all.")
    ] = None,
    days: KeyDays = None,
) -> None:
    """Print a new API key, which cannot be shown again."""
    from storage.serving.keys import DEFAULT_SCOPES

    days = options.settings().api.key_days if days is None else days
    scopes = ",".join(scope).split(",") if scope else DEFAULT_SCOPES
    echo(_open_keys(options).create(name, scopes, days))


def rotate(
    options: HomeOnly,
    name: Consumer,
    overlap_hours: Annotated[
        float, Option(min=0, max=8760, help="How long the old key goes on working.")
    ] = 0,
    days: KeyDays = None,
) -> None:
    """Print a new key with the same scopes, and end the old one."""
    days = options.settings().api.key_days if days is None else days
    echo(_open_keys(options).rotate(name, days, timedelta(hours=overlap_hours)))


def revoke(options: HomeOnly, name: Consumer) -> None:
    """End a consumer's keys at once."""
    _open_keys(options).revoke(name)


def list_(options: HomeOnly, as_format: AsFormat = "table") -> None:
    """List every key's name, state and scopes."""
    print_rows(_open_keys(options).as_frame(), as_format)


def _open_keys(options: WorkspaceOptions) -> "Keys":
    from storage.serving.keys import Keys
    from storage.serving.publications import ServingDatabase

    return Keys(ServingDatabase(options.open(build=False)))
