"""The command line."""

import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from flexcast import commands
from storage.errors import FlexcastError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _add_commands() -> None:
    """Each module of `commands` lists its own. A name of two words is a subcommand."""
    groups: dict[str, typer.Typer] = {}
    for module in iter_modules(commands.__path__, "flexcast.commands."):
        if module.name.endswith(".output"):
            continue
        for name, command in getattr(import_module(module.name), "COMMANDS", {}).items():
            group, _, name = name.rpartition(" ")
            if group and group not in groups:
                groups[group] = typer.Typer(no_args_is_help=True)
                app.add_typer(groups[group], name=group)
            groups.get(group, app).command(name)(command)


_add_commands()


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
