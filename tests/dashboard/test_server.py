"""Who gets in, and what they can reach. Every server here listens on loopback."""

import http.client
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from halobpm import InputError
from halobpm_dashboard.server.access import Access
from serving import SERVE, serving
from support import CASES, ROOT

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


@pytest.fixture(scope="module")
def server():
    with serving(CASES / "three-bins.csv") as server:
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
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        for response in (
            ask(server),
            ask(server, "/", "POST", "password=guess", **form),
            ask(server, Cookie=f"halobpm-{port}=guess"),
            ask(server, "/ws", **WEBSOCKET),
            ask(server, "/upload", "POST", b"x"),
        ):
            assert (response.status, response.getheader("Set-Cookie")) == (401, None)
        cookie = ask(server, "/?top=2", "POST", "password=secret", **form).getheader("Set-Cookie")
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
