"""From a user's file to one Parquet file of a table's rows, or to one clear error."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pipelines.ingest.read.clock_changes import find_clock
from pipelines.ingest.read.convert import TRAIL_FIELDS
from pipelines.ingest.read.files.opening import bare_name, open_grid, unpacked
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.intervals import finish_intervals, needs_neighbours
from pipelines.ingest.read.meter import settle_meaning
from pipelines.ingest.read.plan import plan_reading
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.report import ReadReport
from pipelines.ingest.read.writing import count_rows, mostly_unusable, parquet_writer, write_rows
from storage.errors import BadInputError
from storage.tables import TABLES

NOTHING_SAID = Form()


def read_file(
    path: Path, out: Path, *, table: str | None, timezone: str, form: Form = NOTHING_SAID
) -> ReadReport:
    """Stream `path` into `out`: the table's columns, then `source_row`, `reason` and `raw`.

    An unusable row is kept, with its `reason` and its original values in `raw`. A file that is
    ambiguous or mostly unusable raises BadInputError, and `out` is not touched. Without a
    `table`, it is told by the file's name or its columns.
    """
    _check_arguments(table, timezone)
    form = form.model_copy(update={"table": table or form.table})
    out.parent.mkdir(parents=True, exist_ok=True)
    parts: dict[Path, tuple[str, ReadReport]] = {}
    member = ""
    with TemporaryDirectory(prefix=".reading-", dir=out.parent) as scratch:
        try:
            for member, plain in unpacked(path, Path(scratch)):
                part = Path(scratch) / f"{len(parts)}.rows"
                parts[part] = member, _read_part(path, member, plain, part, timezone, form)
                member = ""
            part, report = _joined(parts, Path(scratch) / "all.rows")
        except RefusalError as refusal:
            place = [str(path), member and quoted(member), refusal.row and f"row {refusal.row}"]
            raise BadInputError(f"{', '.join(map(str, filter(None, place)))}: {refusal}") from None
        part.replace(out)
    return report


def kept_rows(typed: Path, table: str) -> Iterator[pd.DataFrame]:
    """The usable rows that `read_file` wrote, less the optional columns that are empty."""
    rows = ds.dataset(typed, format="parquet")
    # The step is a note for ingest: the times already show it.
    names = [
        column.name
        for column in TABLES[table].columns
        if column.name != "step_minutes" and rows.count_rows(pc.field(column.name).is_valid())
    ]
    with pq.ParquetFile(typed) as file:
        for batch in file.iter_batches(1 << 16, columns=[*names, "reason"]):
            if kept := batch.filter(batch["reason"].is_null()).select(names):
                yield kept.to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)


def _check_arguments(table: str | None, timezone: str) -> None:
    if table is not None and table not in TABLES:
        raise BadInputError(f"There is no table {table!r}. Choose from {', '.join(TABLES)}.")
    try:
        ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise BadInputError(
            f"There is no time zone {timezone!r}. Use a name such as Europe/London."
        ) from None


def _read_part(
    path: Path, member: str, plain: Path, out: Path, timezone: str, form: Form
) -> ReadReport:
    name = bare_name(member or path.name)
    names = (name.lower(), Path(member).parent.name.lower(), path.parent.name.lower())
    form = form.over(Form(table=next((name for name in names if name in TABLES), None)))
    plan = plan_reading(open_grid(plain, name, form), name, form, timezone)
    settle_meaning(plan)
    clock = find_clock(plan)
    staged = out.with_suffix(".staged") if needs_neighbours(plan) else out
    skipped = write_rows(plan, clock, staged)
    if staged != out:
        finish_intervals(plan, staged, out)
        staged.unlink()
    kept, quarantined, examples = count_rows(out)
    if not kept or quarantined > kept:
        raise mostly_unusable(kept, quarantined, examples)
    if skipped:
        plan.notes["rows skipped"] = ", ".join(f"{n:,} {kind}" for kind, n in skipped.items())
    report = ReadReport(path, plan.table.name, kept, quarantined, plan.notes, examples=examples)
    report.ignored_columns = plan.ignored_columns
    report.columns = [
        column.name
        for column in plan.table.columns
        if column.is_required or column.name in plan.roles
    ]
    report.uses_file_name = plan.grid.uses_file_name and not member
    return report


def _joined(parts: dict[Path, tuple[str, ReadReport]], out: Path) -> tuple[Path, ReadReport]:
    """The files of an archive as one. A reason then begins with the name of its file."""
    (first, (_, report)), *others = parts.items()
    if not others:
        return first, report
    if len(tables := Counter(report.table for _, report in parts.values())) > 1:
        raise RefusalError(f"it holds {' and '.join(tables)}. Unpack it, and load the folder.")
    if report.table != "readings" and any(r.columns != report.columns for _, r in parts.values()):
        raise RefusalError("its files have different columns. Unpack it, and load the folder.")
    schema = pa.schema([*TABLES[report.table].schema, *TRAIL_FIELDS.items()])
    with parquet_writer(out, schema) as writer:
        for part, (member, _) in parts.items():
            with pq.ParquetFile(part) as file:
                for batch in file.iter_batches(1 << 18):
                    named = pc.binary_join_element_wise(quoted(member), batch["reason"], ": ")
                    at = schema.get_field_index("reason")
                    writer.write_batch(batch.set_column(at, "reason", named).cast(schema))
            part.unlink()
    reports = [report for _, report in parts.values()]
    notes = {"archive": f"{len(parts)} files"}
    for topic in dict.fromkeys(topic for report in reports for topic in report.assumptions):
        said = list(dict.fromkeys(filter(None, (r.assumptions.get(topic) for r in reports))))
        notes[topic] = " / ".join(said[:3]) + " / ..." * (len(said) > 3)
    ignored = list(dict.fromkeys(name for report in reports for name in report.ignored_columns))
    kept, quarantined, examples = count_rows(out)
    joined = ReadReport(report.path, report.table, kept, quarantined, notes, ignored, examples)
    joined.columns = list(dict.fromkeys(name for report in reports for name in report.columns))
    return out, joined
