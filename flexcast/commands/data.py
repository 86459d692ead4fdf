"""The commands that read, load, pull, transform and report on data."""

import os
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from flexcast.commands.options import (
    AsFormat,
    Day,
    HomeAndCalendar,
    HomeAndTimezone,
    HomeOnly,
    Last,
    WorkspaceOptions,
    build_marts,
    day_option,
)
from flexcast.commands.output import Format, log_progress, print_rows, write_out
from storage.errors import BadInputError, FlexcastError

if TYPE_CHECKING:
    from storage.workspace import Workspace


@dataclass(frozen=True)
class FormOptions:
    """The options that say what a file holds and how it is laid out."""

    table: Annotated[str | None, Option(help="The table, if the file's name does not say.")] = None
    form: Annotated[str | None, Option(help="The name of a form in flexcast.toml.")] = None
    pairs: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Set a key of the file's form; it may repeat."),
    ] = None
    unit_id: Annotated[str | None, Option(help="The meter's id, for a file that has none.")] = None

    def overrides(self) -> dict[str, str]:
        """Return the keys of the form that `--set` and `--unit-id` give."""
        if wrong := [pair for pair in self.pairs or [] if "=" not in pair]:
            raise BadParameter(f"{wrong[0]!r} is not KEY=VALUE.", param_hint="--set")
        overrides = dict(pair.split("=", 1) for pair in self.pairs or [])
        return overrides | ({"unit_id": self.unit_id} if self.unit_id else {})


def read(
    file: Annotated[Path, Argument(help="A CSV, xlsx, JSON, Parquet, XML, gzip or zip file.")],
    layout: FormOptions,
    options: HomeAndTimezone,
    save: Annotated[
        str | None, Option(metavar="NAME", help="Add the file's form to flexcast.toml.")
    ] = None,
    as_format: AsFormat = "table",
) -> None:
    """Print a file as flexcast understands it, with no need of a workspace."""
    from pipelines.ingest.read import form_for, kept_rows, read_file, save_form
    from pipelines.ingest.terms import check_terms

    settings = options.settings()
    form = form_for(file, settings.forms, layout.form, layout.overrides())
    with TemporaryDirectory() as folder:
        typed = Path(folder) / "typed.parquet"
        report = read_file(file, typed, table=layout.table, timezone=settings.timezone, form=form)
        check_terms(options.folder, settings, report, typed)
        if save:
            saved = save_form(options.folder, save, report.description, settings.forms)
            report.assumptions["saved"] = f"as [forms.{save}] in {saved}"
        try:
            print_rows(kept_rows(typed, report.table), as_format)
            sys.stdout.flush()
        finally:
            # What was assumed matters just as much when `head` has cut the rows short.
            print(*report.lines(), sep="\n", file=sys.stderr)


def load(
    paths: Annotated[list[Path], Argument(help="Portfolio folders, or single files.")],
    layout: FormOptions,
    options: HomeAndCalendar,
    again: Annotated[bool, Option("--again", help="Load a file that was loaded before.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Keep nothing, and list the payments that would change.")
    ] = False,
    as_format: AsFormat = "table",
) -> None:
    """Ingest files, build the marts and check them."""
    from pipelines.ingest.loading import ingest
    from pipelines.quality.gate import record_wrong_scale
    from studies.payment_changes import payments_changed_by

    table, form, overrides = layout.table, layout.form, layout.overrides()

    def load_into(workspace: "Workspace") -> None:
        ingested = ingest(
            workspace, paths, table=table, form=form, overrides=overrides, again=again, by_hand=True
        )
        log_progress("ingest", ingested.summary(), ingested.details())
        if not dry_run:
            record_wrong_scale(workspace, ingested.wrong_scale)
        if ingested.loads or ingested.repeats:
            build_marts(workspace)
        ingested.raise_refusals()

    if dry_run:
        with options.sandbox() as workspace:
            print_rows(payments_changed_by(load_into, workspace), as_format)
    else:
        load_into(workspace := options.open(create=True, build=False))
        _check_quality(workspace)


def _check_quality(workspace: "Workspace") -> None:
    from pipelines.inputs import ForecastInputs
    from pipelines.inputs.latest import latest_delivery_day
    from pipelines.quality.gate import run_gate
    from pipelines.settle.baselines.roster import Roster
    from pipelines.settle.holds import HoldChecks

    roster = Roster.open(workspace)
    if notes := HoldChecks(roster, date.min).notes():
        log_progress("portfolio", "some tables do not fit together", notes)
    try:
        day = latest_delivery_day(workspace, roster.marts)
    except BadInputError:
        log_progress("quality", "skipped: there is no whole day of readings yet, and no runs")
        return
    verdict = run_gate(workspace, ForecastInputs(roster.marts, workspace.settings, day))
    verdict.raise_if_bad()
    log_progress("quality", f"for a forecast of {day}, {verdict.summary()}", verdict.notes)


def loads(options: HomeOnly, as_format: AsFormat = "table") -> None:
    """List the loads, and those that were taken back."""
    from pipelines.ingest.unloading import list_loads

    print_rows(list_loads(options.open(build=False)), as_format)


def unload(
    options: HomeOnly,
    load_id: Annotated[int, Argument(metavar="ID", help="The load's id, from `flexcast loads`.")],
    note: Annotated[str, Option(metavar="TEXT", help="The reason, for the record.")] = "",
) -> None:
    """Take a load back, on the record, and build the marts without it."""
    from pipelines.ingest import unloading

    workspace = options.open(build=False)
    record = unloading.unload(workspace, load_id, note)
    line = f"record {record.id} takes back load {load_id}, {Path(record.source).name}"
    advice = "`flexcast payments due` shows what this does to the next payment run."
    log_progress("unload", line, [advice])
    build_marts(workspace)


def pull(
    options: HomeAndCalendar,
    names: Annotated[
        list[str] | None,
        Argument(metavar="SOURCE", help="The sources, such as elexon or sql.NAME; by default all."),
    ] = None,
    first: Annotated[
        date | None,
        day_option("--from", "The first day, by default a few days before the last pull's end."),
    ] = None,
    last: Last = None,
) -> None:
    """Pull weather, readings, prices and events from the services in the settings."""
    from pipelines.ingest.pull import pull, sources
    from pipelines.quality.gate import record_wrong_scale
    from storage.raw import RawLake

    if not (configured := sources(options.settings())):
        raise BadInputError(
            "There is nothing to pull. Add a table such as [pull.elexon] to "
            f"{options.folder}/flexcast.toml; the settings reference lists them."
        )
    if unknown := [name for name in names or [] if name not in configured]:
        choices = ", ".join(configured)
        raise BadInputError(f"No source is called {unknown[0]!r}. Choose from {choices}.")
    if last and not (first and first <= last):
        raise BadInputError("--to needs a --from that is no later than it.")

    workspace, names = options.open(create=True), names or configured
    pulls = {name: pull(workspace, name, first=first, last=last) for name in names}
    record_wrong_scale(workspace, [file for each in pulls.values() for file in each.wrong_scale])
    failed = [name for name, pulled in pulls.items() if pulled.failures]
    if RawLake(workspace).loads:
        build_marts(workspace)
    if failed:
        raise FlexcastError(
            f"Not pulled in full: {', '.join(failed)}. What did arrive is loaded, and the next "
            "pull goes on from there."
        )


def report(
    options: WorkspaceOptions,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The page, by default the workspace's quality.html."),
    ] = None,
    day: Day = None,
    first: Annotated[
        date | None, day_option("--from", "The first day of coverage, which by default is 90 days.")
    ] = None,
    as_format: Annotated[
        Format | None, Option("--format", help="Print a row for each unit, not the page's path.")
    ] = None,
) -> None:
    """Write a page on the data's quality: what is missing, filled, quarantined and suspended."""
    from studies.quality_report.findings import quality_report
    from studies.quality_report.page import as_page

    workspace = options.open()
    out = out or workspace.home / "quality.html"
    if out.is_dir():
        raise BadInputError(f"{out} is a folder. Give --out a file's name, such as quality.html.")
    quality = quality_report(workspace, day, first)
    write_out(out, as_page(quality))
    verdict = "be refused" if quality.failed_checks else "pass"
    line = (
        f"a run for {quality.day} would {verdict}; meters suspended: {len(quality.suspended):,}; "
        f"rows in quarantine: {int(quality.quarantined['open_rows'].sum()):,}"
    )
    log_progress("report", line, quality.failed_checks)
    if as_format:
        print_rows(quality.units(), as_format)
    else:
        print(out)


def dbt(
    args: Annotated[list[str], Argument(help="A dbt command with its options, such as `build`.")],
    options: HomeOnly,
) -> None:
    """Run dbt on the workspace's rows, with flexcast's models and your own.

    It works in a database of its own, so the marts that runs read stay as they are. The output and
    the exit code are dbt's. For dbt's own help use `-h`, as in `flexcast dbt build -h`.
    """
    from pipelines.transform.dbt import COMMAND, environment
    from pipelines.transform.development import development_project

    os.chdir(development_project(options.open(build=False)))
    os.execve(COMMAND[0], [*COMMAND, *args], environment())
