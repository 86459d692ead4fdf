import os
import ssl
from functools import partial

import httpx
import pytest

from pipelines.ingest.pull import faults
from pipelines.ingest.pull.services.neso import portal
from storage.workspace import Workspace
from tests.pipelines.ingest.pull.servers import Server


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds of each wait, none of which is really waited."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    waited = []
    for module in (faults, portal):
        monkeypatch.setattr(module, "sleep", waited.append)
    return waited


@pytest.fixture(autouse=True)
def _no_certificates_loaded(monkeypatch):
    # Every server here is plain HTTP, and loading the trust store costs 50 ms for each pull.
    trusts_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    monkeypatch.setattr(httpx, "Client", partial(httpx.Client, verify=trusts_nobody))


@pytest.fixture
def serve():
    servers = []

    def started(answer):
        servers.append(Server(answer))
        return servers[-1]

    yield started
    for server in servers:
        server.close()


@pytest.fixture
def configured(tmp_path):
    """A workspace with these settings, whose first pull reaches back 28 days."""

    def opened(settings):
        (tmp_path / "home").mkdir(exist_ok=True)
        (tmp_path / "home" / "flexcast.toml").write_text(f"history_days = 28\n{settings}")
        return Workspace.open(tmp_path / "home", create=True)

    return opened
