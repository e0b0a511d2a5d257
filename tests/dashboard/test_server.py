"""Who gets in, and what they can reach. Every server here listens on loopback."""

import http.client
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from halobpm import InputError
from halobpm_dashboard.server.access import Access
from serving import SERVE, serving, serving_forked
from support import CASES, ROOT

pytestmark = pytest.mark.slow

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "a" * 22 + "==",
}
PROCFILE = ["sh", "-c", "exec " + (ROOT / "Procfile").read_text().removeprefix("web:")]
ON_PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def ask(server, path="/", method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request(method, path, body, headers)
    response = connection.getresponse()
    response.text = response.read().decode(errors="replace")
    connection.close()
    return response


def sign_in(server, **headers):
    return ask(server, "/?top=2", "POST", "password=secret", **FORM, **headers).getheader("Set-Cookie")


@pytest.fixture(scope="module")
def server():
    with serving_forked(CASES / "three-bins.csv") as server:
        yield server


def test_a_loopback_server_refuses_a_foreign_host_or_origin(server):
    assert ask(server, Host=f"localhost:{server.port}").status == 200
    for host in ("example.org", f"127.0.0.1.example.org:{server.port}"):
        assert ask(server, Host=host).status == 403
        assert ask(server, "/ws", Host=host, Origin=f"http://{host}", **WEBSOCKET).status == 403
    assert ask(server, "/ws", Origin="http://example.org", **WEBSOCKET).status == 403


@pytest.mark.parametrize(
    "path",
    [
        "/metadata",
        "/autoload.js",
        "/components/panel.widgets/Button/x",
        "/static/js/../../x",
        "/static/js/%2e%2e/x",
    ],
)
def test_only_the_routes_that_the_page_needs_are_open(server, path):
    assert ask(server, path).status == 404


def test_a_visitor_can_name_neither_a_session_nor_an_inbox(server):
    assert ask(server, "/?bokeh-session-id=shared").status == 403
    assert ask(server, "/upload?token=guess&kind=run&name=a.csv", "POST", b"x").status == 403


@pytest.mark.parametrize(
    "details",
    [{"address": "0.0.0.0"}, {"address": ""}, {"address": "::"}, {"allowed_hosts": ("lab.example",)}],
)
def test_leaving_loopback_needs_a_password_or_a_choice(details):
    with pytest.raises(InputError, match=r"HALOBPM_PASSWORD.*--public"):
        Access(**details)
    assert Access(**details, password="secret").description == "with a password"
    assert "anyone" in Access(**details, public=True).description


def test_the_procfile_refuses_to_start_unprotected():
    refusal = subprocess.run(
        PROCFILE, env=ON_PATH | {"PORT": "0"}, capture_output=True, text=True, timeout=60
    )
    assert refusal.returncode == 2
    assert "'0.0.0.0' lets other machines see these runs" in refusal.stderr


def test_the_procfile_serves_on_its_port_behind_the_password():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = {"PORT": str(port), "HALOBPM_ADDRESS": "127.0.0.1", "HALOBPM_PASSWORD": "secret"}
    settings["HALOBPM_ARGS"] = "three-bins.csv --allow-host lab.example"
    with serving(command=PROCFILE, env=ON_PATH | settings, cwd=CASES) as server:
        assert server.port == port
        for response in (
            ask(server),
            ask(server, "/", "POST", "password=guess", **FORM),
            ask(server, Cookie=f"halobpm-{port}=guess"),
            ask(server, "/ws", **WEBSOCKET),
            ask(server, "/upload", "POST", b"x"),
        ):
            assert (response.status, response.getheader("Set-Cookie")) == (401, None)
        cookie = sign_in(server, Host="lab.example")
        assert re.search("HttpOnly.*SameSite=Lax", cookie)
        for host, status in (("lab.example", 200), ("other.example", 403)):
            assert ask(server, Cookie=cookie.partition(";")[0], Host=host).status == status


def test_a_taken_port_and_a_bad_file_get_one_message(server, tmp_path):
    for arguments, message in (
        ([CASES / "three-bins.csv", "--port", server.port], "Give another --address or --port."),
        ([CASES / "three-bins.csv", tmp_path / "absent.csv"], "absent.csv"),
        ([tmp_path], "holds no run"),
    ):
        refusal = subprocess.run([*SERVE, *map(str, arguments)], capture_output=True, text=True, timeout=60)
        assert (refusal.returncode, refusal.stderr.count("\n")) == (2, 1)
        assert message in refusal.stderr


def test_a_sign_in_outlasts_a_restart_on_another_port_behind_a_proxy():
    arguments = CASES / "three-bins.csv", "--allow-host", "lab.example"
    password = {"HALOBPM_PASSWORD": "secret"}
    with serving_forked(*arguments, env=password) as one, serving_forked(*arguments, env=password) as other:
        cookie = sign_in(one, Host="lab.example").partition(";")[0]
        assert ask(other, "/manual/tour", Cookie=cookie, Host="lab.example").status == 200
        assert ask(other, "/manual/tour", Host="lab.example").status == 401
        # Reached directly, two servers on one machine keep their cookies apart.
        assert sign_in(one).partition("=")[0] != sign_in(other).partition("=")[0]


_LOG_GUESSES = """
from halobpm_dashboard.server import gate
compare = gate.hmac.compare_digest
gate.hmac.compare_digest = lambda given, right: print("Judged", given, flush=True) or compare(given, right)
"""


def test_abandoned_guesses_hold_up_nobody_and_others_still_take_a_second_each():
    password = {"HALOBPM_PASSWORD": "secret"}
    with serving_forked(CASES / "three-bins.csv", env=password, prelude=_LOG_GUESSES) as server:
        connections = [http.client.HTTPConnection("127.0.0.1", server.port) for _ in range(15)]
        for connection in connections:
            connection.request("POST", "/", "password=abandoned", FORM)
        assert ask(server, "/alive").status == 204  # By now the guesses are in the queue.
        for connection in connections:
            connection.close()
        assert sign_in(server)
        assert 1 <= server.log().count("abandoned") < 8

        start = time.monotonic()
        with ThreadPoolExecutor(2) as pool:
            answers = list(pool.map(lambda _: ask(server, "/", "POST", "password=guess", **FORM), range(2)))
        assert [answer.status for answer in answers] == [401, 401]
        assert time.monotonic() - start > 1.9


_LOOK_AT_THE_PORT = """
import socket
from halobpm_dashboard.catalog.sources import Catalog
check = Catalog.check
Catalog.check = lambda catalog: (socket.create_connection(("127.0.0.1", {})).close(), check(catalog))
"""


def test_the_port_is_taken_before_the_runs_are_read():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with serving_forked(
        CASES / "three-bins.csv", "--port", port, prelude=_LOOK_AT_THE_PORT.format(port)
    ) as server:
        assert ask(server, "/alive").status == 204
