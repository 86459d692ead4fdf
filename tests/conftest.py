import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("FLEXCAST_REAL_DATA")


@pytest.fixture(autouse=True)
def _no_settings_from_the_shell(monkeypatch):
    for name in list(os.environ):
        if name.startswith("FLEXCAST_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA:
        pytest.skip("set FLEXCAST_REAL_DATA to the folder of real portfolios")
    return Path(REAL_DATA).resolve()
