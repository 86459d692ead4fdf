"""A column for each meter, turned into a row for each reading."""

from dataclasses import replace

from pipelines.ingest.read.columns.names import METER_UNITS, key, meter_unit, rank
from pipelines.ingest.read.columns.wide import melted
from pipelines.ingest.read.files.grid import CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed
from pipelines.ingest.read.values.cells import distinct


def stack_meters(grid: CellGrid, form: Form) -> CellGrid:
    """Each column that is neither a time nor named in the form is a meter, with its id above."""
    named = {key(header) for header in form.columns.values()}
    kept = [
        at
        for at, header in enumerate(grid.headers)
        if key(header) in named or any(rank(header, role) for role in ("ts", "date", "period"))
    ]
    places = [
        at
        for at, header in enumerate(grid.headers)
        if at not in kept and (header or distinct(grid.sample.cells[at]))
    ]
    headers = [grid.headers[at] for at in places]
    ids = [_without_unit(header) for header in headers]
    units = {meter_unit(h) if h != name else None for h, name in zip(headers, ids, strict=True)}
    if not all(ids) or len(set(ids)) < len(ids) or len(units) != 1:
        raise RefusalError(
            f"each meter's column needs its own id, and all one unit, but it has {listed(headers)}."
            " Correct the header, or leave meters_in_columns out."
        )
    return replace(
        grid,
        headers=[*(grid.headers[at] for at in kept), "unit_id", f"value {units.pop() or ''}"],
        read=lambda: melted(grid, kept, ids, [places]),
        notes=grid.notes | {"form": f"a column for each of {len(ids):,} meters"},
    )


def _without_unit(header: str) -> str:
    """`Flat 2 (kWh)` is `Flat 2`."""
    name, _, unit = header.rpartition("(")
    return name.strip() if name and key(unit) in METER_UNITS else header
