"""`flexcast report`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import (
    Country,
    Data,
    Day,
    Format,
    Home,
    Timezone,
    open_workspace,
    parse_day,
)


def report(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page; by default quality.html in the workspace."),
    ] = None,
    day: Day = None,
    first: Annotated[
        date | None,
        typer.Option(
            "--from",
            parser=parse_day,
            metavar="YYYY-MM-DD",
            help="The first day of coverage; by default it spans 90 days.",
        ),
    ] = None,
    as_format: Annotated[
        Format | None,
        typer.Option("--format", help="Print a row for each unit, in place of the page's path."),
    ] = None,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Write a page on the data's quality: what is missing, filled, quarantined and suspended."""
    from flexcast.commands.output import print_rows
    from pipelines.quality.report import as_page, quality_report
    from storage.errors import BadInputError
    from storage.files import write_text
    from storage.runs import log_progress

    workspace = open_workspace(data)
    out = out or workspace.home / "quality.html"
    if out.is_dir():
        raise BadInputError(f"{out} is a folder. Give --out a file's name, such as quality.html.")
    found = quality_report(workspace, day, first)
    try:
        write_text(out, as_page(found))
    except OSError as error:
        raise BadInputError(f"Cannot write {out}: {error.strerror}. Change --out.") from None
    verdict = "be refused" if found.failed_checks else "pass"
    log_progress(
        "report",
        f"a run for {found.day} would {verdict}; meters suspended: {len(found.suspended):,}; "
        f"rows in quarantine: {int(found.quarantined['open_rows'].sum()):,}",
        found.failed_checks,
    )
    if as_format:
        print_rows(found.units(), as_format)
    else:
        print(out)
