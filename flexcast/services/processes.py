"""Start servers as child processes, and leave none of them behind."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import httpx
import psutil

from storage.errors import BadInputError, FlexcastError

START_SECONDS = 240
STOP_SECONDS = 15
STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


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

    def start(self, name: str, command: list[str], environment: Mapping[str, str]) -> None:
        """Start a server in a session of its own, with its output in a log."""
        with (self.logs / f"{name}.log").open("wb") as file:
            self.started[name] = subprocess.Popen(
                command,
                env=environment,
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


def require_free(port: int, setting: str) -> None:
    """Raise an error, which names the setting, unless the port is free on loopback."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError as error:
            raise BadInputError(
                f"Port {port} cannot be used: {error.strerror}. "
                f"Choose another with FLEXCAST_{setting.upper()}."
            ) from None
