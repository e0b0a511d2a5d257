"""Setting up with the Pythons that people have, and what differs on Windows."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import PureWindowsPath

import pytest
from click.testing import CliRunner

from halobpm.common.wording import shell_line
from halobpm_dashboard import cli
from halobpm_dashboard.page.uploads import Inbox
from support import ROOT

needs_make = pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make and sh")

# Runs the code that it is given as Python 3.9 would, and fails at anything else.
OLD_PYTHON = f"""#!/bin/sh
[ "$1" = -c ] && exec "{sys.executable}" -c "import sys; sys.version_info = (3, 9, 6); $2"
exit 1
"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def make(folder, *arguments):
    """Runs make with no other programs than those in the folder's bin."""
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    environment = {"PATH": str(folder / "bin")}
    command = [shutil.which("make"), *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


@needs_make
def test_with_only_an_old_python_make_says_what_is_needed_and_leaves_nothing(tmp_path):
    script(tmp_path / "bin/python3", OLD_PYTHON)
    result = make(tmp_path, "run")
    assert result.returncode != 0
    assert "needs Python 3.11 or later" in result.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.slow
@needs_make
def test_make_finds_a_newer_python_and_replaces_a_spoiled_venv(tmp_path):
    for name in ("bin/python3", ".venv/bin/python", ".venv/bin/pip"):
        script(tmp_path / name, OLD_PYTHON)
    script(tmp_path / "bin/python3.12", f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    assert "venv --clear" in make(tmp_path, "--dry-run", "run").stdout
    assert make(tmp_path, "new-venv").returncode == 0
    pip = subprocess.check_output([tmp_path / ".venv/bin/pip", "--version"], text=True)
    assert f"(python 3.{sys.version_info.minor})" in pip
    assert "venv --clear" not in make(tmp_path, "--dry-run", "run").stdout


def test_hosts_are_asked_for_a_python_that_the_package_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["requires-python"] == f">={(ROOT / '.python-version').read_text().strip()}"


@pytest.mark.parametrize("value", ["0", "false", "False", "no", "off", "n", "f", "", " ", "perhaps"])
def test_only_a_true_value_makes_the_server_public(tmp_path, value):
    def refusal(value):
        # The run is absent, so the command ends before it listens, whatever it makes of the value.
        arguments = ["serve", str(tmp_path / "absent.csv"), "--allow-host", "lab.example"]
        result = CliRunner().invoke(
            cli.halobpm, arguments, env={"HALOBPM_PUBLIC": value, "HALOBPM_PASSWORD": ""}
        )
        assert result.exit_code == 2
        return result.stderr

    assert "--public" in refusal(value)
    assert "absent.csv" in refusal("1")


@pytest.mark.skipif(os.name != "posix", reason="needs sh")
def test_a_posix_shell_gets_every_word_back():
    words = [
        "run 7.csv",
        "it's",
        'a "b"',
        "$HOME",
        "`id`",
        "a\\b",
        "x&y;z",
        "f#6",
        "η",
        "",
        "*",
        "~",
        "5%",
        "!!",
    ]
    printed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {shell_line(words)}"], encoding="utf-8")
    assert printed.splitlines() == words


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\data\run.csv", r"C:\data\run.csv"),
        (r"C:\My runs\a.csv", '"C:\\My runs\\a.csv"'),
        ("frequency=f (GHz)", '"frequency=f (GHz)"'),
        ("", '""'),
    ],
)
def test_quoting_for_the_command_prompt(monkeypatch, word, quoted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_line([word]) == quoted


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("run 7.csv", "run 7.csv"),
        ('12:30 <a|b> "c"?*.csv', "12_30 _a_b_ _c___.csv"),
        ("C:run.csv", "C_run.csv"),
        ("..\\run.csv. ", ".._run.csv"),
        ("NUL", "_NUL"),
        ("com1.csv", "_com1.csv"),
        ("control.csv", "control.csv"),
        ("...", "upload"),
        ("x" * 300 + ".csv", "x" * 116 + ".csv"),
    ],
)
def test_an_uploads_name_is_one_that_windows_allows(monkeypatch, name, kept):
    inbox = Inbox(1000)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        path = inbox.path_for(name)
    inbox.close()
    assert PureWindowsPath(path.name).parts == (kept,)


@pytest.mark.slow
@pytest.mark.parametrize("code_page", ["cp1252", "cp437"])
def test_output_is_utf_8_whatever_the_code_page(tmp_path, code_page):
    # x = 9 at η = 1 gives an update of exp(81/2).
    rows = "".join(f"{1e9 + 1e3 * n},{9 * (n == 3)},1\n" for n in range(9))
    (tmp_path / "run.csv").write_text(f"frequency_hz,excess,sensitivity\n{rows}")
    command = [sys.executable, "-m", "halobpm_dashboard", "analyze", tmp_path / "run.csv"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": code_page}).decode()
    assert "3.9×10¹⁷" in printed
    assert "g_γ" in printed
