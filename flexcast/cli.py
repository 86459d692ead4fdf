"""The command line: which commands there are, and how they are called."""

import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup

from flexcast.commands import (
    auctions,
    bids,
    data,
    demo,
    devices,
    events,
    jobs,
    models,
    network,
    payments,
    revenue,
    upkeep,
)
from flexcast.commands.options import WorkspaceOptions
from pipelines.process import tune_process
from storage.errors import FlexcastError
from storage.resources import explain_shortage

Command = Callable[..., None]
METAVARS = {bool: "", int: "N", float: "NUMBER", str: "TEXT", Path: "PATH"}


def expand_options(command: Command) -> Command:
    """Return `command` as Typer needs it, with each dataclass parameter replaced by its fields.

    That lets commands share a group of options. A parameter of the type `Annotated[Group, "a"]`
    takes only the field `a` as an option, and leaves the others at their defaults.
    """
    parameters, groups = [], {}
    for name, parameter in signature(command).parameters.items():
        group, *wanted = get_args(parameter.annotation) or [parameter.annotation]
        if isinstance(group, type) and is_dataclass(group):
            fields = signature(group).parameters
            groups[name] = group, wanted or list(fields)
            parameters += [fields[field] for field in wanted or fields]
        else:
            parameters.append(parameter)

    @wraps(command)
    def call(**arguments: Any) -> None:
        from storage.settings import find_home

        home = find_home(arguments.get("home"))
        for name, (group, fields) in groups.items():
            arguments[name] = group(**{field: arguments.pop(field) for field in fields})
        with explain_shortage(home if home.is_dir() else Path()):
            command(**arguments)

    parameters = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in parameters]
    parameters.sort(key=lambda each: each.name in WorkspaceOptions.__annotations__)  # these go last
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    return call


def _hide_types(parameters: list[Any]) -> list[Any]:
    # Typer's help shows the Python type of any option that has no metavar, such as `<list[str]>`.
    for parameter in parameters:
        if parameter.param_type_name == "option" and parameter.metavar is None:
            kind = parameter.type_descriptor.annotation
            parameter.metavar = METAVARS.get(get_args(kind)[0] if parameter.multiple else kind)
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _hide_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _hide_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _add(panel: str | None, *commands: Command, to: typer.Typer = app, **settings: bool) -> None:
    for command in commands:
        name = command.__name__.rstrip("_").replace("_", "-")
        register = to.command(name, cls=_Command, rich_help_panel=panel, context_settings=settings)
        register(expand_options(command))


def _add_group(panel: str, name: str, help: str) -> typer.Typer:
    group = typer.Typer(cls=_Group, no_args_is_help=True, help=help)
    app.add_typer(group, name=name, rich_help_panel=panel)
    return group


_add("Start", demo.demo, jobs.run, jobs.show, jobs.outlook, jobs.drivers, upkeep.up)
_add("Data", data.read, data.load, data.loads, data.unload, data.pull, data.report, demo.simulate)
_add("Data", data.dbt, ignore_unknown_options=True)
_add("Events", bids.bid, events.baseline, events.settle, events.audit)
_add("Events", auctions.auctions, auctions.acceptance)
_add("Payments", payments.statement)
_add("Operators", revenue.products, revenue.revenue)
_add("Devices", devices.offers, devices.profile, devices.schedule, devices.value)
_add("Devices", jobs.reschedule, devices.plug_in)
_add("Homes and the network", network.score, network.solar, network.substations, network.buddy)
_add("Homes and the network", jobs.weekly)
_add("Models", jobs.retrain, jobs.refresh)
_add("Serving", upkeep.serve, jobs.federate)
_add("Upkeep", upkeep.init, upkeep.doctor, upkeep.backup, upkeep.restore, upkeep.erase)

_group = _add_group("Payments", "payments", "Close payment runs, and decide on held payments.")
_add(None, payments.due, payments.close, payments.show, payments.held, to=_group)
_add(None, payments.release, payments.refuse, payments.goodwill, payments.mark_paid, to=_group)

_group = _add_group("Operators", "operator", "Write an operator's files, and check nominations.")
_add(None, revenue.readings, revenue.baseline, revenue.nominations, to=_group)

_group = _add_group("Models", "backtest", "Forecast past days from their origins, and score them.")
_add(None, models.demand, models.flexibility, models.bids, to=_group)
_add(None, models.starts, models.offers, models.sweep, to=_group)
_add(None, auctions.acceptance_, to=_group)

_group = _add_group("Models", "models", "List or roll back champions.")
_add(None, models.list_, models.rollback, models.release, to=_group)

_group = _add_group("Serving", "keys", "Create, list, rotate or revoke API keys.")
_add(None, upkeep.create, upkeep.list_, upkeep.rotate, upkeep.revoke, to=_group)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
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
    """Run the command in `sys.argv`. An error that the user can act on is shown as one message."""
    tune_process()
    # Ids may be in any script, and cron and containers often have an ASCII locale.
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(prog_name="flexcast")
    except FlexcastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
