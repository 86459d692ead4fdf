"""From a user's file to one Parquet file of a table's rows, or to one clear error."""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pipelines.ingest.engine import open_engine, read_parquet
from pipelines.ingest.read.cells import CellGrid
from pipelines.ingest.read.clock_changes import find_clock
from pipelines.ingest.read.convert import AUDIT_FIELDS, convert, staged_schema
from pipelines.ingest.read.duplicates import resolve_duplicates
from pipelines.ingest.read.files.opening import bare_name, open_tables, unpacked
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.meter import infer_meter_options
from pipelines.ingest.read.neighbours import finish_intervals
from pipelines.ingest.read.plan import ReadPlan, plan_reading
from pipelines.ingest.read.refusal import EMPTY, NoTableError, RefusalError, quoted
from storage.errors import BadInputError
from storage.raw import row_writer
from storage.tables import TABLES, Table

NO_OPTIONS = Form()
EXAMPLES, BATCHES_IN_FLIGHT = 10, 4
# The lake keeps the channels apart, so that either can be corrected. The marts net them like this.
NETTED = """
select * replace (
    round(sum(if(channel = 'export' and is_pair, -kwh, kwh)) over moment, 9) as kwh,
    if(is_pair, 'net', channel) as channel, bool_or(is_estimated) over moment as is_estimated
) from (
    select *, count(*) over (partition by unit_id, ts, step_minutes) = 2 as is_pair
    from typed where reason is null
) window moment as (partition by unit_id, ts, step_minutes)
qualify not is_pair or channel is distinct from 'export' order by position
"""


@dataclass(frozen=True)
class ReadReport:
    """What was read from a file, and what was assumed in reading it."""

    path: Path
    table: str
    rows_kept: int
    rows_quarantined: int
    examples: list[tuple[int, str]]  # the first quarantined rows: each one's number and reason
    assumptions: dict[str, str]
    columns: list[str]  # those of the table that the file has
    uses_file_name: bool  # then the same bytes under another name are another meter's
    other_ids: set[str]  # from its name and titles, where no option gave the id
    description: dict[str, object]  # the keys of a form for files like this one

    def lines(self) -> list[str]:
        """Return the report as lines to print."""
        rows = "row" if self.rows_kept == 1 else "rows"
        return [
            f"{self.path.name}: {self.rows_kept:,} {rows} of {self.table} kept, "
            f"{self.rows_quarantined:,} quarantined",
            *(f"  {topic}: {text}" for topic, text in self.assumptions.items()),
            *(f"  quarantined, row {row}: {reason}" for row, reason in self.examples),
        ]


def read_file(
    path: Path, out: Path, *, table: str | None, timezone: str, form: Form = NO_OPTIONS
) -> ReadReport:
    """Stream `path` into the Parquet file `out`, and return a report of how it was read.

    `out` has the table's columns and AUDIT_FIELDS. An unusable row is kept, with its fault and its
    original values in `raw`. A file that is ambiguous or mostly unusable raises BadInputError, and
    `out` is not touched. With no `table`, the file's name or its columns decide.
    """
    if table is not None and table not in TABLES:
        raise BadInputError(f"There is no table {table!r}. Choose from {', '.join(TABLES)}.")
    form = form.model_copy(update={"table": table or form.table})
    out.parent.mkdir(parents=True, exist_ok=True)
    parts: dict[Path, ReadPlan] = {}
    left_out, omitted, place = Counter[str](), list[str](), ""
    with TemporaryDirectory(prefix=".reading-", dir=out.parent) as folder:
        scratch = Path(folder)
        try:
            for member, plain in unpacked(path, scratch):
                name, count = bare_name(member or path.name), len(parts)
                names = (name.lower(), Path(member).parent.name.lower(), path.parent.name.lower())
                own = form.with_defaults(Form(table=next(filter(TABLES.get, names), None)))
                place, refusals = member and quoted(member), []
                for grid in open_tables(plain, name, own):
                    place = grid.place = f"{member and quoted(member)} {grid.place}".strip()
                    part = scratch / f"{len(parts)}.rows"
                    try:
                        parts[part] = plan = _plan(grid, name, own, timezone, [*parts.values()])
                    except NoTableError as error:
                        refusals.append((place, error))
                        omitted += [f"{place or 'the first table'} ({error.cause})"]
                        continue
                    left_out += _write_rows(plan, part)
                    plan.grid.uses_file_name &= not member
                if len(parts) == count:
                    place, refusal = [*refusals, (place, RefusalError(EMPTY))][0]
                    raise refusal
            place, left_out = "", left_out + resolve_duplicates(parts, typed := scratch / "typed")
            omitted += [f"{n:,} row{'s' * (n > 1)} ({kind})" for kind, n in left_out.items()]
            report = _report(path, typed, [*parts.values()], omitted)
        except RefusalError as error:
            where = filter(None, [str(path), place, error.row and f"row {error.row}"])
            raise BadInputError(f"{', '.join(map(str, where))}: {error}") from None
        typed.replace(out)
    return report


def stored_table(typed: Path, table: str) -> Table:
    """Return the table that `read_file` wrote, with any weather variables of the file's own."""
    return TABLES[table].with_numbers(set(pq.read_schema(typed).names) - AUDIT_FIELDS.keys())


def kept_rows(typed: Path, table: str) -> Iterator[pd.DataFrame]:
    """Return the usable rows that `read_file` wrote, less the optional columns that are empty.

    Where the file gives import and export for one interval, they are one row of net energy.
    """
    rows, is_kept = ds.dataset(typed, format="parquet"), ds.field("reason").is_null()
    # The step is a note for ingest: the times already show it.
    names = [name for name in stored_table(typed, table).schema.names if name != "step_minutes"]
    names = [name for name in names if rows.count_rows(ds.field(name).is_valid())]
    with ExitStack() as stack:
        batches = rows.to_batches(columns=names, filter=is_kept, batch_readahead=0)
        if "channel" in names and rows.count_rows(ds.field("channel") == "export"):
            engine = stack.enter_context(open_engine(typed.parent))
            numbered = read_parquet(engine, [typed]).select("*, file_row_number as position")
            numbered.create_view("typed")
            batches = engine.sql(NETTED).to_arrow_reader(1 << 16)
        for batch in filter(len, batches):
            yield batch.select(names).to_pandas(types_mapper={pa.int32(): pd.Int32Dtype()}.get)


def _plan(grid: CellGrid, name: str, form: Form, zone: str, earlier: list[ReadPlan]) -> ReadPlan:
    """Return how to read a table, which must be of the same kind as any earlier in its file."""
    plan = plan_reading(grid, name, form, zone)
    infer_meter_options(plan)
    first = earlier[0] if earlier else plan
    is_alike = plan.table.name == "readings" or plan.columns == first.columns
    if plan.table.name != first.table.name or not is_alike:
        cause = f"it is unlike the {first.table.name} before it"
        unlike = NoTableError(cause, "Keep each in its own file.")
        raise unlike if "below" in grid.place else RefusalError(str(unlike))
    plan.clock = find_clock(plan)
    return plan


def _write_rows(plan: ReadPlan, out: Path) -> Counter[str]:
    """Write every row that is data, and return a count by kind of the others."""
    left_out = Counter[str]()
    with (
        row_writer(out, staged_schema(plan), "snappy") as writer,
        ThreadPoolExecutor(BATCHES_IN_FLIGHT - 1) as converters,
        ThreadPoolExecutor(1) as in_order,
    ):

        def write(converted: Future[tuple[pa.Table, Counter[str]]]) -> None:
            rows, counts = converted.result()
            writer.write_table(rows)
            left_out.update(counts)

        pending: deque[Future[None]] = deque()
        for batch in plan.grid.batches():
            pending.append(in_order.submit(write, converters.submit(convert, plan, batch)))
            if len(pending) >= BATCHES_IN_FLIGHT:
                pending.popleft().result()
        for written in pending:
            written.result()
    if plan.needs_neighbours:
        left_out += finish_intervals(plan, out.replace(out.with_name("staged")), out)
    plan.grid.sample = plan.grid.sample.head(200)  # an archive may hold thousands of tables
    return left_out


def _report(path: Path, typed: Path, plans: list[ReadPlan], omitted: list[str]) -> ReadReport:
    """Return the report of a file, or refuse one that has more bad rows than good ones, or none."""
    rows, is_bad = ds.dataset(typed, format="parquet"), ds.field("reason").is_valid()
    total, bad = rows.count_rows(), rows.count_rows(filter=is_bad)
    first = rows.head(min(bad, EXAMPLES), columns=["source_row", "reason"], filter=is_bad)
    examples = list(zip(*first.to_pydict().values(), strict=True))
    if not total:
        raise RefusalError(f"it has no rows of data, only {', '.join(omitted) or 'a header'}.")
    if 2 * bad > total:
        raise RefusalError(
            f"{examples[0][1]}. In all, {bad:,} of {total:,} rows are unusable, so nothing was "
            "read. Correct them, or use --set (columns.NAME, channels.LABEL, date_format ...).",
            examples[0][0],
        )
    notes = {}
    for topic in dict.fromkeys(topic for plan in plans for topic in plan.notes):
        texts = [*dict.fromkeys(plan.notes[topic] for plan in plans if topic in plan.notes)]
        notes[topic] = " / ".join(texts[:3]) + f" / {len(texts) - 3:,} more" * (len(texts) > 3)
    notes |= {"left out": ", ".join(omitted)} if omitted else {}
    columns = [*dict.fromkeys(name for plan in plans for name in plan.columns)]
    ignored = dict.fromkeys(quoted(name) for plan in plans for name in plan.ignored_columns)
    notes |= {"ignored columns": ", ".join(ignored)} if ignored else {}
    uses_file_name = any(plan.grid.uses_file_name for plan in plans)
    other_ids = {name for plan in plans for name in plan.other_ids}
    form = plans[0].description(is_alone=not plans[1:])
    about = (notes, columns, uses_file_name, other_ids, form)
    return ReadReport(path, plans[0].table.name, total - bad, bad, examples, *about)
