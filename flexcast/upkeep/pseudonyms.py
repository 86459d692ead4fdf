"""What must outlive an erased home, kept under a name that says nothing of it.

Its money stays, or invoiced totals would change. So does the fact that somebody answered an
invitation, or an event that only that home opted into would seem to be everyone's.
"""

import json
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.settle.payments.payment_runs import billing_text
from storage.books import BILLING
from storage.erasures import drop_units, pseudonyms
from storage.files import atomic_write, write_text
from storage.seals import SEAL, digest_of
from storage.workspace import Workspace

ANSWERS = ("raw/participation/*/*.parquet", "marts/builds/*/participation/*.parquet")
SEALED = ("books/*/[0-9]*", "settlements/*/*/parts/[!.]*")
FREE_TEXT = ("note", "cause", "causes")
Pseudonyms = dict[str, dict[str, str]]  # for each column, the pseudonym of each id


def keep_under_pseudonyms(
    workspace: Workspace, unit_ids: list[str], customer_ids: list[str], redact: Callable[[str], str]
) -> int:
    """Replace the ids in the rows that must stay, and return the number renamed or dropped."""
    names = {
        "unit_id": pseudonyms(workspace, unit_ids),
        "customer_id": pseudonyms(workspace, customer_ids),
    }
    rows = 0
    for path in (path for pattern in ANSWERS for path in workspace.lake.glob(pattern)):
        rows += 0 if path.name == "quarantine.parquet" else _rename(path, names, redact)
    for folder in (path for pattern in SEALED for path in workspace.lake.glob(pattern)):
        rows += _rename_in_sealed(folder, names, redact)
    return rows


def _rename_in_sealed(folder: Path, names: Pseudonyms, redact: Callable[[str], str]) -> int:
    """Rename in a sealed folder. Only sound files are sealed again, so that no damage is hidden."""
    marker, rows = folder / ".erasing", 0
    sealed = json.loads((folder / SEAL).read_bytes()) if (folder / SEAL).exists() else {}
    if not marker.exists():  # it tells an attempt that was cut short which files were sound
        present = [name for name in sealed if (folder / name).exists()]
        sound = [name for name in present if digest_of(folder / name) == sealed[name]]
        write_text(marker, json.dumps(sound))
    for path in folder.glob("[!.]*.parquet"):
        if path.stem == "half_hours":
            rows += drop_units(path, list(names["unit_id"]))
        else:
            rows += _rename(path, names, redact)
    if (folder / BILLING).exists():
        lines = pq.read_table(folder / "lines.parquet").to_pandas()
        write_text(folder / BILLING, billing_text(lines))
    digests = {name: digest_of(folder / name) for name in json.loads(marker.read_bytes())}
    if sealed | digests != sealed:
        write_text(folder / SEAL, json.dumps(sealed | digests, indent=1))
    marker.unlink()
    return rows


def _rename(path: Path, names: Pseudonyms, redact: Callable[[str], str]) -> int:
    rows = pq.ParquetFile(path).read()
    is_renamed = pa.repeat(False, len(rows))
    for column in {*names, *FREE_TEXT} & set(rows.column_names):
        texts = rows[column]
        if (new := names.get(column)) is None:
            new = {text: redact(text) for text in pc.unique(texts).drop_null().to_pylist()}
        new = {old: text for old, text in new.items() if text != old}
        at = pc.index_in(texts, pa.array(list(new), texts.type))
        renamed = pc.coalesce(pa.array(list(new.values()), texts.type).take(at), texts)
        rows = rows.set_column(rows.column_names.index(column), rows.field(column), renamed)
        is_renamed = pc.or_(is_renamed, pc.is_valid(at))
    if count := pc.sum(is_renamed, min_count=0).as_py():
        with atomic_write(path) as draft:
            pq.write_table(rows, draft, compression="zstd")
    return int(count)
