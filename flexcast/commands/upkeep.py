"""The commands that look after a workspace."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import AsFormat, Country, Format, Home, Timezone, open_workspace

Archive = Annotated[Path, typer.Argument(metavar="FILE.tar")]


def init(home: Home = None, timezone: Timezone = None, country: Country = None) -> None:
    """Make an empty workspace, and its serving tables."""
    from storage.serving.publications import ServingDatabase

    typer.echo(ServingDatabase(open_workspace(create=True, builds=False)).workspace.home)


def doctor(as_format: AsFormat = Format.TABLE, home: Home = None) -> None:
    """Check the workspace and its services. Exits with 1 if anything is broken."""
    from flexcast.commands.output import print_rows
    from flexcast.upkeep.doctor import examine

    rows = examine(open_workspace(builds=False))
    print_rows(rows, as_format)
    raise typer.Exit(int((rows["state"] == "broken").any()))


def backup(archive: Archive, home: Home = None) -> None:
    """Write the workspace and its serving tables to one file."""
    from flexcast.upkeep.backup import back_up

    files = back_up(open_workspace(builds=False), archive)
    typer.echo(f"{files:,} files are in {archive}. It holds personal data.", err=True)


def restore(archive: Archive, home: Home = None) -> None:
    """Unpack a back-up into a new workspace."""
    from flexcast.upkeep.backup import restore
    from storage.settings import find_home

    typer.echo(f"Restored to {restore(archive, find_home()).home}.", err=True)


def erase(
    unit_id: Annotated[str, typer.Argument(help="A home, with its devices, or one device.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    home: Home = None,
) -> None:
    """Erase a home from the workspace for good, and refuse its rows from then on."""
    from flexcast.upkeep.erase import customers_of, erase, units_of
    from pipelines.settle.payments.due import AmountsDue
    from storage.errors import FlexcastError

    workspace = open_workspace(builds=False)
    unit_ids = units_of(workspace, unit_id)
    with suppress(FlexcastError):  # damaged books must not stop an erasure, or its second attempt
        if owed := AmountsDue(workspace, date.max).owed_to(unit_ids):
            typer.echo(f"As last settled, {owed:,.2f} is due or held, and would be lost.", err=True)
    if not yes:
        names = dict.fromkeys([*unit_ids, *customers_of(workspace, unit_ids)])
        typer.confirm(f"Erase {', '.join(names)} for good?", abort=True, err=True)
    typer.echo(
        f"Erased {erase(workspace, unit_ids):,} rows. Your own files and back-ups still hold them.",
        err=True,
    )
