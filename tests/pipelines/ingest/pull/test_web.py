import logging
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest
from pydantic import BaseModel

from pipelines.ingest.pull import web
from pipelines.ingest.pull.faults import PullError
from pipelines.ingest.pull.secrets import Secrets
from storage.settings.pulls import PullSettings
from tests.pipelines.ingest.pull.servers import KEY, Reply


class Answer(BaseModel):
    value: int


@pytest.fixture
def server(serve):
    return serve(lambda request: {"value": 7})


@pytest.fixture
def connected(server):
    """Gives a function that asks the server for its value, with a key."""
    with httpx.Client() as client:

        def connect(**limits):
            secrets = Secrets(lambda name: KEY + "\n")
            service = web.WebService(client, server.url, PullSettings(**limits), secrets)
            key = secrets.get("octopus", "a setting")
            return lambda: service.get("/", {"apikey": key}, Answer, key).value

        yield connect


def test_server_errors_are_retried_with_waits_that_double(server, connected, pauses):
    server.faults = [Reply(500), Reply(502, b"<html>"), Reply(503)]
    assert connected()() == 7
    assert [int(seconds) for seconds in pauses] == [2, 4, 8]


def test_a_reply_that_is_cut_short_is_asked_for_again(server, connected):
    server.faults = [Reply(200, b'{"val', {"Content-Length": "12"})]
    assert connected()() == 7


@pytest.mark.parametrize("form", ["seconds", "date", "unstated"])
def test_too_many_requests_waits_as_long_as_it_is_told(server, connected, pauses, form):
    when = format_datetime(datetime.now(UTC) + timedelta(seconds=91), usegmt=True)
    asked = {"seconds": "90", "date": when, "unstated": "soon"}[form]
    server.faults = [Reply(429, headers={"Retry-After": asked})]
    assert connected()() == 7
    assert pauses == [pytest.approx(60 if form == "unstated" else 90, abs=5)]


def test_a_service_that_wants_hours_of_quiet_is_asked_nothing_more(server, connected, pauses):
    server.faults = [Reply(429, headers={"Retry-After": "7200"})]
    ask = connected()
    for _ in range(2):
        with pytest.raises(PullError, match="too many requests"):
            ask()
    assert (len(server.requests), pauses) == (1, [])


def test_a_service_that_keeps_failing_is_given_up(server, connected):
    server.answer = lambda request: Reply(503)
    ask = connected(retries=1)
    for _ in range(10):
        with pytest.raises(PullError, match="HTTP 503"):
            ask()
    assert len(server.requests) == 2 * web.FAILURES_TO_GIVE_UP


def test_a_refusal_is_not_retried_and_gives_the_services_reason(server, connected):
    server.faults = [Reply(400, {"error": True, "reason": "Latitude must be\x1b in range"})]
    with pytest.raises(PullError, match=r"HTTP 400 \(Latitude must be in range\)"):
        connected()()
    assert len(server.requests) == 1


@pytest.mark.parametrize("gap_seconds", [0.02, 0.5])
def test_a_reply_that_stalls_or_trickles_times_out(server, connected, gap_seconds):
    server.faults = [Reply(body=(time.sleep(gap_seconds) or b" " for _ in range(100)))]
    with pytest.raises(PullError, match=r"no answer in 0\.2 s"):
        connected(timeout_seconds=0.2, retries=0)()


def test_an_oversized_reply_is_refused(server, connected, monkeypatch):
    monkeypatch.setattr(web, "MAX_REPLY_BYTES", 1 << 20)
    server.faults = [Reply(body=b" " * (2 << 20))]
    with pytest.raises(PullError, match="over 1 MB"):
        connected()()


@pytest.mark.parametrize("body", [b"<html>", {"value": KEY}, {}, [], b"[" * 5000])
def test_a_reply_of_another_shape_is_refused_without_being_quoted(server, connected, body):
    server.faults = [Reply(body=body)]
    with pytest.raises(PullError, match="not as documented") as raised:
        connected()()
    assert KEY not in str(raised.value)


def test_a_redirect_is_not_followed(server, serve, connected):
    elsewhere = serve(lambda request: {"value": 1})
    server.faults = [Reply(307, headers={"Location": elsewhere.url})]
    with pytest.raises(PullError, match="redirect"):
        connected()()
    assert elsewhere.requests == []


def test_a_key_reaches_no_log_or_error_even_when_the_service_repeats_it(server, connected, caplog):
    def echo(request):
        query = httpx.QueryParams(request.query)
        seen = f"{query['apikey']} {request.headers['Authorization']} {query}"
        return Reply(401, {"reason": seen}, {"X-Seen": seen})

    server.answer = echo
    logging.getLogger("httpx").setLevel(logging.NOTSET)
    with caplog.at_level(logging.DEBUG), pytest.raises(PullError) as raised:
        connected()()
    assert server.requests[0].query["apikey"] == KEY
    assert str(raised.value) == "HTTP 401 (*** Basic *** apikey=***). Check the key"
    assert "Zx9" not in caplog.text
