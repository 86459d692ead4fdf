"""Streaming batches into Parquet: reading, converting and writing overlap."""

from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.ingest.read.convert import convert, staged_schema
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError
from pipelines.ingest.read.values.clock import Clock

EXAMPLES = 10
BATCHES_IN_FLIGHT = 4
# Past this many bad rows with hardly a good one, reading on would only delay the refusal.
HOPELESS_ROWS = 1_000_000


def write_rows(plan: ReadPlan, clock: Clock, out: Path) -> Counter[str]:
    """Write every row that is data, and count the others by kind."""
    skipped: Counter[str] = Counter()
    tally: Counter[str] = Counter()
    with (
        parquet_writer(out, staged_schema(plan)) as writer,
        ThreadPoolExecutor(BATCHES_IN_FLIGHT - 1) as converters,
        ThreadPoolExecutor(1) as in_order,
    ):

        def write(converted: Future[tuple[pa.Table, Counter[str]]]) -> None:
            rows, counts = converted.result()
            writer.write_table(rows)
            skipped.update(counts)
            tally.update(good=rows["reason"].null_count, all=len(rows))

        pending: deque[Future[None]] = deque()
        position = 0
        for batch in plan.grid.batches():
            converted = converters.submit(convert, plan, clock, batch, position)
            pending.append(in_order.submit(write, converted))
            position += len(batch)
            if len(pending) >= BATCHES_IN_FLIGHT:
                pending.popleft().result()
            if tally["all"] > HOPELESS_ROWS + 100 * tally["good"]:
                break
        for written in pending:
            written.result()
    if tally["all"] > HOPELESS_ROWS + 100 * tally["good"]:
        raise mostly_unusable(*count_rows(out))
    return +skipped


def parquet_writer(out: Path, schema: pa.Schema) -> pq.ParquetWriter:
    # Times and row numbers rise evenly, so their differences are small and quick to write.
    rising = [name for name in ("ts", "source_row") if name in schema.names]
    return pq.ParquetWriter(
        out,
        schema,
        use_dictionary=[name for name in schema.names if name not in rising],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        write_statistics=["reason"],
    )


def count_rows(path: Path) -> tuple[int, int, list[tuple[int, str]]]:
    """The rows kept, the rows quarantined, and the first of those with their reasons."""
    kept = quarantined = 0
    examples: list[tuple[int, str]] = []
    with pq.ParquetFile(path) as file:
        at = file.schema_arrow.get_field_index("reason")
        for group in range(file.num_row_groups):
            about = file.metadata.row_group(group)
            statistics = about.column(at).statistics
            good = statistics.null_count if statistics and statistics.has_null_count else None
            if good is None or (good < about.num_rows and len(examples) < EXAMPLES):
                rows = file.read_row_group(group, ["source_row", "reason"])
                good = rows["reason"].null_count
                bad = rows.filter(pc.field("reason").is_valid())[: EXAMPLES - len(examples)]
                examples += zip(*bad.to_pydict().values(), strict=True)
            kept, quarantined = kept + good, quarantined + about.num_rows - good
    return kept, quarantined, examples


def mostly_unusable(kept: int, quarantined: int, examples: list[tuple[int, str]]) -> RefusalError:
    if not examples:
        return RefusalError("it has no rows of data. Export it again, or remove it.")
    row, reason = examples[0]
    return RefusalError(
        f"{reason}. In all, {quarantined:,} of {kept + quarantined:,} rows are unusable, so "
        "nothing was read. Correct them, or describe the file with --set (columns.NAME, "
        "date_format, decimal, clock ...).",
        row,
    )
