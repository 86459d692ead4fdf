"""`flexcast up`: the API, Airflow and MLflow as child processes, none of which is left behind."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Self

import httpx
import psutil
from filelock import Timeout

from flexcast.services.airflow import admin_password, airflow_environment, load_dags
from flexcast.services.embedded import output_sent_to
from flexcast.services.pauses import paused_dags, undo_abandoned_pauses
from pipelines.transform.development import write_docs
from pipelines.transform.project import user_files
from storage.errors import BadInputError, FlexcastError
from storage.marts import current_version
from storage.registry import Registry
from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.tracking import tracking_uri
from storage.workspace import Workspace

START_SECONDS = 240
STOP_SECONDS = 15
DOCS_SECONDS = 20
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
SESSION_KEY = "flexcast-up"
PYTHON_MODULE = sys.executable, "-P", "-m"
# Each task is a fork of the scheduler, and would spend seconds on imports of its own.
PRELOADED_AIRFLOW = "import pipelines.preload; from airflow.__main__ import main; main()"


class Servers:
    """Servers that are stopped, with all their descendants, when the `with` block ends."""

    def __init__(self, logs: Path) -> None:
        self.logs = logs
        self.started: dict[str, subprocess.Popen[bytes]] = {}
        self.descendants: set[psutil.Process] = set()

    def __enter__(self) -> Self:
        self.logs.mkdir(parents=True, exist_ok=True)
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        return self

    def __exit__(self, *exception: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        self._note_descendants()
        for server in self.started.values():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)
        _, stubborn = psutil.wait_procs(self.descendants, STOP_SECONDS)
        for process in stubborn:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(stubborn, STOP_SECONDS)

    def start(self, name: str, command: list[str], **variables: str) -> None:
        """Start a server in a session of its own, with its output in a log."""
        with (self.logs / f"{name}.log").open("ab") as file:
            file.truncate(0)  # appended to, so that `erase` can rewrite it in place
            self.started[name] = subprocess.Popen(
                command,
                env=os.environ | variables,
                cwd=self.logs,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    def wait_until_serving(self, url: str) -> None:
        """Wait until a request to `url` succeeds."""
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline:
            self.check()
            with contextlib.suppress(httpx.TransportError):
                if httpx.get(url, trust_env=False).is_success:
                    return
            time.sleep(0.5)
        raise FlexcastError(
            f"{url} did not answer in {START_SECONDS} s. See the logs in {self.logs}."
        )

    def check(self) -> None:
        """Raise an error if any server has stopped."""
        self._note_descendants()
        for name, server in self.started.items():
            if server.poll() is not None:
                raise FlexcastError(f"{name} stopped. Its log is {self.logs / name}.log.")

    def _note_descendants(self) -> None:
        # Kept, because the children of a server that dies can no longer be traced to us.
        living = {process for process in self.descendants if process.is_running()}
        self.descendants = living | set(psutil.Process().children(recursive=True))


def _require_free(port: int, setting: str) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise BadInputError(
                f"Port {port} cannot be used: {error.strerror}. "
                f"Choose another with FLEXCAST_{setting.upper()}."
            ) from None


def serve_until_interrupted(workspace: Workspace) -> None:
    """Start the servers, print their logins, and watch them until Ctrl-C or until one stops."""
    settings = workspace.settings
    try:
        lock = workspace.file_lock("up").acquire(blocking=False)
    except Timeout:
        raise BadInputError(f"`flexcast up` is already running on {workspace.home}.") from None
    _require_free(settings.airflow_port, "airflow_port")
    _require_free(settings.mlflow_port, "mlflow_port")
    _require_free(settings.api.port, "api__port")
    api_url = f"{settings.api.scheme}://{settings.api.host}:{settings.api.port}"
    print(f"Starting on {workspace.home}, which takes about half a minute.", file=sys.stderr)
    with (
        lock,
        contextlib.suppress(KeyboardInterrupt),
        airflow_environment(workspace),
        Servers(workspace.home / "logs") as servers,
    ):
        _start_mlflow(workspace, servers)
        servers.start("api", [*PYTHON_MODULE, "flexcast", "serve"])
        password = admin_password(workspace)
        dag_ids = _start_airflow(workspace, servers)
        servers.wait_until_serving(f"http://127.0.0.1:{settings.mlflow_port}/health")
        print(f"Airflow  {settings.airflow_url}  user admin, password {password}")
        print(f"MLflow   {Registry(workspace).runs_url()}")
        print(f"flexcast {api_url}  key {_session_key(workspace)}")
        print("Data Docs and dbt's docs are in Airflow's menu.")
        paused = ", ".join(sorted(paused_dags(dag_ids))) or "none"
        print(f"The DAGs run on their schedules, except those that are paused: {paused}.")
        print("Ctrl-C stops everything.", flush=True)
        threading.Thread(target=_keep_dbt_docs, args=[workspace], daemon=True).start()
        while True:
            servers.check()
            with contextlib.suppress(Exception):  # a database that is away is tried again
                undo_abandoned_pauses(workspace)
            time.sleep(1)


def _session_key(workspace: Workspace) -> str:
    """Return a key for the dashboard that lasts a day, or until the next start."""
    keys = Keys(ServingDatabase(workspace))
    with contextlib.suppress(BadInputError):
        keys.revoke(SESSION_KEY)
    return keys.create(SESSION_KEY, ["all"], days=1)


def _keep_dbt_docs(workspace: Workspace) -> None:
    """Write dbt's docs once there are marts, and again whenever the user's own models change."""
    described = None
    while True:
        with contextlib.suppress(FlexcastError, OSError):
            files = {path: path.stat().st_mtime for path in user_files(workspace)}
            if files != described and current_version(workspace):
                described = files
                write_docs(workspace)
        time.sleep(DOCS_SECONDS)


def _start_airflow(workspace: Workspace, servers: Servers) -> list[str]:
    """Start Airflow's three processes, and return the DAGs' ids."""
    # This also works out each DAG's next run afresh, before the scheduler can see a stale one.
    with output_sent_to(servers.logs / "airflow-setup.log"):
        dag_ids = list(load_dags(workspace))
        undo_abandoned_pauses(workspace)
    servers.start("airflow-api", [*PYTHON_MODULE, "airflow", "api-server"])
    servers.start("airflow-dags", [*PYTHON_MODULE, "airflow", "dag-processor"])
    # A run may be due at once, and its first task dies if it cannot report to the API.
    port = workspace.settings.airflow_port
    servers.wait_until_serving(f"http://127.0.0.1:{port}/execution/health")
    # The log server would listen on every interface.
    scheduler = [sys.executable, "-P", "-c", PRELOADED_AIRFLOW, "scheduler", "--skip-serve-logs"]
    servers.start("airflow-scheduler", scheduler)
    return dag_ids


def _start_mlflow(workspace: Workspace, servers: Servers) -> None:
    Registry(workspace)  # makes MLflow's tables, under the lock that runs take
    command = [
        *(*PYTHON_MODULE, "mlflow", "server", "--workers", "1"),
        *("--host", "127.0.0.1", "--port", str(workspace.settings.mlflow_port)),
        *("--backend-store-uri", tracking_uri(workspace)),
        *("--artifacts-destination", str(workspace.shared / "mlflow" / "artifacts")),
    ]
    servers.start("mlflow", command, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
