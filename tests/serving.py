"""Starts `halobpm serve` and Chromium, for tests and benchmarks."""

import multiprocessing
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

QUIET_CHROMIUM = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-gpu",
]
SERVE = [sys.executable, "-m", "halobpm_dashboard", "serve", "--port", "0", "--no-browser"]
_PATIENCE_SECONDS = 120
_PRELOADED = [
    "halobpm_dashboard.cli.commands.serve",
    "halobpm_dashboard.server.site",
    "pandas",
    "loky",
    "colorcet",
]


class Server:
    """A running `halobpm serve`, once it has printed its address."""

    def __init__(self, process, log_path, is_running):
        self.process, self._log_path = process, log_path
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not (found := re.search(r"(?m)^Serving at (http://\S+) ", self.log())):
            assert is_running(), self.log()
            assert time.monotonic() < deadline, self.log()
            time.sleep(0.01)
        self.url = found[1]
        self.port = int(self.url.rstrip("/").rpartition(":")[2])

    def log(self):
        """All that it has printed so far."""
        return self._log_path.read_text(encoding="utf-8", errors="replace")


@contextmanager
def serving(*arguments, command=SERVE, env=None, cwd=None):
    """A server on a free loopback port, started as a user would. It must log no traceback."""
    with (
        _checked_log() as path,
        path.open("a") as log,
        subprocess.Popen(
            [*command, *map(str, arguments)], stdout=log, stderr=log, env=_environment(env), cwd=cwd
        ) as process,
    ):
        try:
            yield Server(process, path, lambda: process.poll() is None)
        finally:
            process.terminate()


@contextmanager
def serving_forked(*arguments, env=None, prelude=""):
    """As `serving`, but forked from a process that has done the imports, which are most of a start.

    `prelude` is Python code that runs in the server first.
    """
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(_PRELOADED)
    with _checked_log() as path:
        words = [*SERVE[3:], *map(str, arguments)]
        process = context.Process(target=_run_command, args=(words, _environment(env), prelude, path))
        process.start()
        try:
            yield Server(process, path, process.is_alive)
        finally:
            process.terminate()
            process.join()


def _run_command(words, environment, prelude, log_path):
    from halobpm_dashboard import cli

    with log_path.open("a") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    exec(prelude, {})
    sys.argv[1:] = words
    try:
        cli.main()
    finally:
        # A forked process waits for its children before it tells its pools to stop.
        for worker in multiprocessing.active_children():
            worker.terminate()


@contextmanager
def _checked_log():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "log")).touch()
        yield path
        assert "Traceback" not in (text := path.read_text(encoding="utf-8", errors="replace")), text


def _environment(added):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("HALOBPM_")}
    return inherited | (added or {})


def chromium_path():
    """The browser named by HALOBPM_CHROMIUM or found on PATH, or None for Playwright's own."""
    # The headless shell opens a page in half the time, since it has no window to furnish.
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return os.environ.get("HALOBPM_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=chromium_path(), args=QUIET_CHROMIUM)
