"""Starts `halobpm serve` and Chromium, for tests and benchmarks."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager

QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-gpu",
]
SERVE = [sys.executable, "-m", "halobpm_dashboard", "serve", "--port", "0", "--no-browser"]


class Server:
    def __init__(self, process, log):
        self.process, self._log = process, log
        first_line = process.stdout.readline()
        assert first_line.startswith("Serving at "), self.log()
        self.url = re.search(r"http://\S+", first_line)[0]
        self.port = int(self.url.rstrip("/").rpartition(":")[2])

    def log(self):
        self._log.seek(0)
        return self._log.read()


@contextmanager
def serving(*arguments, command=SERVE, env=None, cwd=None):
    """A server on a free loopback port. It must not have logged a traceback by the end."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HALOBPM_")} | (
        env or {}
    )
    with (
        tempfile.TemporaryFile("a+") as log,
        subprocess.Popen(
            [*command, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=environment,
            cwd=cwd,
        ) as process,
    ):
        try:
            server = Server(process, log)
            yield server
        finally:
            process.terminate()
        assert "Traceback" not in server.log(), server.log()


def chromium_path():
    """The browser named by HALOBPM_CHROMIUM or found on PATH, or None for Playwright's own."""
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("HALOBPM_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=chromium_path(), args=QUIET_CHROMIUM)
