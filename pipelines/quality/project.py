"""The workspace's Great Expectations project: a suite and a checkpoint for each table."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from pipelines.quality.suites import FILES, SUITES
from storage.errors import BadInputError, FlexcastError
from storage.workspace import Workspace

CONFIG = "great_expectations.yml"
SOURCE = "flexcast"
SITE = "local_site"
SITE_BUILDER = {
    "module_name": "pipelines.quality.data_docs.site",
    "class_name": "OfflineSiteBuilder",
}
# Rows are reported by their position, so that no home's id is stored with a result.
RESULT_FORMAT = {"result_format": "SUMMARY", "exclude_unexpected_values": True}


@cache
def great_expectations() -> Any:
    """Return the library, which is imported late because that takes seconds."""
    try:
        # It imports PySpark if that is installed, which warns about pandas.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            import great_expectations
    except SystemExit:
        # PySpark takes `python -c` for its own doctests, and would end it as if it had succeeded.
        raise FlexcastError(
            "PySpark cannot be imported under `python -c` without its optional packages. "
            "Run your code as a script, or `pip install 'pyspark[connect]'`."
        ) from None
    return great_expectations


@contextmanager
def open_project(workspace: Workspace) -> Iterator[Any]:
    """Yield the Data Context in `gx`, which is made on first use. Other runs wait meanwhile."""
    gx = great_expectations()
    from great_expectations.data_context.types.base import ProgressBarsConfig

    with workspace.lock("quality"):
        with naming_bad_file(workspace.home / "gx" / CONFIG):
            context = gx.get_context(mode="file", project_root_dir=workspace.home)
            context.variables.progress_bars = ProgressBarsConfig(globally=False)
            site = context.list_data_docs_sites().get(SITE)
            if site and site["class_name"] == "SiteBuilder":
                context.update_data_docs_site(SITE, dict(site) | SITE_BUILDER)
        yield context


@contextmanager
def naming_bad_file(path: Path) -> Iterator[None]:
    """Turn the library's many errors for a damaged file into one that names the file."""
    try:
        yield
    except (FlexcastError, OSError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        raise BadInputError(
            f"{path} cannot be used: {cause}. Correct it, or delete it to get flexcast's own again."
        ) from error


def suite_path(context: Any, name: str) -> Path:
    """Return the file that holds a suite."""
    return Path(context.root_directory, "expectations", f"{name}.json")


def checkpoint_for(context: Any, name: str) -> Any:
    """Return a table's checkpoint. A part that is missing is added, and no other is changed."""
    gx, root = great_expectations(), Path(context.root_directory)
    with naming_bad_file(suite_path(context, name)):
        suite = _suite(context, name)
    with naming_bad_file(root / CONFIG):
        batch = _batch_definition(context, name)
    with naming_bad_file(path := root / "validation_definitions" / f"{name}.json"):
        if not path.exists():
            context.validation_definitions.add(
                gx.ValidationDefinition(name=name, data=batch, suite=suite)
            )
        validation = context.validation_definitions.get(name)
    with naming_bad_file(path := root / "checkpoints" / f"{name}.json"):
        if not path.exists():
            shown = "SUMMARY" if name == FILES else RESULT_FORMAT
            context.checkpoints.add(
                gx.Checkpoint(name=name, validation_definitions=[validation], result_format=shown)
            )
        return context.checkpoints.get(name)


def _suite(context: Any, name: str) -> Any:
    gx, path = great_expectations(), suite_path(context, name)
    if not path.exists():
        expectations = [
            getattr(gx.expectations, check.expectation)(
                description=check.description, **check.arguments
            )
            for check in SUITES[name]
        ]
        context.suites.add(gx.ExpectationSuite(name=name, expectations=expectations))
    stored = json.loads(path.read_bytes())
    if not isinstance(stored, dict) or stored.get("name") != name or not stored.get("id"):
        raise ValueError(f'it needs an "id", and the "name" "{name}"')
    suite = context.suites.get(name)
    # The library passes over some expectations that it cannot read.
    if skipped := len(stored.get("expectations") or []) - len(suite.expectations):
        raise ValueError(f"{skipped} of its expectations cannot be read")
    return suite


def _batch_definition(context: Any, name: str) -> Any:
    sources = context.data_sources
    source = sources.get(SOURCE) if SOURCE in sources.all() else sources.add_pandas(SOURCE)
    if name not in source.get_asset_names():
        source.add_dataframe_asset(name)
    if not (asset := source.get_asset(name)).batch_definitions:
        asset.add_batch_definition_whole_dataframe("run")
    return asset.get_batch_definition("run")
