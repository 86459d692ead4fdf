import json
import os
import ssl
import subprocess

import httpx
import pytest
import schemathesis
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, Phase, given, settings

from serving.server import create_app
from storage.workspace import Workspace
from tests.support import FLEXCAST, command, free_port, new_key, wait_for

pytestmark = pytest.mark.slow


def test_every_data_route_refuses_a_missing_expired_revoked_or_wrongly_scoped_key(home):
    api = TestClient(create_app(Workspace.open(home)))
    revoked = command("keys", "create", "gone", "--scope", "all", "--home", home).out.strip()
    command("keys", "revoke", "gone", "--home", home)
    unfit = {"metrics": new_key(home, "metrics"), "other": new_key(home, "payments")}
    bad = [None, "fxc_wrong", new_key(home, "all", days=0), revoked]
    paths = api.get("/openapi.json").json()["paths"]
    assert len(paths) > 25
    for path, methods in paths.items():
        for method in methods if path != "/health" else []:

            def status(key, method=method, path=path):
                headers = {"Authorization": f"Bearer {key}"} if key else {}
                return api.request(method, path, headers=headers, json={}).status_code

            assert [status(key) for key in bad] == [401] * 4, path
            if path != "/v1/key":
                assert status(unfit["other" if path == "/metrics" else "metrics"]) == 403, path


def test_a_rotated_key_ends_after_its_overlap_and_none_is_stored(home):
    def keys(*arguments):
        return command("keys", *arguments, "--home", home).out.strip()

    api = TestClient(create_app(Workspace.open(home)))
    made = [
        keys("create", "neso"),
        keys("rotate", "neso"),
        keys("rotate", "neso", "--overlap-hours", 1),
    ]
    codes = [
        api.get("/v1/assets", headers={"Authorization": f"Bearer {k}"}).status_code for k in made
    ]
    assert codes == [401, 200, 200]
    stored = b"".join(
        path.read_bytes() for path in [*home.glob("serving.db*"), home / "logs/access.log"]
    )
    assert not any(key.encode() in stored for key in made)
    last = json.loads((home / "logs/access.log").read_text().splitlines()[-1])
    assert (last["consumer"], last["route"], last["status"]) == ("neso", "/v1/assets", 200)


def test_rate_and_size_are_limited(client):
    os.environ.update(FLEXCAST_API__REQUESTS_PER_MINUTE="3", FLEXCAST_API__MAX_BODY_BYTES="1000")
    api = client()
    for body in (b" " * 2000, iter([b" " * 600] * 3)):
        assert api.post("/v1/flexibility", content=body).json()["error"]["code"] == "too_large"
    assert [api.get("/v1/key").status_code for _ in range(4)] == [200, 200, 200, 429]
    assert 1 <= int(api.get("/v1/key").headers["Retry-After"]) <= 60


def test_tls_is_a_setting(home):
    openssl = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=x"
    subprocess.run(
        [*openssl.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=home, check=True
    )
    with (home / "flexcast.toml").open("a") as file:
        file.write('[api]\ntls_certificate = "cert.pem"\ntls_key = "key.pem"\n')
    port, trusted = free_port(), ssl.create_default_context(cafile=home / "cert.pem")
    with subprocess.Popen([*FLEXCAST, "serve", "--home", home, "--port", str(port)]) as server:
        try:
            url = f"https://127.0.0.1:{port}/health"
            assert wait_for(lambda: httpx.get(url, verify=trusted, trust_env=False), 120).is_success
        finally:
            server.terminate()


def test_schemathesis_finds_no_server_error(home):
    os.environ["FLEXCAST_API__REQUESTS_PER_MINUTE"] = "100000"
    app, headers = (
        create_app(Workspace.open(home)),
        {"Authorization": f"Bearer {new_key(home, 'all')}"},
    )
    operations = [
        each.ok()
        for each in schemathesis.openapi.from_asgi("/openapi.json", app).get_all_operations()
    ]
    assert len(operations) > 25
    for operation in operations:
        cases = operation.as_strategy()
        # Each write to the books settles first, and so is slow.
        is_quick_write = operation.method.lower() == "post" and "/payments/" not in operation.path
        if operation.method.lower() == "post":
            cases |= operation.as_strategy(generation_mode=schemathesis.GenerationMode.NEGATIVE)

        @settings(
            max_examples=40 if is_quick_write else 6,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        )
        @given(cases)
        def holds(case):
            case.call_and_validate(headers=headers, checks=[schemathesis.checks.not_a_server_error])

        holds()
