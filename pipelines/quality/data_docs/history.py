"""The stored results by run: their index, each run's page, and deleting them.

This reads the results as plain JSON, so that `tidy` and `erase` need not import the library.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, FileSystemLoader

from pipelines.quality.checks import CheckResult, check_result
from pipelines.quality.suites import FILES
from storage.files import is_on_store, remove, write_text
from storage.workspace import Workspace

RESULTS = "uncommitted/validations"
SITE = "uncommitted/data_docs/local_site"
TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class StoredResult:
    """One suite's result in one run. Its `key` is SUITE/RUN_NAME/RUN_TIME/BATCH.json."""

    root: Path
    key: Path

    @property
    def suite(self) -> str:
        return ".".join(self.key.parts[:-3])

    @property
    def run_name(self) -> str:
        return self.key.parts[-3]

    @cached_property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.key.parts[-2])

    @property
    def path(self) -> Path:
        return self.root / RESULTS / self.key

    @property
    def page(self) -> str:
        return f"validations/{self.key.with_suffix('.html').as_posix()}"

    @cached_property
    def checks(self) -> list[CheckResult]:
        try:
            results = json.loads(self.path.read_bytes())["results"]
            return [check_result(self.suite, result) for result in results]
        except (ValueError, KeyError):  # as when a run was killed while writing it
            return [CheckResult(self.suite, "The stored result can be read", False, "warning", "")]


def daily_run_name(run_id: str, day: date) -> str:
    """Return the name under which Data Docs keep a daily run's checks."""
    return f"{run_id}-for-{day}"


def run_url(workspace: Workspace, run_name: str) -> str:
    """Return the address of a run's page, while `flexcast up` is running."""
    return f"{workspace.settings.airflow_url}/data-docs/runs/{quote(run_name)}.html"


def write_history(root: Path, changed: Collection[str] | None = ()) -> None:
    """Write the index of the project in `root`, and the pages of the `changed` runs, or of all."""
    runs: dict[str, dict[datetime, list[StoredResult]]] = defaultdict(lambda: defaultdict(list))
    for result in sorted(_stored(root), key=lambda each: each.time, reverse=True):
        runs[result.run_name][result.time].append(result)
    for name in runs.keys() if changed is None else changed:
        page = root / SITE / "runs" / f"{name}.html"
        if name in runs:
            write_text(page, TEMPLATES.get_template("run.html").render(name=name, tries=runs[name]))
        else:
            remove(page)
    suites = sorted(path.stem for path in (root / SITE).glob("expectations/*.html"))
    index = TEMPLATES.get_template("index.html").render(runs=runs, suites=suites)
    write_text(root / SITE / "index.html", index)


def move_to_store(workspace: Workspace) -> None:
    """Move this machine's results and pages to any store, since the library writes to a disk."""
    own, shared = workspace.home / "gx", workspace.shared / "gx"
    if not is_on_store(store := shared):
        return
    with workspace.lock("quality"):
        names = {result.run_name for result in _stored(own)}
        for folder in (SITE, RESULTS):
            (store / folder).upload(own / folder)
        write_history(shared, names)
        for folder in (SITE, RESULTS):
            remove(own / folder)


def prune_data_docs(workspace: Workspace) -> int:
    """Delete the results that were made over `keep.results_days` ago. Return how many runs had."""
    oldest = datetime.now(UTC) - timedelta(workspace.settings.keep.results_days)
    with workspace.lock("quality"):
        return _delete(workspace.shared / "gx", lambda result: result.time < oldest)


def forget_units(workspace: Workspace, ids: Iterable[str]) -> None:
    """Delete the results that hold any of these ids. The caller must hold the `quality` lock.

    A refused file may be named after a home, and a user's own expectation may list ids.
    """
    quoted = [json.dumps(each) for each in ids]

    def holds_id(result: StoredResult) -> bool:
        stored = result.path.read_text(errors="replace")
        return any((text[1:-1] if result.suite == FILES else text) in stored for text in quoted)

    _delete(workspace.shared / "gx", holds_id)


def _stored(root: Path) -> list[StoredResult]:
    paths = sorted((root / RESULTS).glob("*/**/*/[0-9]*T*Z/*.json"))
    return [StoredResult(root, Path(path.relative_to(root / RESULTS))) for path in paths]


def _delete(root: Path, is_unwanted: Callable[[StoredResult], bool]) -> int:
    unwanted = list(filter(is_unwanted, _stored(root)))
    for result in unwanted:
        # The result goes last, so that a second attempt still finds its pages.
        remove(root / SITE / "runs" / f"{result.run_name}.html")
        for path in (root / SITE / result.page, result.path):
            remove(path)
            for folder in path.parents[:2]:
                if not any(folder.glob("*")):
                    remove(folder)
    if names := {result.run_name for result in unwanted}:
        write_history(root, names)
    return len(names)
