"""Installs halobpm where this runs, and shows how far it is: python tools/install.py TARGET

It uses uv where that is present, which is quicker and shows its own progress, and otherwise pip.
"""

import importlib.util
import shutil
import subprocess
import sys
import sysconfig
import threading
import time
from pathlib import Path

_SECONDS_BETWEEN_LINES = 0.2 if sys.stdout.isatty() else 5


def with_uv(target: str) -> bool:
    if not (uv := shutil.which("uv")):
        return False
    command = [uv, "pip", "install", "--python", sys.executable, "--compile-bytecode", "--editable", target]
    if failed := subprocess.call(command):
        print(
            "uv could not install it, perhaps because it does not read pip's settings. Trying pip.",
            flush=True,
        )
    return not failed


def with_pip(target: str) -> bool:
    """Installs with pip. It is silent while it unpacks, so the packages are counted instead."""
    if not importlib.util.find_spec("pip"):
        subprocess.check_call([sys.executable, "-m", "ensurepip", "--default-pip"], stdout=subprocess.DEVNULL)
    folder = Path(sysconfig.get_path("purelib"))
    before, started, lines = set(folder.glob("*.dist-info")), time.monotonic(), list[str]()
    command = [sys.executable, "-m", "pip", "install", "--editable", target]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    ) as pip:
        reader = threading.Thread(target=lines.extend, args=[pip.stdout])
        reader.start()
        while reader.is_alive():
            if listed := [line for line in lines if line.startswith("Installing collected packages:")]:
                done = len(set(folder.glob("*.dist-info")) - before)
                state = f"Unpacking: {done} of {listed[-1].count(',') + 1} packages"
            else:
                state = f"Fetching: {sum(line.startswith('Collecting') for line in lines)} packages so far"
            _show(f"{state}, after {time.monotonic() - started:.0f} s")
            reader.join(_SECONDS_BETWEEN_LINES)
    _show("".join(lines) if pip.returncode else "Installed.", is_last=True)
    return not pip.returncode


def _show(text: str, is_last: bool = False) -> None:
    """Rewrites one line of a terminal, or adds a line to a log."""
    is_terminal = sys.stdout.isatty()
    print("\r\033[K" * is_terminal + text, end="" if is_terminal and not is_last else "\n", flush=True)


if __name__ == "__main__":
    sys.exit(not (with_uv(sys.argv[1]) or with_pip(sys.argv[1])))
