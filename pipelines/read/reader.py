"""A file in the tables' own columns, typed and checked."""

from pathlib import Path

import duckdb

from pipelines.read.form import Form
from pipelines.read.report import ReadReport
from storage.errors import BadInputError
from storage.tables import TABLES

SUFFIXES = (".csv", ".parquet")
TYPES = {"text": "varchar", "number": "double", "whole": "integer", "instant": "timestamptz"}


def read_file(
    path: Path,
    out: Path,
    *,
    table: str | None,
    timezone: str,
    form: Form = Form(),  # noqa: B008
) -> ReadReport:
    db = duckdb.connect()
    db.execute("set timezone = ?", [timezone])
    is_parquet = path.suffix == ".parquet"
    rows = db.read_parquet(str(path)) if is_parquet else db.read_csv(str(path), all_varchar=True)
    name = table or (path.stem if path.stem in TABLES else "readings")
    values, faults = [], []
    for column in TABLES[name].columns:
        if column.is_required and column.name not in rows.columns:
            raise BadInputError(f"{path}: no column {column.name}. Add it.")
        cell = f'"{column.name}"' if column.name in rows.columns else "null"
        value = f"try_cast({cell} as {TYPES.get(column.kind, column.kind)})"
        values.append(f'{value} as "{column.name}"')
        if column.is_required:
            faults.append(f"when {value} is null then '{column.name} is missing or unreadable'")
    rows.select("*, concat_ws(',', *columns(*)) as line").select(
        f"{', '.join(values)}, row_number() over () + {int(not is_parquet)} as source_row, "
        f"case {' '.join(faults)} end as reason, "
        "if(reason is null, null, line) as raw"
    ).to_parquet(str(out))
    total, bad = db.read_parquet(str(out)).aggregate("count(*), count(reason)").fetchall()[0]
    return ReadReport(path, name, total - bad, bad, {"form": "long rows"})
