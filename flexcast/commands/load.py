"""`flexcast load`, `loads` and `unload`."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Format,
    Home,
    Timezone,
    open_workspace,
    sandboxed,
)
from flexcast.commands.read import FormName, Overrides, TableName, UnitId, as_overrides

if TYPE_CHECKING:
    from storage.workspace import Workspace


def load(
    paths: Annotated[list[Path], typer.Argument(help="Portfolio folders, or single files.")],
    table: TableName = None,
    form: FormName = None,
    overrides: Overrides = None,
    unit_id: UnitId = None,
    again: Annotated[
        bool, typer.Option("--again", help="Load a file even if it was loaded before.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Keep nothing, and list the payments it would change.")
    ] = False,
    as_format: AsFormat = Format.TABLE,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Ingest files, build the marts and check them."""
    from flexcast.commands.output import print_rows
    from pipelines.ingest.loading import ingest
    from pipelines.transform.build import transform
    from storage.runs import log_progress
    from studies.payment_changes import payments_changed_by

    def take_in(workspace: "Workspace") -> None:
        given = as_overrides(overrides, unit_id)
        ingested = ingest(
            workspace, paths, table=table, form=form, overrides=given, again=again, by_hand=True
        )
        log_progress("ingest", ingested.summary(), ingested.details())
        if ingested.loads or ingested.repeats:
            log_progress("transform", transform(workspace)[1])
        ingested.raise_refusals()

    if dry_run:
        with sandboxed() as workspace:
            print_rows(payments_changed_by(take_in, workspace), as_format)
    else:
        take_in(workspace := open_workspace(create=True, builds=False))
        _check(workspace)


def _check(workspace: "Workspace") -> None:
    from pipelines.inputs import ForecastInputs
    from pipelines.inputs.latest import latest_delivery_day
    from pipelines.quality.gate import judge
    from pipelines.settle.baselines.roster import Roster
    from pipelines.settle.holds import HoldChecks
    from storage.errors import BadInputError
    from storage.runs import log_progress

    roster = Roster.open(workspace)
    if notes := HoldChecks(roster, date.min).notes():
        log_progress("portfolio", "some tables do not fit together", notes)
    try:
        day = latest_delivery_day(workspace, roster.marts)
    except BadInputError:
        log_progress("quality", "skipped: there is no whole day of readings yet, and no runs")
        return
    verdict = judge(ForecastInputs(roster.marts, workspace.settings, day))
    verdict.raise_if_bad()
    log_progress("quality", f"for a forecast of {day}, {verdict.summary()}", verdict.notes)


def loads(form: AsFormat = Format.TABLE, home: Home = None) -> None:
    """List what came in, and what was taken back."""
    from flexcast.commands.output import print_rows
    from pipelines.ingest.unloading import load_rows

    print_rows(load_rows(open_workspace(builds=False)), form)


def unload(
    load_id: Annotated[int, typer.Argument(metavar="ID", help="As `flexcast loads` lists it.")],
    note: Annotated[str, typer.Option(help="Why, for the record.", metavar="TEXT")] = "",
    home: Home = None,
) -> None:
    """Take a load back, on the record, and build the marts without it."""
    from pipelines.ingest import unloading
    from pipelines.transform.build import transform
    from storage.runs import log_progress

    workspace = open_workspace(builds=False)
    record = unloading.unload(workspace, load_id, note)
    line = f"record {record.id} takes back load {load_id}, {Path(record.source).name}"
    log_progress(
        "unload", line, ["`flexcast payments due` shows what this does to the next payment run."]
    )
    log_progress("transform", transform(workspace)[1])
