"""The commands that look after a workspace."""

import sys
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, confirm, echo

from flexcast.commands.options import AsFormat, HomeAndCalendar, HomeOnly
from flexcast.commands.output import print_rows
from storage.errors import FlexcastError

Archive = Annotated[Path, Argument(metavar="FILE.tar", help="The back-up's file.")]


def init(options: HomeAndCalendar) -> None:
    """Make an empty workspace, and its serving tables."""
    from storage.serving.publications import ServingDatabase

    echo(ServingDatabase(options.open(create=True, build=False)).workspace.home)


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
