"""The command line."""

import sys
from typing import Annotated

import typer

from flexcast.commands import demo, load, read, run, show
from storage.errors import FlexcastError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
PANELS = {
    "Try it": [demo.demo, demo.simulate],
    "Data": [read.read, load.load],
    "The daily job": [run.run, run.retrain, run.up, show.show],
}
for panel, commands in PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)  # type: ignore[type-var]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        typer.echo(f"flexcast {version('flexcast')}")
        raise typer.Exit


@app.callback()
def flexcast(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Baselines, flexibility forecasts and flex-offers from household meter data."""


def main() -> None:
    try:
        app(prog_name="flexcast")
    except FlexcastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
