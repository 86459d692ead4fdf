"""The command line."""

import os
import sys
from collections.abc import Callable
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands import (
    audit,
    backtest,
    baseline,
    bid,
    demo,
    devices,
    load,
    models,
    payments,
    pull,
    read,
    report,
    run,
    schedule,
    score,
    serve,
    settle,
    show,
    substations,
    upkeep,
    value,
)
from pipelines.process import tune_process
from storage.errors import FlexcastError, full_disk_named

Command = Callable[..., None]
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _add(panel: str, *commands: Command) -> None:
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _add_group(panel: str, name: str, help: str, **commands: Command) -> None:
    group = typer.Typer(no_args_is_help=True, help=help)
    for command_name, command in commands.items():
        group.command(command_name.replace("_", "-"))(command)
    app.add_typer(group, name=name, rich_help_panel=panel)


_add("Start", demo.demo, run.run, show.show, run.up)
_add("Data", read.read, load.load, load.loads, load.unload, pull.pull, report.report, demo.simulate)
_add("Events", bid.bid, baseline.baseline, settle.settle, audit.audit)
_add("Payments", payments.statement)
_add_group(
    "Payments",
    "payments",
    "Close payment runs, and decide on held payments.",
    due=payments.due,
    close=payments.close,
    show=payments.show,
    held=payments.held,
    release=payments.release,
    refuse=payments.refuse,
    goodwill=payments.goodwill,
    mark_paid=payments.mark_paid,
)
_add("Devices", devices.offers, devices.profile, schedule.schedule, value.value)
_add("Homes and the network", score.score, substations.substations, substations.buddy, run.weekly)
_add("Models", run.retrain, run.refresh)
_add_group(
    "Models",
    "backtest",
    "Forecast past days as at the time, and score the forecasts.",
    demand=backtest.demand,
    flexibility=backtest.flexibility,
    starts=backtest.starts,
    offers=backtest.offers,
    sweep=backtest.sweep,
)
_add_group(
    "Models",
    "models",
    "List or roll back champions.",
    list=models.list_models,
    rollback=models.rollback,
)
_add("Serving", serve.serve, run.federate)
_add_group(
    "Serving",
    "keys",
    "Create, list, rotate or revoke API keys.",
    create=serve.create,
    list=serve.list_keys,
    rotate=serve.rotate,
    revoke=serve.revoke,
)
_add("Upkeep", upkeep.init, upkeep.doctor, upkeep.backup, upkeep.restore, upkeep.erase)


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
    tune_process()
    # Ids may be in any script, and cron and containers often have an ASCII locale.
    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        with full_disk_named(Path(os.environ.get("FLEXCAST_HOME", "."))):
            app(prog_name="flexcast")
    except FlexcastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
