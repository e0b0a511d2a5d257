"""Runs the export command, and opens what it writes."""

import io
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml
from click.testing import CliRunner
from PIL import Image

from halobpm_dashboard import cli
from halobpm_dashboard.exports.formats import FIGURES
from support import CASES

EV_PER_HZ = 4.135667696e-15
# α/(πΛ²) for Λ = 77.6 MeV, in GeV⁻¹ per eV of mass.
PER_GEV_PER_EV = 1e-9 / (137.035999 * np.pi * 0.0776**2)


def halobpm(*arguments):
    return CliRunner().invoke(cli.halobpm, [str(argument) for argument in arguments], catch_exceptions=False)


def export(case, format, path, *flags):
    """Exports one of the cases with its own flags, and returns its independently computed result."""
    expected = json.loads((CASES / "expected" / f"{case}.json").read_text())
    flags = [*re.sub(r"--couplings \S+", "", expected["flags"]).split(), *flags]
    result = halobpm("export", CASES / expected["file"], "--format", format, "-o", path, *flags)
    assert (result.exit_code, bool(result.stdout)) == (0, format in FIGURES), result.stderr
    return expected["result"]


def validate(path):
    command = [Path(sys.executable).with_name("hepdata-validate"), "-d" if path.is_dir() else "-a", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "is valid" in done.stdout


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def statements(key, data):
    """The text in which an export states its origin, once for each file that must."""
    if key == "csv":
        return list(unzipped(data).values())
    if key == "hepdata":
        return [next(yaml.safe_load_all(unzipped(data)["submission.yaml"]))["comment"]]
    if key.endswith("-png"):
        return [Image.open(io.BytesIO(data)).text["Description"]]
    if key == "figure-svg":
        return [ElementTree.fromstring(data).find(".//{*}description").text]
    if key.endswith("-pdf"):
        return [data.replace(b"\0", b"").decode("latin-1").partition("/Subject")[2]]
    return [data.decode()]
