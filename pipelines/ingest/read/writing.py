"""Streaming batches into Parquet: reading, converting and writing overlap."""

from collections import Counter, deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from pipelines.ingest.read.convert import convert, staged_schema
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError

EXAMPLES = 10
BATCHES_IN_FLIGHT = 4
# Past this many bad rows with hardly a good one, reading on would only delay the refusal.
HOPELESS_ROWS = 1_000_000


def write_rows(plan: ReadPlan, out: Path) -> Counter[str]:
    """Write every row that is data, and return a count by kind of the others."""
    skipped, tally = Counter[str](), Counter[str]()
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
        for batch in plan.grid.batches():
            pending.append(in_order.submit(write, converters.submit(convert, plan, batch)))
            if len(pending) >= BATCHES_IN_FLIGHT:
                pending.popleft().result()
            if is_hopeless := tally["all"] > HOPELESS_ROWS + 100 * tally["good"]:
                break
        for written in pending:
            written.result()
    if is_hopeless:
        raise mostly_unusable(*count_rows(out))
    return +skipped


def parquet_writer(out: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Return a writer that stores times and row numbers as their differences, which are small."""
    rising = [name for name in ("ts", "source_row") if name in schema.names]
    return pq.ParquetWriter(
        out,
        schema,
        use_dictionary=[name for name in schema.names if name not in rising],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        write_statistics=["reason"],
    )


def count_rows(path: Path) -> tuple[int, int, list[tuple[int, str]]]:
    """Return the counts of rows kept and quarantined, and the first row numbers with reasons."""
    rows, is_bad = ds.dataset(path, format="parquet"), ds.field("reason").is_valid()
    quarantined = rows.count_rows(filter=is_bad)
    first = rows.head(min(quarantined, EXAMPLES), columns=["source_row", "reason"], filter=is_bad)
    examples = list(zip(*first.to_pydict().values(), strict=True))
    return rows.count_rows() - quarantined, quarantined, examples


def mostly_unusable(kept: int, quarantined: int, examples: list[tuple[int, str]]) -> RefusalError:
    """Return the refusal of a file that has more bad rows than good ones, or no rows."""
    if not examples:
        return RefusalError("it has no rows of data. Export it again, or remove it.")
    row, reason = examples[0]
    return RefusalError(
        f"{reason}. In all, {quarantined:,} of {kept + quarantined:,} rows are unusable, so "
        "nothing was read. Correct them, or describe the file with --set (columns.NAME, "
        "date_format, decimal, clock ...).",
        row,
    )
