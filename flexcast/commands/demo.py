"""The commands that work on simulated homes."""

import os
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from flexcast.commands.options import Country, Timezone, open_workspace, parse_day

DEMO_HOME = "flexcast-demo"
DEMO_HOMES, DEMO_DAYS, DEMO_SEED, DEMO_SUBSTATIONS = 150, 120, 1, 16


def simulate(
    folder: Annotated[Path, typer.Argument(help="A new folder for the portfolio.")],
    homes: int = DEMO_HOMES,
    days: int = DEMO_DAYS,
    seed: int = DEMO_SEED,
    last_day: Annotated[
        date | None,
        typer.Option(parser=parse_day, metavar="YYYY-MM-DD", help="By default, yesterday."),
    ] = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Write a simulated portfolio, whose true response to events is known."""
    from features.calendar import Calendar
    from simulator import simulate
    from storage.settings import find_home, load_settings

    settings = load_settings(find_home())
    calendar = Calendar(settings.timezone, settings.country)
    last_day = last_day or calendar.day_of(datetime.now(UTC)) - timedelta(days=1)
    simulate(folder, homes=homes, days=days, seed=seed, last_day=last_day, calendar=calendar)
    typer.echo(f"Simulated {homes:,} homes for {days} days to {last_day}, in {folder}.", err=True)


def demo(
    home: Annotated[Path, typer.Option(help="The demo's own workspace.")] = Path(DEMO_HOME),
) -> None:
    """Simulate a portfolio in a workspace of its own, and run the jobs on it."""
    from flexcast.services.embedded import run_dags
    from flexcast.summary import draw_day, summarise_day
    from simulator import simulate
    from storage.runs import log_progress

    # Settings meant for a real workspace, above all its database, must not reach the demo.
    for name in [name for name in os.environ if name.startswith("FLEXCAST_")]:
        del os.environ[name]
    os.environ["FLEXCAST_HOME"] = str(home)
    _clear_last_demo(home)
    workspace = open_workspace(create=True)
    (workspace.home / "DEMO").touch()
    calendar, portfolio = workspace.calendar, workspace.home / "portfolio"
    yesterday = calendar.day_of(datetime.now(UTC)) - timedelta(days=1)
    simulate(
        portfolio,
        homes=DEMO_HOMES,
        days=DEMO_DAYS,
        seed=DEMO_SEED,
        last_day=yesterday,
        substations=DEMO_SUBSTATIONS,
    )
    log_progress("simulate", f"{DEMO_HOMES} simulated homes, {DEMO_DAYS} days to {yesterday}")
    day = yesterday + timedelta(days=2)
    asked = {"date": str(day)}
    daily = asked | {"data": str(portfolio)}
    run_dags(workspace, flexcast_daily=daily, flexcast_score=asked, flexcast_substations=asked)
    draw_day(workspace, day).savefig(home / "tomorrow.png", dpi=110)
    typer.echo(f"\n{summarise_day(workspace, day)}\n")
    typer.echo(f"Chart  {home / 'tomorrow.png'}")
    typer.echo(f"Rows   flexcast show demand --home {home}")
    typer.echo(f"UIs    flexcast up --home {home}")


def _clear_last_demo(home: Path) -> None:
    from storage.errors import BadInputError
    from storage.files import remove
    from storage.raw import RawLake
    from storage.workspace import Workspace

    if not home.exists() or (home.is_dir() and not any(home.iterdir())):
        return
    if not (home / "DEMO").exists():
        raise BadInputError(
            f"{home} is in use, and the demo needs a folder of its own: set --home."
        )
    workspace = Workspace.open(home, create=True)
    if not all(load.is_simulated for load in RawLake(workspace).loads):
        raise BadInputError(f"{home} now holds real data, which the demo would erase: set --home.")
    from filelock import Timeout

    try:
        with workspace.lock("up").acquire(blocking=False):
            for name in ("lake", "mlflow", "portfolio"):
                remove(home / name)
            for path in home.glob("serving.db*"):
                remove(path)
    except Timeout:
        raise BadInputError(
            f"Stop `flexcast up` on {home} first: the demo starts afresh."
        ) from None
