"""Smoke tests in Safari's engine, by WebDriver, and behind nginx as the manual sets it up."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from playwright.sync_api import expect

from halobpm import analyze
from serving import serving_forked
from support import CASES, ROOT

WEBKIT, XVFB = shutil.which("WebKitWebDriver"), shutil.which("xvfb-run")
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
_UNTIL = "const done = arguments[0], look = () => (%s) ? done(true) : setTimeout(look, 50); look()"
_AROUND_THE_LOCATION = """daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
    access_log off; client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .;
    scgi_temp_path .; server {{ listen 127.0.0.1:{port}; {location} }}
}}"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def listening(port, *command, **environment):
    """Runs a program from when it has taken its port, and then ends it with all that it has started."""
    with subprocess.Popen(command, env=os.environ | environment, start_new_session=True) as process:
        try:
            while True:
                assert process.poll() is None
                with socket.socket() as probe:
                    if not probe.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.05)
            yield
        finally:
            os.killpg(process.pid, signal.SIGTERM)


@pytest.mark.skipif(not (WEBKIT and XVFB), reason="needs Debian's webkit2gtk-driver, xvfb and xauth")
def test_in_webkit_the_page_draws_answers_a_switch_and_goes_back(case_url, tmp_path):
    port, whole = free_port(), analyze(CASES / "narrow.csv")
    base = f"http://127.0.0.1:{port}/session"

    def ask(path, **given):
        with build_opener(ProxyHandler({})).open(
            Request(base + path, json.dumps(given).encode()), timeout=120
        ) as reply:
            return json.load(reply)["value"]

    def until(condition):
        ask("/execute/async", script=_UNTIL % condition, args=[])

    def shows(analysis):
        limit = f"{analysis.limit.bpm / 0.97:.3f} × KSVZ"
        until(f"document.querySelector('.headline-bpm').textContent === '{limit}'")

    with listening(port, XVFB, "-a", WEBKIT, f"--port={port}", "--host=127.0.0.1", HOME=str(tmp_path)):
        base += "/" + ask("", capabilities={"alwaysMatch": {"timeouts": {"script": 60_000}}})["sessionId"]
        ask("/url", url=case_url("narrow.csv"))
        until("document.body.dataset.ready && Bokeh.documents[0].is_idle")
        until("Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name('heatmap')).frame.bbox.height > 200")
        ask("/execute/sync", script="document.querySelector('td [role=switch]').click()", args=[])
        shows(whole.replace(reset_top=1))
        until("location.search.includes('reset=')")
        ask("/execute/sync", script="history.back()", args=[])
        shows(whole)


@pytest.mark.skipif(not NGINX, reason="nginx is not installed")
def test_behind_the_manuals_nginx_a_visitor_signs_in_switches_and_uploads(visit, tmp_path):
    location = re.search(r"(?s)```nginx(.*?)```", (ROOT / "docs" / "hosting.md").read_text(encoding="utf-8"))[
        1
    ]
    port, password = free_port(), {"HALOBPM_PASSWORD": "a long phrase"}
    with serving_forked(CASES / "narrow.csv", "--allow-host", "bpm.example.org", env=password) as server:
        location = location.replace(":5006", f":{server.port}")
        (tmp_path / "nginx.conf").write_text(_AROUND_THE_LOCATION.format(port=port, location=location))
        with listening(port, NGINX, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"):
            viewer = visit()
            viewer.page.goto(f"http://127.0.0.1:{port}/?expected=0&level=0.2")
            viewer.page.get_by_label("Password").fill(password["HALOBPM_PASSWORD"])
            viewer.page.get_by_role("button", name="Sign in").click()
            viewer.ready().control("Count candidate 1").uncheck()
            viewer.shows(analyze(CASES / "narrow.csv", level=0.2, reset_top=1))
            viewer.page.set_input_files("#upload-run", CASES / "signal.csv")
            expect(viewer.page.locator("h1")).to_have_text("signal.csv")
            viewer.excuse("status of 401")
