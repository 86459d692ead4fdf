"""The options that commands share, and the workspace that they name."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from storage.workspace import Workspace


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2025-01-31.") from None
    if not 1990 <= day.year <= 2099:
        raise typer.BadParameter(f"{day} is outside the years 1990 to 2099.")
    return day


def _as_setting(parameter: typer.CallbackParam, value: str | None) -> str | None:
    # As variables, options outrank the settings file here and in every process that we start.
    if value is not None:
        os.environ[f"FLEXCAST_{str(parameter.name).upper()}"] = value
    return value


def _setting(help: str, metavar: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        help=help, metavar=metavar, callback=_as_setting, rich_help_panel="Workspace"
    )
    return option


Home = Annotated[str | None, _setting("The workspace, by default ./flexcast-home.", "FOLDER")]
Timezone = Annotated[str | None, _setting("The time zone of local days.", "ZONE")]
Country = Annotated[str | None, _setting("Whose holidays count, such as GB-ENG or NO.", "CODE")]
Data = Annotated[
    Path | None, typer.Option(help="A portfolio folder to load first.", metavar="FOLDER")
]
Day = Annotated[
    date | None,
    typer.Option("--date", parser=parse_day, metavar="YYYY-MM-DD", help="The local delivery day."),
]
First = Annotated[
    date, typer.Option("--from", parser=parse_day, metavar="YYYY-MM-DD", help="The first day.")
]
Last = Annotated[
    date,
    typer.Option("--to", parser=parse_day, metavar="YYYY-MM-DD", help="The last day, included."),
]
AsFormat = Annotated[Format, typer.Option("--format", help="How to print the rows.")]


def open_workspace(
    data: Path | None = None, *, create: bool = False, builds: bool = True
) -> "Workspace":
    """The workspace, with progress going to standard error and `data` loaded into it.

    Unless told not to, it `builds` the marts again if a pull or the API has loaded anything since.
    """
    from storage.runs import progress
    from storage.workspace import Workspace

    progress.handlers = [logging.StreamHandler()]
    progress.setLevel(logging.INFO)
    progress.propagate = False
    workspace = Workspace.open(create=create or data is not None)
    if data is not None:
        from pipelines.job import load_folder

        load_folder(workspace, data)
    if data is not None or builds:
        build(workspace)
    return workspace


def build(workspace: "Workspace") -> None:
    """Bring the marts up to date, if they are not."""
    from pipelines.transform.build import rebuild_if_outdated, transform
    from storage.marts import is_behind
    from storage.runs import log_progress

    if is_behind(workspace):
        log_progress("transform", transform(workspace)[1])
    rebuild_if_outdated(workspace)


@contextmanager
def sandboxed(*, is_apart: bool = False) -> Iterator["Workspace"]:
    """An up-to-date copy of the workspace, for a command that asks a question."""
    from pipelines.transform.build import rebuild_if_outdated
    from storage.runs import log_progress
    from storage.sandbox import sandbox

    rebuild_if_outdated(real := open_workspace(builds=False))
    with sandbox(real, is_apart=is_apart) as workspace:
        log_progress("rehearsal", "this is worked out on a copy, and nothing is kept")
        build(workspace)
        yield workspace
