"""Load files, each whole or not at all."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from features.calendar import DAY
from pipelines.ingest.arrivals import Arrivals, CandidateFile, find_sources
from pipelines.ingest.conflicts import ParsedFile, keep_later_corrections, split_conflicting
from pipelines.ingest.meters import MeterCatalogue
from pipelines.ingest.parts import write_parts
from pipelines.ingest.read import form_for, read_file
from pipelines.ingest.result import IngestResult
from pipelines.ingest.scale import find_wrong_scale
from pipelines.ingest.terms import check_terms
from storage.erasures import drop_erased
from storage.errors import BadInputError
from storage.files import remove, scratch_folder
from storage.raw import QUARANTINE, Load, RawLake
from storage.settlements import settled_through
from storage.workspace import Workspace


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
    with workspace.lock("ingest"), scratch_folder(workspace.home / "scratch" / "ingest") as scratch:
        raw, forms, candidates = RawLake(workspace), workspace.settings.forms, []
        for source in sources:
            with result.noting_refusal():
                file_form = form_for(source.path, forms, form, dict(overrides or {}))
                candidates.append(CandidateFile.of(source, file_form))
        arrivals = Arrivals(workspace, raw, candidates, by_hand=by_hand)
        new: dict[tuple[str, str], ParsedFile] = {}
        meters = set(raw.meters()["unit_id"].to_pylist())
        for number, file in enumerate(candidates):
            with result.noting_refusal():
                if not again and (last := arrivals.repeated_load(file)):
                    result.repeats += 1
                    result.repeated.append((file.source.path, last))
                    result.unloaded += [file.source.path] * (last.id in arrivals.unloaded)
                    continue
                parsed = _read(workspace, file, scratch / f"{number}.parquet")
                _check_meter_keeps_its_id(parsed, meters)
                if new.setdefault((parsed.report.table, parsed.fingerprint), parsed) is not parsed:
                    result.repeats += 1
        for parsed in new.values():
            if earlier := arrivals.put_back.get(parsed.source.path):
                keep_later_corrections(raw, parsed, earlier)
        # Units go first, since they say how large a reading may be.
        units = [parsed for parsed in new.values() if parsed.report.table == "units"]
        others = [parsed for parsed in new.values() if parsed.report.table != "units"]
        for files in (units, others):
            _load_together(workspace, raw, files, result)
        arrivals.save(has_refusals=bool(result.refusals))
    return result


def _load_together(
    workspace: Workspace, raw: RawLake, files: list[ParsedFile], result: IngestResult
) -> None:
    """Append the files that pass the checks of scale and of conflicts, and refuse the others."""
    settings = workspace.settings
    catalogue = MeterCatalogue(raw, settings.units_per_shard)
    wrong = find_wrong_scale(files, catalogue, settings.quality.max_bad_meters_pct)
    wrong_paths = {each.path for each in wrong}
    agreed, disagreements = split_conflicting(
        [parsed for parsed in files if parsed.source.path not in wrong_paths]
    )
    result.wrong_scale += wrong
    result.refusals += [*map(str, wrong), *disagreements]
    result.rows_in += _rows(files)
    result.rows_refused += _rows(files) - _rows(agreed)
    for parsed in agreed:
        load = _append(workspace, raw, catalogue, parsed)
        result.loads.append(load)
        result.first_quarantined += _first_quarantined(raw, load)


def _rows(files: list[ParsedFile]) -> int:
    return sum(parsed.report.rows_kept + parsed.report.rows_quarantined for parsed in files)


def _read(workspace: Workspace, file: CandidateFile, out: Path) -> ParsedFile:
    path, table, timezone = file.source.path, file.source.table, workspace.settings.timezone
    report = read_file(path, out, table=table, timezone=timezone, form=file.form)
    check_terms(workspace.home, workspace.settings, report, out)
    drop_erased(workspace, out)
    return ParsedFile(file.source, file.form, file.fingerprint(report.uses_file_name), out, report)


def _check_meter_keeps_its_id(parsed: ParsedFile, meters: set[str]) -> None:
    """Refuse a file that gives a new id to a meter which was loaded under its name or its title."""
    if parsed.report.table != "readings" or not (earlier := parsed.report.other_ids & meters):
        return
    ids = pc.unique(pq.read_table(parsed.rows, columns=["unit_id"])["unit_id"]).drop_null().tolist()
    if ids and meters.isdisjoint(ids):
        raise BadInputError(
            f"{parsed.source.path} gives the id {ids[0]!r}, which is new, but there are readings "
            f"of {min(earlier)!r}, as the file is named. If they are one meter, keep its history "
            f"whole with --unit-id {min(earlier)}. If not, give --unit-id {ids[0]}, or name the "
            "column of ids with --set columns.unit_id=HEADER."
        )


def _first_quarantined(raw: RawLake, load: Load) -> list[str]:
    if not load.rows_quarantined:
        return []
    with pq.ParquetFile(raw.folder(load) / QUARANTINE) as file:
        (row,) = next(file.iter_batches(1)).to_pylist()
    more = f" (and {load.rows_quarantined - 1:,} more rows)" * (load.rows_quarantined > 1)
    return [f"{Path(load.source).name}, row {row['source_row']} quarantined{more}: {row['reason']}"]


def _append(workspace: Workspace, raw: RawLake, meters: MeterCatalogue, parsed: ParsedFile) -> Load:
    report, now = parsed.report, datetime.now(UTC)
    tomorrow = workspace.calendar.at(workspace.calendar.day_of(now) + DAY)
    with raw.appending(report.table) as folder:
        parts = write_parts(parsed.rows, folder, report.table, raw.next_id, meters, tomorrow)
        load = Load(
            id=raw.next_id,
            table=report.table,
            source=str(parsed.source.path),
            digest=parsed.fingerprint,
            loaded_at=now,
            rows_kept=sum(part.rows for part in parts),
            rows_quarantined=pq.read_metadata(folder / QUARANTINE).num_rows,
            assumptions=report.assumptions,
            is_simulated=parsed.source.is_simulated,
            parts=parts,
            columns=report.columns,
            settled_through=settled_through(workspace) if report.table == "units" else None,
        )
        load.save(folder)
    remove(parsed.rows)
    return load
