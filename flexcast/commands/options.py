"""The options that commands share, and the workspace that they name."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from flexcast.commands.output import Format, log_progress
from storage.errors import BadInputError

if TYPE_CHECKING:
    from pipelines.inputs import ForecastInputs
    from storage.settings import SettingOverrides, Settings
    from storage.workspace import Workspace

CHART_SUFFIXES = (".png", ".svg", ".pdf")


def day_option(name: str, help: str) -> Any:
    """Return an option that takes a date."""
    return Option(name, parser=_parse_day, metavar="YYYY-MM-DD", help=help)


def _parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a date such as 2025-01-31.") from None
    if not 1990 <= day.year <= 2099:
        raise BadParameter(f"{day} is outside the years 1990 to 2099.")
    return day


def time_option(help: str) -> Any:
    """Return an option that takes a time with its zone."""
    return Option(parser=_parse_time, metavar="TIME", help=help)


def _parse_time(text: str) -> datetime:
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text)).tzinfo and 1990 <= time.year <= 2099:
            return time
    raise BadParameter("give a time with its zone, such as 2025-01-31T14:00Z.")


def chart_option(help: str, **options: Any) -> Any:
    """Return an option that names a chart's file, which is checked before any work is done."""
    return Option(callback=_check_chart_path, metavar="FILE.png", help=help, **options)


def _check_chart_path(path: Path | None) -> Path | None:
    if path and (path.suffix.lower() not in CHART_SUFFIXES or path.is_dir()):
        suffixes = ", ".join(CHART_SUFFIXES)
        raise BadInputError(f"--chart {path}: name a file that ends in {suffixes}.")
    return path


def _shared(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Workspace")


Day = Annotated[date | None, day_option("--date", "The local delivery day.")]
First = Annotated[date | None, day_option("--from", "The first local day.")]
Last = Annotated[date | None, day_option("--to", "The last local day, which is included.")]
AsFormat = Annotated[Format, Option("--format", help="How to print the rows.")]
Chart = Annotated[Path | None, chart_option("Draw the result as a PNG, SVG or PDF file.")]
Direction = Literal["turn_down", "turn_up"]
FirstDay = Annotated[date, day_option("--from", "The first delivery day to forecast.")]
LastDay = Annotated[date, day_option("--to", "The last delivery day to forecast.")]


@dataclass(frozen=True)
class WorkspaceOptions:
    """The options that name a workspace, override its settings, and load data into it."""

    data: Annotated[Path | None, _shared("FOLDER", "A portfolio folder to load first.")] = None
    home: Annotated[
        str | None, _shared("FOLDER", "The workspace, by default FLEXCAST_HOME or ./flexcast-home.")
    ] = None
    timezone: Annotated[str | None, _shared("ZONE", "The time zone of local days.")] = None
    country: Annotated[str | None, _shared("CODE", "Whose holidays count, such as GB-ENG.")] = None

    @property
    def folder(self) -> Path:
        from storage.settings import find_home

        return find_home(self.home)

    @property
    def overrides(self) -> "SettingOverrides":
        from storage.settings import SettingOverrides

        given = {"timezone": self.timezone, "country": self.country}
        return SettingOverrides({name: value for name, value in given.items() if value})

    def settings(self) -> "Settings":
        """Return the settings, whether or not the workspace exists."""
        from storage.settings import load_settings

        return load_settings(self.folder, self.overrides)

    def open(self, *, create: bool = False, build: bool = True) -> "Workspace":
        """Return the workspace, with `data` loaded into it.

        With `build` or `data`, the marts are first brought up to date with all that is loaded.
        """
        from storage.workspace import Workspace

        show_progress()
        create = create or self.data is not None
        workspace = Workspace.open(self.home, create=create, overrides=self.overrides)
        if self.data is not None:
            from pipelines.job import load_folder

            load_folder(workspace, self.data)
        if build or self.data is not None:
            _update_marts(workspace)
        return workspace

    def inputs(self, day: date | None) -> "ForecastInputs":
        """Return what was known at the origin of `day`, by default the latest delivery day."""
        from pipelines.inputs import ForecastInputs
        from pipelines.inputs.latest import latest_delivery_day
        from storage.marts import Marts

        marts = Marts.open(workspace := self.open())
        day = day or latest_delivery_day(workspace, marts)
        return ForecastInputs(marts, workspace.settings, day)

    @contextmanager
    def sandbox(self, *, isolated: bool = False) -> Iterator["Workspace"]:
        """Yield an up-to-date copy of the workspace, for a command that must keep nothing."""
        from pipelines.transform.build import rebuild_if_outdated
        from storage.sandbox import sandbox

        rebuild_if_outdated(real := self.open(build=False))
        with sandbox(real, isolated=isolated) as workspace:
            log_progress("rehearsal", "this is worked out on a copy, and nothing is kept")
            _update_marts(workspace)
            yield workspace

    def run_dag(self, dag_id: str, **params: date | bool | None) -> None:
        """Run a DAG on the workspace, here or on its cluster. The DAG itself loads `data`."""
        from flexcast.services.cluster import has_cluster, run_on_cluster
        from flexcast.services.embedded import run_dags
        from pipelines.ingest.pull import sources

        if self.data and not self.data.exists():
            raise BadInputError(f"{self.data} does not exist.")
        settings = self.settings()
        has_input = bool(self.data or settings.data or settings.providers or sources(settings))
        workspace = replace(self, data=None).open(create=has_input, build=False)
        conf: dict[str, Any] = {"data": str(self.data.resolve()) if self.data else None}
        for name, value in params.items():
            conf[name] = value.isoformat() if isinstance(value, date) else value
        if has_cluster(workspace):
            run_on_cluster(workspace, dag_id, conf)
        else:
            run_dags(workspace, **{dag_id: conf})


# For the commands that take only some of those options. See `flexcast.cli.expand_options`.
HomeOnly = Annotated[WorkspaceOptions, "home"]
HomeAndData = Annotated[WorkspaceOptions, "home", "data"]
HomeAndTimezone = Annotated[WorkspaceOptions, "home", "timezone"]
HomeAndCalendar = Annotated[WorkspaceOptions, "home", "timezone", "country"]
CalendarOnly = Annotated[WorkspaceOptions, "timezone", "country"]


def show_progress() -> None:
    """Send the lines of progress to standard error."""
    from storage.runs import progress

    progress.handlers = [logging.StreamHandler()]
    progress.setLevel(logging.INFO)
    progress.propagate = False


def build_marts(workspace: "Workspace") -> None:
    """Build the marts from all that is loaded, and say what was built."""
    from pipelines.transform.build import transform

    log_progress("transform", transform(workspace)[1])


def _update_marts(workspace: "Workspace") -> None:
    from pipelines.transform.build import rebuild_if_outdated
    from storage.marts import has_unbuilt_loads

    if has_unbuilt_loads(workspace):
        build_marts(workspace)
    rebuild_if_outdated(workspace)
