"""The API's latency on loopback, with 8 clients, while the daily job runs and publishes again.

python -m benchmarks.api WORKSPACE    # with a day published, such as the demo's
"""

import json
import os
import random
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path

import pandas as pd
import typer

from features.calendar import HOUR
from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

FLEXCAST = [sys.executable, "-m", "flexcast"]


def main(home: Path, clients: int = 8, pause_seconds: float = 0, new_events: bool = False) -> None:
    """Print each route's latency in ms, and whether any answer failed or mixed two runs.

    Each client asks for demand and for flexibility in turn, pausing after each answer.
    The server caches its last few answers. With `new_events`, no request can use one.
    """
    serving = ServingDatabase(Workspace.open(home))
    day = max(serving.published())
    terms = serving.read("scenarios", day).query("refusal.isna()").iloc[0]
    hours = (terms["end"] - terms["start"]) / HOUR
    event = {
        "start": terms["start"].isoformat(),
        "duration_hours": hours,
        "direction": terms["direction"],
    }
    key = Keys(serving).create(f"benchmark-{time.time():.0f}", ["aggregates", "flexibility"], 0.1)
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def client(run: subprocess.Popen[bytes]) -> list[tuple[str, float, int, int, str]]:
        connection, found = HTTPConnection("127.0.0.1", port), []
        while run.poll() is None:
            price = {"price_per_kwh": random.uniform(0.95, 1) * terms["price_per_kwh"]}
            for method, path, body in (
                ("GET", "/v1/demand", None),
                ("POST", "/v1/flexibility", json.dumps(event | price if new_events else event)),
            ):
                began = time.perf_counter()
                connection.request(method, path, body, headers)
                answer = connection.getresponse()
                text, ms = answer.read(), 1000 * (time.perf_counter() - began)
                # Every row names its run, and so does the answer as a whole, at its end.
                run_id = text.rpartition(b'"run_id": "')[2].partition(b'"')[0]
                others = text.count(b'"run_id":') - text.count(run_id)
                found.append((path, ms, answer.status, others, run_id.decode()))
                time.sleep(pause_seconds)
        return found

    environment = os.environ | {
        "FLEXCAST_HOME": str(home),
        "FLEXCAST_API__REQUESTS_PER_MINUTE": "1000000",
    }
    with subprocess.Popen([*FLEXCAST, "serve", "--port", str(port)], env=environment) as server:
        try:
            while server.poll() is None and socket.socket().connect_ex(("127.0.0.1", port)):
                time.sleep(0.2)
            job = [*FLEXCAST, "run", "--date", str(day)]
            with (
                subprocess.Popen(job, env=environment, stderr=subprocess.DEVNULL) as run,
                ThreadPoolExecutor(clients) as pool,
            ):
                calls = [call for found in pool.map(client, [run] * clients) for call in found]
        finally:
            server.terminate()
    rows = pd.DataFrame(calls, columns=["route", "ms", "status", "others", "run_id"])
    print(rows.groupby("route")["ms"].describe(percentiles=[0.5, 0.95]).round(1).to_string())
    print(
        f"errors: {(rows['status'] != 200).sum()}; mixed runs: {(rows['others'] > 0).sum()}; "
        f"runs served: {rows['run_id'].nunique()}; the job exited with {run.returncode}"
    )


if __name__ == "__main__":
    typer.run(main)
