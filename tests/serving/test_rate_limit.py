import time
from types import SimpleNamespace

import pytest

from serving import access
from serving.errors import ApiError


def test_a_caller_is_told_when_to_return_and_others_are_not_held_up(monkeypatch):
    rate_limit, now = access.RateLimit(2), time.time()
    for caller in "aab":
        rate_limit.count(caller)
    with pytest.raises(ApiError) as raised:
        rate_limit.count("a")
    assert raised.value.status == 429
    wait_seconds = int(raised.value.headers["Retry-After"])
    assert 30 < wait_seconds <= 60
    monkeypatch.setattr(time, "time", lambda: now + 90)
    rate_limit.count("a")


def test_callers_with_no_key_cannot_fill_memory(monkeypatch):
    monkeypatch.setattr(access, "ADDRESS_COUNTERS", 5)
    app = SimpleNamespace(state=SimpleNamespace(rate_limit=access.RateLimit(1)))
    for number in range(100):
        client = SimpleNamespace(host=f"caller-{number}")
        with pytest.raises(ApiError):
            access.authenticate(
                SimpleNamespace(app=app, client=client, state=SimpleNamespace()), None
            )
    assert len(app.state.rate_limit.windows) <= 5
