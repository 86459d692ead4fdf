"""The Low Carbon London trial's half-hourly price bands, turned into events."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from pipelines.ingest.read.columns.names import key
from pipelines.ingest.read.files.grid import CellGrid, Row, batches_of
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import as_text, tidy
from pipelines.ingest.read.values.date_order import find_date_spelling
from pipelines.ingest.read.values.times import EPOCH, MINUTE

HEADERS = ["event_id", "start", "end", "direction", "price_per_kwh"]
# The reward is the distance of 67.20p and 3.99p from the normal price, 11.76p.
BANDS = {"high": ["turn_down", "0.5544"], "low": ["turn_up", "0.0777"], "normal": []}
HALF_HOUR = 30 * MINUTE


def as_events(grid: CellGrid, form: Form, timezone: str) -> CellGrid | None:
    """An event is an unbroken run of one band other than the normal one."""
    keys = [key(header) for header in grid.headers]
    if not {"tariffdatetime", "tariff"} <= set(keys):
        return None
    columns = [keys.index("tariffdatetime"), keys.index("tariff")]

    def events() -> Iterator[Row]:
        runs = (run for run in _runs(grid, columns, form, timezone) if BANDS[run[1]])
        for number, (row, band, start, end) in enumerate(runs, start=1):
            yield row, [f"lcl-{number:03}", _text(start), _text(end), *BANDS[band]]

    notes = grid.notes | {"form": "Low Carbon London price bands"}
    return replace(grid, headers=HEADERS, read=lambda: batches_of(events(), 5), notes=notes)


def _runs(
    grid: CellGrid, columns: list[int], form: Form, timezone: str
) -> Iterator[tuple[int, str, int, int]]:
    spelling, _ = find_date_spelling(grid, columns[:1], form, timezone)
    run = (0, "normal", 0, 0)
    for batch in grid.batches():
        times = spelling.read(batch.cells[columns[0]], "TariffDateTime", is_required=True)
        bands = [tidy(band or "").lower() for band in as_text(batch.cells[columns[1]]).to_pylist()]
        for row, band, start in zip(batch.rows.tolist(), bands, times.values.tolist(), strict=True):
            if not band and not start:
                continue
            if band not in BANDS or start < max(run[3], 1):
                raise RefusalError(
                    f"the band {quoted(band)} or its time cannot be used. "
                    "Each row needs High, Normal or Low, and a time later than the row above.",
                    row,
                )
            if band != run[1] or start != run[3]:
                yield run
                run = (row, band, start, start)
            run = (*run[:3], start + HALF_HOUR)
    yield run


def _text(micros: int) -> str:
    return f"{EPOCH + timedelta(microseconds=micros):%Y-%m-%d %H:%M}"
