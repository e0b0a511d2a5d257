"""The dashboard as a Panel app: panel serve dashboard/app.py --address 127.0.0.1 --args RUN

It has no password, so whoever can reach the port sees the run. `halobpm serve` has one.
"""

import sys
from pathlib import Path

import panel as pn

import halobpm
from halobpm_dashboard import Dashboard


def load(path: Path, version: object) -> halobpm.Run:
    return halobpm.demo_run() if str(path) == "demo" and version is None else halobpm.read_run(path)


def shared_run(arguments: list[str]) -> halobpm.Run:
    """All visitors share one copy of the run, which is read again once its file has changed."""
    if len(arguments) > 1:
        raise halobpm.InputError("This app takes one run and no options. For more, use halobpm serve.")
    path = Path(arguments[0] if arguments else "demo")
    version = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
    if pn.state.cache.get("halobpm version") != (path, version):
        pn.state.cache.update({"halobpm run": load(path, version), "halobpm version": (path, version)})
    return pn.state.cache["halobpm run"]


try:
    Dashboard(shared_run(sys.argv[1:]), height=None).servable(title="halobpm")
except halobpm.InputError as error:
    print(f"Error: {error}", file=sys.stderr)
    pn.pane.Str(str(error), styles={"white-space": "pre-wrap"}).servable(title="halobpm")
