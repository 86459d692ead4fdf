"""The Low Carbon London trial's half-hourly price bands, turned into events."""

from collections.abc import Iterator
from dataclasses import replace

from features.calendar import HALF_HOUR
from pipelines.ingest.read.columns.names import header_key
from pipelines.ingest.read.files.grid import CellGrid, Row, batches_of
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values.cells import as_text, tidy
from pipelines.ingest.read.values.date_order import find_date_spelling
from pipelines.ingest.read.values.times import EPOCH, MICROSECOND

HEADERS = ["event_id", "start", "end", "direction", "price_per_kwh"]
# The reward is the distance of 67.20p and 3.99p from the normal price, 11.76p.
BANDS = {"high": ["turn_down", "0.5544"], "low": ["turn_up", "0.0777"], "normal": []}


def as_events(grid: CellGrid, form: Form, timezone: str) -> CellGrid | None:
    """Return an event for each spell of a high or low price, or None for another kind of file."""
    keys = [header_key(header) for header in grid.headers]
    if not {"tariffdatetime", "tariff"} <= set(keys):
        return None
    columns = [keys.index("tariffdatetime"), keys.index("tariff")]

    def events() -> Iterator[Row]:
        spells = (each for each in _spells(grid, columns, form, timezone) if BANDS[each[1]])
        for number, (row, band, start, end) in enumerate(spells, start=1):
            yield row, [f"lcl-{number:03}", _text(start), _text(end), *BANDS[band]]

    notes = grid.notes | {"form": "Low Carbon London price bands"}
    return replace(grid, headers=HEADERS, read=lambda: batches_of(events(), 5), notes=notes)


def _spells(
    grid: CellGrid, columns: list[int], form: Form, timezone: str
) -> Iterator[tuple[int, str, int, int]]:
    """Return the first row, band, start and end of each unbroken spell of one band."""
    spelling, _ = find_date_spelling(grid, columns[:1], form, timezone)
    spell = (0, "normal", 0, 0)
    for batch in grid.batches():
        times = spelling.read(batch.column(columns[0], "TariffDateTime"))
        bands = [tidy(band or "").lower() for band in as_text(batch.cells[columns[1]]).to_pylist()]
        for row, band, start in zip(batch.rows.tolist(), bands, times.values.tolist(), strict=True):
            if not band and not start:
                continue
            if band not in BANDS or start < max(spell[3], 1):
                raise RefusalError(
                    f"the band {quoted(band)} or its time cannot be used. "
                    "Each row needs High, Normal or Low, and a time later than the row above.",
                    row,
                )
            if band != spell[1] or start != spell[3]:
                yield spell
                spell = (row, band, start, start)
            spell = (*spell[:3], start + HALF_HOUR // MICROSECOND)
    yield spell


def _text(micros: int) -> str:
    return f"{EPOCH + micros * MICROSECOND:%Y-%m-%d %H:%M}"
