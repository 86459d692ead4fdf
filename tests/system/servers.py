"""The services of docker-compose.yml, as plain processes on loopback."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from tests.support import free_port, wait_for

ROOT = Path(__file__).parents[2]
# PostgreSQL refuses to run as root.
AS_POSTGRES = {"user": "postgres", "cwd": "/"} if os.geteuid() == 0 else {}


class Postgres:
    def __init__(self, folder, password, port):
        self.folder, self.port = folder, port
        self.url = f"postgresql+psycopg://flexcast:{password}@127.0.0.1:{port}/flexcast"
        self.bin = max(Path("/usr/lib/postgresql").glob("*/bin"))
        (folder / "password").write_text(password)
        if AS_POSTGRES:
            shutil.chown(folder, "postgres")
        self._run(
            "initdb",
            "-U",
            "flexcast",
            "-A",
            "scram-sha-256",
            "--pwfile",
            folder / "password",
            "-E",
            "UTF8",
        )
        self.start()
        for name in ("flexcast", "airflow", "mlflow"):
            address = f"postgresql://flexcast:{password}@127.0.0.1:{port}/postgres"
            self._run("psql", address, "-c", f"create database {name}")

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -F"
        self._run("pg_ctl", "start", "-w", "-o", options, "-l", self.folder / "log")

    def crash(self):
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def _run(self, program, *arguments):
        environment = {"PGDATA": str(self.folder / "data"), "LC_ALL": "C"}
        subprocess.run([self.bin / program, *arguments], env=environment, check=True, **AS_POSTGRES)


def make_secrets(folder):
    """Run `make .env` in `folder`, and return all that the file then holds."""
    subprocess.run(["make", "-s", "-f", ROOT / "Makefile", ".env"], cwd=folder, check=True)
    return dict(line.split("=", 1) for line in (folder / ".env").read_text().splitlines())


def compose_config(folder):
    """What Compose makes of the file, given the `.env` in `folder`."""
    command = ["docker-compose", "-f", ROOT / "docker-compose.yml", "--project-directory", folder]
    return subprocess.run(
        [*command, "config", "--format", "json"],
        env={"PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
        check=False,
    )


class Cluster:
    """Each service's own command and environment, with only hosts, ports and folders changed.

    No two have the same workspace folder, and a worker has no volume in common with any other.
    """

    def __init__(self, folder, portfolio):
        self.folder, self.running = folder, {}
        self.ports = {usual: free_port() for usual in ("5432", "6379", "5000", "8080", "8000")}
        self.folders = {
            "/portfolio": portfolio,
            "/opt/flexcast": ROOT,
            "/etc": folder,
            "/tmp": folder,
        }
        config = json.loads(compose_config(folder).stdout)
        self.services = config["services"]
        users = config["configs"]["mlflow-users"]["content"]
        (folder / "mlflow-users.ini").write_text(self._here(users))

    def start(self, service, name=None, command=None):
        """Start a service, or another command as `docker compose exec` would."""
        described, name = self.services[service], name or service
        (disk := self.folder / name).mkdir(exist_ok=True)
        airflow = (disk if service == "worker" else self.folder) / "airflow-home"
        self.folders |= {"/data": disk, "/airflow": airflow}
        environment = {key: self._here(value) for key, value in described["environment"].items()}
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        own = {"PATH": path, "HOSTNAME": name, "HOME": str(self.folder)}
        with (self.folder / f"{name}.log").open("ab") as log:
            self.running[name] = subprocess.Popen(
                [self._here(word) for word in command or described["command"]],
                env=environment | own | {"PYTHONPATH": str(ROOT)},
                cwd=disk,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self.running[name]

    def kill(self, name):
        process = self.running.pop(name)
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [
                psutil.Process(process.pid),
                *psutil.Process(process.pid).children(recursive=True),
            ]
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.send_signal(signal.SIGKILL)
        process.wait()

    def wait_for(self, look, **options):
        def alive_and_look():
            for name, process in self.running.items():
                assert not process.poll(), (self.folder / f"{name}.log").read_text()[-3000:]
            return look()

        return wait_for(alive_and_look, **options)

    def url(self, usual_port):
        return f"http://127.0.0.1:{self.ports[usual_port]}"

    def _here(self, text):
        text = re.sub(
            r"\b(postgres|redis|mlflow|airflow|localhost)(?=:\d{4}\b)|0\.0\.0\.0", "127.0.0.1", text
        )
        text = re.sub(
            rf"(?:^|(?<=\.1:)|(?<=--port ))({'|'.join(self.ports)})\b",
            lambda m: str(self.ports[m[1]]),
            text,
        )
        text = re.sub(
            rf"(?<![^\s\"])({'|'.join(self.folders)})\b", lambda m: str(self.folders[m[1]]), text
        )
        return text.replace("$$", "$")
