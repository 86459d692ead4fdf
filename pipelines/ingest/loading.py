"""Load files, each whole or not at all."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.parquet as pq

from features.calendar import DAY
from pipelines.ingest.arrivals import Arrivals, CandidateFile, file_digest, find_sources
from pipelines.ingest.conflicts import ParsedFile, split_conflicting
from pipelines.ingest.meters import MeterCatalogue
from pipelines.ingest.parts import write_parts
from pipelines.ingest.read import form_for, read_file
from storage.erasures import drop_erased
from storage.errors import BadInputError
from storage.files import remove
from storage.raw import MANIFEST, QUARANTINE, Load, RawLake
from storage.settlements import settled_through
from storage.workspace import Workspace

FILES_DESCRIBED = 20


@dataclass
class IngestResult:
    """What became of each file that was offered."""

    loads: list[Load] = field(default_factory=list)
    repeats: int = 0
    unloaded: list[Path] = field(default_factory=list)
    passed_over: list[Path] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    first_quarantined: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """Return the counts of files and rows, as one line."""
        kept = sum(load.rows_kept for load in self.loads)
        quarantined = sum(load.rows_quarantined for load in self.loads)
        parts = [f"{len(self.loads)} new files, {kept:,} rows kept, {quarantined:,} quarantined"]
        if self.repeats:
            parts.append(f"{self.repeats} already loaded")
        if self.unloaded:
            names = ", ".join(path.name for path in self.unloaded[:5])
            parts.append(f"left out, as unloaded (`flexcast load FILE` brings one back): {names}")
        if self.passed_over:
            names = ", ".join(path.name for path in self.passed_over[:5])
            parts.append(f"passed over, as not named after a table: {names}")
        return "; ".join(parts)

    def details(self) -> list[str]:
        """Return lines that say how each file was read, and why rows were quarantined."""
        lines = [load.summary() for load in self.loads[:FILES_DESCRIBED]]
        if more := self.loads[FILES_DESCRIBED:]:
            lines.append(f"and {len(more):,} more files; `flexcast read FILE` describes one")
        return lines + self.first_quarantined[:FILES_DESCRIBED]

    @contextmanager
    def noting_refusal(self) -> Iterator[None]:
        """Record a file's refusal, and go on to the next file."""
        try:
            yield
        except BadInputError as error:
            self.refusals.append(str(error))

    def raise_refusals(self) -> None:
        """Raise BadInputError if any file was refused."""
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
    by_hand: bool = False,
) -> IngestResult:
    """Append each new file to the raw lake. One that is refused does not block the others.

    A file that is named `by_hand` is sent again, if it was unloaded or others have followed it.
    """
    sources, passed_over = find_sources(paths, table)
    result = IngestResult(passed_over=passed_over)
    scratch = workspace.home / "scratch" / "ingest"
    with workspace.lock("ingest"), ExitStack() as on_exit:
        remove(scratch)  # a load that was killed may have left it
        on_exit.callback(remove, scratch)
        raw, shard_size = RawLake(workspace), workspace.settings.units_per_shard
        forms, candidates = workspace.settings.forms, []
        for source in sources:
            with result.noting_refusal():
                file_form = form_for(source.path, forms, form, dict(overrides or {}))
                candidates.append(CandidateFile(source, file_form, file_digest(source.path)))
        arrivals = Arrivals(workspace, raw, candidates, by_hand=by_hand)
        new: dict[tuple[str, str], ParsedFile] = {}
        for number, file in enumerate(candidates):
            with result.noting_refusal():
                if not again and (last := arrivals.repeated_load(file)):
                    result.repeats += 1
                    result.unloaded += [file.source.path] * (last.id in arrivals.unloaded)
                    continue
                typed = _read(workspace, file, scratch / f"{number}.parquet")
                if new.setdefault((typed.report.table, typed.fingerprint), typed) is not typed:
                    result.repeats += 1
        agreed, disagreements = split_conflicting(list(new.values()), scratch)
        result.refusals += disagreements
        catalogue = MeterCatalogue(raw, shard_size)
        for typed in agreed:
            load = _append(workspace, raw, catalogue, typed)
            if load.table == "units":
                catalogue = MeterCatalogue(raw, shard_size)  # its ceilings have changed
            result.loads.append(load)
            result.first_quarantined += _first_quarantined(raw, load)
        arrivals.save()
    return result


def _read(workspace: Workspace, file: CandidateFile, out: Path) -> ParsedFile:
    path, table, timezone = file.source.path, file.source.table, workspace.settings.timezone
    report = read_file(path, out, table=table, timezone=timezone, form=file.form)
    drop_erased(workspace, out)
    return ParsedFile(file.source, file.fingerprint(report.uses_file_name), out, report)


def _first_quarantined(raw: RawLake, load: Load) -> list[str]:
    if not load.rows_quarantined:
        return []
    with pq.ParquetFile(raw.folder(load) / QUARANTINE) as file:
        (row,) = next(file.iter_batches(1)).to_pylist()
    more = f" (and {load.rows_quarantined - 1:,} more rows)" * (load.rows_quarantined > 1)
    return [f"{Path(load.source).name}, row {row['source_row']} quarantined{more}: {row['reason']}"]


def _append(workspace: Workspace, raw: RawLake, meters: MeterCatalogue, typed: ParsedFile) -> Load:
    report, now = typed.report, datetime.now(UTC)
    tomorrow = workspace.calendar.at(workspace.calendar.day_of(now) + DAY)
    with raw.appending(report.table) as folder:
        parts = write_parts(typed.rows, folder, report.table, raw.next_id, meters, tomorrow)
        load = Load(
            id=raw.next_id,
            table=report.table,
            source=str(typed.source.path),
            digest=typed.fingerprint,
            loaded_at=now,
            rows_kept=sum(part.rows for part in parts),
            rows_quarantined=pq.read_metadata(folder / QUARANTINE).num_rows,
            assumptions=report.details(),
            is_simulated=typed.source.is_simulated,
            parts=parts,
            columns=report.columns,
            settled_through=settled_through(workspace) if report.table == "units" else None,
        )
        (folder / MANIFEST).write_text(load.model_dump_json(indent=1), encoding="utf-8")
    remove(typed.rows)
    return raw.loads[-1]
