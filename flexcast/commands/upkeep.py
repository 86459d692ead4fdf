"""The commands that serve a workspace, manage its API keys, and look after it."""

import sys
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, confirm, echo

from flexcast.commands.options import (
    AsFormat,
    HomeAndCalendar,
    HomeAndData,
    HomeOnly,
    WorkspaceOptions,
)
from flexcast.commands.output import print_rows
from storage.errors import FlexcastError

if TYPE_CHECKING:
    from storage.serving.keys import Keys

Consumer = Annotated[str, Argument(help="The consumer whose key it is.")]
KeyDays = Annotated[
    float | None,
    Option(min=0, max=3650, help="Days until the key expires, by default api.key_days."),
]
SCOPES = "aggregates and flexibility (the default), metered, homes, dispatch, payments, metrics"
Archive = Annotated[Path, Argument(metavar="FILE.tar", help="The back-up's file.")]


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


def init(
    options: HomeAndCalendar,
    adopt: Annotated[
        bool, Option("--adopt", help="Make this machine's settings the rule for its store.")
    ] = False,
) -> None:
    """Make an empty workspace, and its serving tables."""
    from storage.serving.publications import ServingDatabase
    from storage.workspace import Workspace

    workspace = Workspace.open(options.home, create=True, overrides=options.overrides, adopt=adopt)
    echo(ServingDatabase(workspace).workspace.home)


def doctor(options: HomeOnly, as_format: AsFormat = "table") -> None:
    """Check the workspace and its services, and exit with 1 if anything is broken."""
    from flexcast.upkeep.doctor import examine

    rows = examine(options.open(build=False))
    print_rows(rows, as_format)
    sys.exit(int((rows["state"] == "broken").any()))


def backup(options: HomeOnly, archive: Archive) -> None:
    """Write the workspace and its serving tables to one file."""
    from flexcast.upkeep.backup import back_up

    files = back_up(options.open(build=False), archive)
    echo(f"{files:,} files are in {archive}. It holds personal data.", err=True)


def restore(options: HomeOnly, archive: Archive) -> None:
    """Unpack a back-up into a new workspace."""
    from flexcast.upkeep.backup import restore

    echo(f"Restored to {restore(archive, options.folder).home}.", err=True)


def erase(
    options: HomeOnly,
    unit_id: Annotated[str, Argument(help="A home, with its devices, or one device.")],
    yes: Annotated[bool, Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Erase a home from the workspace for good, and refuse its rows from then on."""
    from flexcast.upkeep.erase import erase, exclusive_customers, unit_and_devices
    from pipelines.settle.payments.due import AmountsDue

    workspace = options.open(build=False)
    unit_ids = unit_and_devices(workspace, unit_id)
    with suppress(FlexcastError):  # damaged books must not stop an erasure, or its second attempt
        if owed := AmountsDue(workspace, date.max).owed_to(unit_ids):
            echo(f"As last settled, {owed:,.2f} is due or held, and would be lost.", err=True)
    if not yes:
        names = dict.fromkeys([*unit_ids, *exclusive_customers(workspace, unit_ids)])
        confirm(f"Erase {', '.join(names)} for good?", abort=True, err=True)
    rows = erase(workspace, unit_ids)
    echo(f"Erased {rows:,} rows. Your own files and back-ups still hold them.", err=True)
    if workspace.settings.store:
        echo("So do the store's old versions of files, if its bucket keeps any.", err=True)
