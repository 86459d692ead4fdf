"""Load files, each whole or not at all."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from pipelines.ingest.meters import Meters
from pipelines.ingest.parts import write_parts
from pipelines.ingest.sources import Source, find_sources
from pipelines.read import Form, form_for, read_file
from storage.errors import BadInputError
from storage.files import remove
from storage.raw import MANIFEST, Load, RawLake
from storage.workspace import Workspace


@dataclass
class Ingested:
    loads: list[Load] = field(default_factory=list)
    repeats: int = 0
    passed_over: list[Path] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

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
        raw = RawLake(workspace)
        for source in sources:
            try:
                layout = form_for(
                    source.path, workspace.settings.forms, form, dict(overrides or {})
                )
                digest = _digest(source, layout)
                if not again and _is_repeat(raw, source, digest):
                    result.repeats += 1
                else:
                    _append(workspace, raw, source, layout, digest)
                    result.loads.append(raw.loads[-1])
            except BadInputError as error:
                result.refusals.append(str(error))
    return result


def _digest(source: Source, form: Form) -> str:
    """The same bytes read in another way are another load."""
    try:
        with source.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise BadInputError(f"{source.path} cannot be opened: {error.strerror}.") from None
    digest.update(form.model_dump_json(exclude_defaults=True).encode())
    return digest.hexdigest()


def _is_repeat(raw: RawLake, source: Source, digest: str) -> bool:
    """A file put back as it once was is a correction; a copy of an old file is a repeat."""
    from_here = [load for load in raw.loads if load.source == str(source.path)]
    if from_here:
        return from_here[-1].digest == digest
    # The name counts too: it may be all that says which meter a file belongs to.
    return any(
        load.digest == digest
        and source.table in (None, load.table)
        and (Path(load.source).name == source.path.name or not _is_named_by_file(load))
        for load in raw.loads
    )


def _is_named_by_file(load: Load) -> bool:
    return any(
        Path(load.source).name.partition(".")[0] in said for said in load.assumptions.values()
    )


def _append(workspace: Workspace, raw: RawLake, source: Source, form: Form, digest: str) -> None:
    scratch = workspace.home / "scratch" / "ingest"
    remove(scratch)
    scratch.mkdir(parents=True)
    typed = scratch / "typed.parquet"
    try:
        report = read_file(
            source.path, typed, table=source.table, timezone=workspace.settings.timezone, form=form
        )
        meters = Meters(raw, workspace.settings.units_per_shard)
        with raw.appending(report.table) as folder:
            written = write_parts(typed, folder, report.table, raw.next_id, meters)
            load = Load(
                id=raw.next_id,
                table=report.table,
                source=str(source.path),
                digest=digest,
                loaded_at=datetime.now(UTC),
                rows_kept=written.rows_kept,
                rows_quarantined=written.rows_quarantined,
                assumptions=report.details(),
                is_simulated=source.is_simulated,
                parts=written.parts,
            )
            (folder / MANIFEST).write_text(load.model_dump_json(indent=1), encoding="utf-8")
    finally:
        remove(scratch)
