import contextlib
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.system.s3 import S3Server
from tests.system.servers import Postgres


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    server = S3Server(tmp_path_factory.mktemp("s3"))
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture
def postgres():
    """`postgres(password, port)` starts a server. Its own user cannot reach pytest's folders."""
    started = []
    with TemporaryDirectory() as folder:
        yield lambda *given: started.append(Postgres(Path(folder), *given)) or started[0]
        with contextlib.suppress(subprocess.CalledProcessError, IndexError):
            started[0].crash()
