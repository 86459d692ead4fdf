"""Find files that disagree. Those that arrive together have no order, so none is a correction."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.ingest.arrivals import SourceFile
from pipelines.ingest.engine import open_engine, read_parquet
from pipelines.ingest.read import Form, ReadReport
from storage.files import atomic_write
from storage.raw import Load, RawLake, parts_of
from storage.tables import TABLES, Table

PAIRS_DESCRIBED = 10
# These date a row in its unit's history. A file without them may apply to any date.
DATING = ("valid_from", "enrolled_from", "consented_at")

# Most files follow one another in time, so only a series in which they overlap is compared.
DIFFERING = """
with sent as (
    select number, source_row, struct_pack({series}) as series, {time} as time, {values}
    from typed join files using (number) where reason is null
), spans as (
    select struct_pack({series}) as series, min({time}) as opens, max({time}) as closes
    from typed where reason is null group by number, {keys}
), overlapping as (
    select series from spans qualify opens <= max(closes) over (
        partition by series order by opens rows between unbounded preceding and 1 preceding
    )
), standing as (
    select * from (select * from sent semi join overlapping using (series))
    qualify row_number() over (partition by series, time, number order by source_row desc) = 1
), differing as (
    select series, time from standing group by all having {differs}
), sets as (
    select list(number order by number) as numbers, list(source_row order by number) as rows
    from standing semi join differing using (series, time) group by series, time
)
select numbers, min(rows) from sets group by numbers order by numbers
"""

NOT_CORRECTED = """
select typed.* from typed anti join (
    select unit_id, ts, channel is not distinct from 'export' as is_export from since
    where load_id > {earlier} and is_estimated is not true
    group by all having list_contains({others}, max(load_id))
) as corrected on corrected.unit_id = typed.unit_id and corrected.ts = typed.ts
    and is_export = (typed.channel is not distinct from 'export')
order by source_row
"""


@dataclass(frozen=True)
class ParsedFile:
    """A file that has been read, and is not yet loaded."""

    source: SourceFile
    form: Form
    fingerprint: str
    rows: Path
    report: ReadReport


def split_conflicting(files: list[ParsedFile]) -> tuple[list[ParsedFile], list[str]]:
    """Return the files that may be loaded, and a refusal for each pair that disagree."""
    together = defaultdict(list)
    for file in files:
        together[file.source.folder or file.source.path.parent, file.report.table].append(file)
    refused, refusals = set(), []
    for (_, table), group in together.items():
        for numbers, rows in _disagreements(TABLES[table], group) if group[1:] else []:
            refused |= {group[number].rows for number in numbers}
            one, other = (
                f"{group[number].source.path}, row {row}"
                for number, row in zip(numbers[:2], rows[:2], strict=True)
            )
            more = f" (as do {len(numbers) - 2:,} more files)" * (len(numbers) > 2)
            refusals.append(
                f"{one} and {other} disagree{more}, and nothing says which is the correction, so "
                "neither file was loaded. Load each with a command of its own, the correction last."
            )
    if more_pairs := refusals[PAIRS_DESCRIBED:]:
        refusals[PAIRS_DESCRIBED:] = [f"{len(more_pairs):,} more sets of files disagree."]
    return [file for file in files if file.rows not in refused], refusals


def keep_later_corrections(raw: RawLake, file: ParsedFile, earlier: Load) -> None:
    """Drop the readings that another file has corrected since this one was the load `earlier`.

    Reverting a file undoes only its own later versions.
    """
    since = [load for load in raw.loads_of("readings") if load.id > earlier.id]
    own = (earlier.source, str(file.source.path))
    others = [load.id for load in since if load.source not in own]
    if file.report.table != "readings" or not others:
        return
    with atomic_write(file.rows) as draft, open_engine(file.rows.parent) as engine:
        engine.register("since", raw.readings(parts_of(since)))
        read_parquet(engine, [file.rows]).create_view("typed")
        engine.sql(NOT_CORRECTED.format(earlier=earlier.id, others=others)).to_parquet(str(draft))
        dropped = pq.read_metadata(file.rows).num_rows - pq.read_metadata(draft).num_rows
    if dropped:
        file.report.assumptions["left out"] = f"{dropped:,} rows that another file has corrected"


def _disagreements(table: Table, files: list[ParsedFile]) -> list[tuple[list[int], list[int]]]:
    """Return each set of files that differ on some key, with their rows for one such key."""
    columns = [file.report.columns for file in files]
    table = table.with_numbers(name for each in columns for name in each)
    names = [n for n in table.key if n not in DATING or all(n in each for each in columns)]
    series = [f'"{name}"' for name in names if name != "ts"] or ["1 = 1"]
    # A column that a file lacks is not compared, except that no `is_withdrawn` means false.
    values = {
        name: f"""if(list_contains(stated, '{name}'), coalesce("{name}"::varchar, ''), null)"""
        for name in table.schema.names
        if name not in table.key
    }
    if table.name == "participation":
        values = {"is_withdrawn": "is_withdrawn is true"}
    if table.name == "readings":
        # An actual reading outranks an estimate in either order.
        series = ["unit_id", "channel is not distinct from 'export'", "is_estimated is true"]
        values = {name: f"round({name}, 9)" for name in ("kwh", "indoor_c", "heat_kwh")}
    sql = DIFFERING.format(
        series=", ".join(f"key_{number} := {each}" for number, each in enumerate(series)),
        keys=", ".join(series),
        time="ts" if "ts" in names else "0",
        values=", ".join(f'{value} as "{name}"' for name, value in values.items()),
        differs=" or ".join(f'min("{name}") < max("{name}")' for name in values),
    )
    with open_engine(files[0].rows.parent) as engine:
        engine.register("files", pa.table({"number": range(len(files)), "stated": columns}))
        typed = read_parquet(engine, (file.rows for file in files))
        typed.select("*, file_index::bigint as number").create_view("typed")
        return engine.sql(sql).fetchall()
