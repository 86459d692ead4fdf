"""The commands that work on simulated homes."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, echo

from flexcast.commands.options import CalendarOnly, day_option, show_progress
from flexcast.commands.output import log_progress
from storage.errors import BadInputError
from storage.files import remove

if TYPE_CHECKING:
    from storage.workspace import Workspace

HOMES, DAYS, SEED, SUBSTATIONS, BATTERIES = 150, 120, 1, 16, 12


def simulate(
    options: CalendarOnly,
    folder: Annotated[Path, Argument(help="A new folder for the portfolio.")],
    homes: Annotated[int, Option(help="How many homes to simulate.")] = HOMES,
    days: Annotated[int, Option(help="How many days of readings to write.")] = DAYS,
    seed: Annotated[int, Option(help="The seed of the random numbers.")] = SEED,
    last_day: Annotated[
        date | None, day_option("--last-day", "The last day of readings, by default yesterday.")
    ] = None,
) -> None:
    """Write a simulated portfolio, whose true response to events is known."""
    from features.calendar import DAY, Calendar
    from simulator import simulate

    settings = options.settings()
    calendar = Calendar(settings.timezone, settings.country)
    last_day = last_day or calendar.day_of(datetime.now(UTC)) - DAY
    simulate(folder, homes=homes, days=days, seed=seed, last_day=last_day, calendar=calendar)
    echo(f"Simulated {homes:,} homes for {days} days to {last_day}, in {folder}.", err=True)


def demo(
    home: Annotated[Path, Option(help="The demo's own workspace.")] = Path("flexcast-demo"),
) -> None:
    """Simulate a portfolio in a workspace of its own, and run the jobs on it."""
    from flexcast.services.embedded import run_dags
    from flexcast.summary import draw_day, summarise_day
    from simulator import simulate
    from simulator.market import sell_events
    from storage import products

    show_progress()
    workspace = fresh_demo_workspace(home)
    folder = workspace.home / "portfolio"
    yesterday = workspace.calendar.day_of(datetime.now(UTC)) - timedelta(days=1)
    extras: dict[str, Any] = {"substations": SUBSTATIONS, "batteries": BATTERIES}
    simulate(folder, homes=HOMES, days=DAYS, seed=SEED, last_day=yesterday, **extras)
    sell_events(folder, workspace.home / products.FOLDER)
    log_progress("simulate", f"{HOMES} simulated homes, {DAYS} days to {yesterday}")
    day = yesterday + timedelta(days=2)
    params = {"date": str(day)}
    daily = params | {"data": str(folder)}
    run_dags(workspace, flexcast_daily=daily, flexcast_score=params, flexcast_substations=params)
    draw_day(workspace, day).savefig(workspace.home / "tomorrow.png", dpi=110)
    echo(f"\n{summarise_day(workspace, day)}\n")
    echo(f"Chart  {home / 'tomorrow.png'}")
    echo(f"Rows   flexcast show demand --home {home}")
    echo(f"UIs    flexcast up --home {home}")


def fresh_demo_workspace(home: Path) -> "Workspace":
    """Return an empty workspace for the demo, in a new folder or in that of an earlier demo."""
    from filelock import Timeout

    from storage.raw import RawLake
    from storage.settings import SettingOverrides, find_home
    from storage.workspace import Workspace

    home = find_home(home)
    is_in_use = home.exists() and (not home.is_dir() or any(home.iterdir()))
    if is_in_use and not (home / "DEMO").exists():
        raise BadInputError(
            f"{home} is in use, and the demo needs a folder of its own: set --home."
        )
    # Variables meant for a real workspace, above all its database, must not reach the demo.
    workspace = Workspace.open(home, create=True, overrides=SettingOverrides(ignore_variables=True))
    (home / "DEMO").touch()
    if not all(load.is_simulated for load in RawLake(workspace).loads):
        raise BadInputError(f"{home} now holds real data, which the demo would erase: set --home.")
    try:
        with workspace.file_lock("up").acquire(blocking=False):
            for pattern in ("lake", "mlflow", "portfolio", "serving.db*", "airflow", "gx"):
                for path in list(home.glob(pattern)):
                    remove(path)
    except Timeout:
        raise BadInputError(
            f"Stop `flexcast up` on {home} first: the demo starts afresh."
        ) from None
    return workspace
