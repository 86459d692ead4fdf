"""`flexcast read`."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import AsFormat, Format, Home, Timezone

TableName = Annotated[str | None, typer.Option(help="The table, if the file's name does not say.")]
FormName = Annotated[str | None, typer.Option(help="A form described in flexcast.toml.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Describe the file's form.")
]
UnitId = Annotated[str | None, typer.Option(help="The meter's id, for a file that has none.")]


def as_overrides(pairs: list[str] | None, unit_id: str | None) -> dict[str, str]:
    if wrong := [pair for pair in pairs or [] if "=" not in pair]:
        raise typer.BadParameter(f"{wrong[0]!r} is not KEY=VALUE.", param_hint="--set")
    overrides = dict(pair.split("=", 1) for pair in pairs or [])
    return overrides | ({"unit_id": unit_id} if unit_id else {})


def read(
    file: Annotated[Path, typer.Argument(help="CSV, xlsx, JSON, Parquet, XML, gzip or zip.")],
    table: TableName = None,
    form: FormName = None,
    overrides: Overrides = None,
    unit_id: UnitId = None,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
    timezone: Timezone = None,
) -> None:
    """Print a file as flexcast understands it. Needs no workspace."""
    from flexcast.commands.output import print_rows
    from pipelines.ingest.read import form_for, kept_rows, read_file
    from storage.settings import find_home, load_settings

    settings = load_settings(find_home())
    layout = form_for(file, settings.forms, form, as_overrides(overrides, unit_id))
    with tempfile.TemporaryDirectory() as folder:
        typed = Path(folder) / "typed.parquet"
        report = read_file(file, typed, table=table, timezone=settings.timezone, form=layout)
        try:
            print_rows(kept_rows(typed, report.table), as_format)
            sys.stdout.flush()
        finally:
            # What was assumed matters just as much when `head` has cut the rows short.
            print(*report.lines(), sep="\n", file=sys.stderr)
