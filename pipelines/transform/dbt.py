"""Run dbt in a project folder, and report what became of each model and test."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from pipelines.process import OBJECTS_BETWEEN_COLLECTIONS
from pipelines.transform.project import PACKAGE, USER_FOLDER
from storage.errors import BadInputError, FlexcastError
from storage.files import atomic_write, remove, write_text
from storage.runs import detail
from storage.workspace import Workspace

COMMAND = [
    *(sys.executable, "-P", "-c"),
    f"import gc; gc.set_threshold({OBJECTS_BETWEEN_COLLECTIONS}); "
    "from dbt.cli.main import cli; cli(prog_name='flexcast dbt')",
]
PARSE, RESULTS = "target/partial_parse.msgpack", "target/run_results.json"
KINDS = ("model", "seed", "test", "unit_test")
FAILURES = ("error", "fail")


class BrokenFeatureError(BadInputError):
    """One of the workspace's own dbt files cannot be built, or fails a test."""


@dataclass(frozen=True)
class NodeResult:
    """What became of one model, seed or test in a build."""

    name: str
    kind: str  # one of KINDS
    status: str  # success, pass, warn, fail, error or skipped
    seconds: float
    model: str | None = None  # the one that a test is on
    failing_rows: int = 0


def environment(engine: str = "duckdb") -> dict[str, str]:
    """Return dbt's environment. A user's variables for another project must not steer this one."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DBT_")}
    return {"SPARK_LOCAL_IP": "127.0.0.1", "DBT_TARGET": engine} | kept


def run_dbt(workspace: Workspace, folder: Path, *arguments: str, engine: str = "duckdb") -> None:
    """Run a dbt command on the project in `folder`, and raise an error if it fails.

    dbt gets a process of its own. It needs its own working directory and environment, and holds its
    memory and DuckDB's locks until it exits. `multiprocessing` cannot start one from a daemonic
    worker.
    """
    if engine == "spark" and not (find_spec("pyspark") and find_spec("dbt.adapters.spark")):
        raise BadInputError('Setting engine is spark, which needs `pip install ".[spark]"`.')
    has_package, logs = (folder / "dbt_packages").exists(), workspace.home / "warehouse" / "logs"
    last_parse = workspace.home / "warehouse" / f"{PACKAGE if has_package else engine}.msgpack"
    remove(folder / RESULTS)
    # A parse holds each seed's absolute path, which was in a folder that has gone.
    if last_parse.exists() and not any(folder.glob("dbt_packages/*/seeds")):
        (folder / "target").mkdir(exist_ok=True)
        shutil.copyfile(last_parse, folder / PARSE)
    command = [
        *(*COMMAND, *arguments, "--log-path", str(logs)),
        *("--no-use-colors", "--no-version-check", "--log-level-file", "info"),
    ]
    done = subprocess.run(
        command, cwd=folder, env=environment(engine), capture_output=True, text=True, check=False
    )
    if (folder / PARSE).exists():
        with atomic_write(last_parse) as draft:
            shutil.copyfile(folder / PARSE, draft)
    if done.returncode == -signal.SIGKILL:
        raise MemoryError("dbt was killed, as Linux does to the largest process when memory ends.")
    if done.returncode and has_package:
        raise BrokenFeatureError(_cause(workspace, folder, done.stdout + done.stderr))
    if done.returncode:
        last_lines = "\n".join((done.stdout + done.stderr).strip().splitlines()[-20:])
        raise FlexcastError(
            f"dbt failed, so the marts stay as they were. Its log is in {logs}.\n{last_lines}"
        )


def record_results(workspace: Workspace, folder: Path) -> None:
    """Log each node of the build in `folder`, and add them to `last_results`."""
    results = {(each.kind, each.name): each for each in last_results(workspace)}
    for result, node in _nodes_run(folder):
        kind, parents = node["resource_type"], node["depends_on"].get("nodes") or [""]
        tested = (node.get("attached_node") or parents[0]).rpartition(".")[2]
        new = NodeResult(
            name=node["name"],
            kind=kind,
            status=result["status"],
            seconds=result["execution_time"],
            model=tested or None if kind.endswith("test") else None,
            failing_rows=result["failures"] or 0,
        )
        rows = f", {new.failing_rows:,} rows failing" if kind == "test" else ""
        detail.info("dbt %s %s: %s in %.2f s%s", kind, new.name, new.status, new.seconds, rows)
        earlier = results.get((kind, new.name))  # a large build runs in batches
        results[kind, new.name] = replace(
            new, seconds=new.seconds + (earlier.seconds if earlier else 0)
        )
    write_text(_results_path(workspace), json.dumps([vars(each) for each in results.values()]))


def forget_results(workspace: Workspace) -> None:
    """Empty `last_results`, as a new build begins."""
    remove(_results_path(workspace))


def last_results(workspace: Workspace) -> list[NodeResult]:
    """Return the result of each model and test in the latest build, whether or not it passed."""
    path = _results_path(workspace)
    return TypeAdapter(list[NodeResult]).validate_json(path.read_bytes()) if path.exists() else []


def _results_path(workspace: Workspace) -> Path:
    return workspace.shared / "warehouse" / "results.json"


def _nodes_run(folder: Path) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Return each entry of dbt's `run_results.json` for the `KINDS`, with its node."""
    if not (path := folder / RESULTS).exists():
        return []
    manifest = json.loads(path.with_name("manifest.json").read_bytes())
    nodes = manifest["nodes"] | manifest["unit_tests"]
    results = json.loads(path.read_bytes())["results"]
    found = ((result, nodes.get(result["unique_id"])) for result in results)
    return [(result, node) for result, node in found if node and node["resource_type"] in KINDS]


def _cause(workspace: Workspace, folder: Path, output: str) -> str:
    """Return the user's file that failed first and why, without dbt's trace of macros."""
    root = workspace.home / USER_FOLDER
    for result, node in _nodes_run(folder):
        if result["status"] in FAILURES:
            place = f"{root / node['original_file_path']} ({node['resource_type']} {node['name']})"
            text = re.sub(r"\A.* Error in .*\n", "", result["message"] or "")
            break
    else:  # the project could not be parsed, and dbt's message names the file
        place, text = str(root), output.rpartition("Encountered an error:")[2]
    lines = [line.strip() for line in text.splitlines()]
    cause = " ".join(line for line in lines if line and not line.startswith(("> ", "^")))
    return f"{place}: {cause[:1000]}\nMend or remove it. `flexcast dbt build` tries it out."
