"""Starts JupyterLab on loopback, apart from the user's own settings."""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pyviz_comms

_PATIENCE_SECONDS = 120
_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    # Otherwise cells that are out of view are not drawn.
    "@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"},
}


@contextmanager
def jupyter_lab(folder, home):
    """Serves the notebooks in `folder`, and yields a URL in which {} stands for one's name."""
    for name, values in _SETTINGS.items():
        path = home / "settings" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    # JupyterLab's own files are in the environment that holds the packages, which may not be this Python's.
    shared = next(
        parent / "share" / "jupyter"
        for parent in Path(pyviz_comms.__file__).parents
        if (parent / "share" / "jupyter" / "lab").exists()
    )
    token = secrets.token_hex()
    environment = os.environ | {
        "IPYTHONDIR": str(home / "ipython"),
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_PATH": str(shared),
        "JUPYTER_RUNTIME_DIR": str(home / "runtime"),
        "JUPYTER_TOKEN": token,
        "JUPYTERLAB_DIR": str(shared / "lab"),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
    }
    flags = [
        "--ip=127.0.0.1",
        "--port=0",
        "--no-browser",
        "--allow-root",
        "--LabApp.extension_manager=readonly",
    ]
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *flags], cwd=folder, env=environment, stdout=log, stderr=log
        ) as process,
    ):
        try:
            yield f"http://127.0.0.1:{_port(process, home)}/lab/tree/{{}}?token={token}"
        finally:
            process.terminate()


def _port(process, home):
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if "is running at" in (home / "log").read_text():
            return json.loads(next((home / "runtime").glob("jpserver-*.json")).read_text())["port"]
        time.sleep(0.2)
    raise AssertionError((home / "log").read_text())
