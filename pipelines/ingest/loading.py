"""Load files, each whole or not at all."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq

from pipelines.ingest.meters import Register
from pipelines.ingest.parts import write_parts
from pipelines.ingest.sources import Source, find_sources
from pipelines.read import Form, form_for, read_file
from storage.erasures import drop_erased
from storage.errors import BadInputError
from storage.files import remove
from storage.raw import MANIFEST, QUARANTINE, Load, RawLake
from storage.settlements import settled_through
from storage.workspace import Workspace

FILES_DESCRIBED = 20


@dataclass
class Ingested:
    loads: list[Load] = field(default_factory=list)
    repeats: int = 0
    passed_over: list[Path] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    first_quarantined: list[str] = field(default_factory=list)

    def summary(self) -> str:
        kept = sum(load.rows_kept for load in self.loads)
        quarantined = sum(load.rows_quarantined for load in self.loads)
        parts = [f"{len(self.loads)} new files, {kept:,} rows kept, {quarantined:,} quarantined"]
        if self.repeats:
            parts.append(f"{self.repeats} already loaded")
        if self.passed_over:
            names = ", ".join(path.name for path in self.passed_over[:5])
            parts.append(f"passed over, as not named after a table: {names}")
        return "; ".join(parts)

    def details(self) -> list[str]:
        """How each file was read, and why rows were quarantined."""
        lines = [load.summary() for load in self.loads[:FILES_DESCRIBED]]
        if more := self.loads[FILES_DESCRIBED:]:
            lines.append(f"and {len(more):,} more files; `flexcast read FILE` describes one")
        return lines + self.first_quarantined[:FILES_DESCRIBED]

    def raise_refusals(self) -> None:
        if self.refusals:
            raise BadInputError("\n".join(self.refusals))


def ingest(
    workspace: Workspace,
    paths: Iterable[Path],
    *,
    table: str | None = None,
    form: str | None = None,
    overrides: Mapping[str, str] | None = None,
    again: bool = False,
) -> Ingested:
    """Append each new file to the raw lake. One that is refused does not block the others."""
    sources, passed_over = find_sources(paths, table)
    result = Ingested(passed_over=passed_over)
    with workspace.lock("ingest"):
        raw, shard_size = RawLake(workspace), workspace.settings.units_per_shard
        register = Register(raw, shard_size)
        for source in sources:
            try:
                layout = form_for(
                    source.path, workspace.settings.forms, form, dict(overrides or {})
                )
                digest = _digest(source.path)
                if not again and _is_repeat(raw, source, layout, digest):
                    result.repeats += 1
                else:
                    _append(workspace, raw, register, source, layout, digest)
                    if raw.loads[-1].table == "units":
                        register = Register(raw, shard_size)  # its ceilings have changed
                    result.loads.append(raw.loads[-1])
                    result.first_quarantined += _first_quarantined(raw, raw.loads[-1])
            except BadInputError as error:
                result.refusals.append(str(error))
    return result


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise BadInputError(f"{path} cannot be opened: {error.strerror}.") from None


def _mark(digest: str, form: Form, name: str) -> str:
    """The bytes, then how they were read: the form, and the file's name if it gave the id."""
    reading = form.model_dump_json(exclude_defaults=True) + name
    return f"{digest}-{hashlib.sha256(reading.encode(errors='replace')).hexdigest()[:16]}"


def _is_repeat(raw: RawLake, source: Source, form: Form, digest: str) -> bool:
    """A file put back as it once was is a correction; a copy of an old file is a repeat."""
    marks = {_mark(digest, form, name) for name in ("", source.path.name)}
    loads = [load for load in raw.loads if source.table in (None, load.table)]
    if from_here := [load for load in loads if load.source == str(source.path)]:
        # Loading its folder with no options must not undo what the user once said of a file.
        is_unsaid = form == Form() and from_here[-1].digest.startswith(digest)
        return is_unsaid or from_here[-1].digest in marks
    return any(load.digest in marks for load in loads)


def _first_quarantined(raw: RawLake, load: Load) -> list[str]:
    if not load.rows_quarantined:
        return []
    with pq.ParquetFile(raw.folder(load) / QUARANTINE) as file:
        (row,) = next(file.iter_batches(1)).to_pylist()
    more = f" (and {load.rows_quarantined - 1:,} more rows)" * (load.rows_quarantined > 1)
    return [f"{Path(load.source).name}, row {row['source_row']} quarantined{more}: {row['reason']}"]


def _append(
    workspace: Workspace, raw: RawLake, register: Register, source: Source, form: Form, digest: str
) -> None:
    scratch = workspace.home / "scratch" / "ingest"
    remove(scratch)
    scratch.mkdir(parents=True)
    typed = scratch / "typed.parquet"
    try:
        report = read_file(
            source.path, typed, table=source.table, timezone=workspace.settings.timezone, form=form
        )
        drop_erased(workspace, typed)
        with raw.appending(report.table) as folder:
            written = write_parts(typed, folder, report.table, raw.next_id, register)
            load = Load(
                id=raw.next_id,
                table=report.table,
                source=str(source.path),
                digest=_mark(digest, form, source.path.name if report.uses_file_name else ""),
                loaded_at=datetime.now(UTC),
                rows_kept=written.rows_kept,
                rows_quarantined=written.rows_quarantined,
                assumptions=report.details(),
                is_simulated=source.is_simulated,
                parts=written.parts,
                columns=report.columns,
                settled_through=settled_through(workspace) if report.table == "units" else None,
            )
            (folder / MANIFEST).write_text(load.model_dump_json(indent=1), encoding="utf-8")
    finally:
        remove(scratch)
