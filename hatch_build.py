"""Compiles the optional splitter of text rows. Without a compiler, halobpm installs all the same."""

import hashlib
import os
import shlex
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCE = "core/halobpm/io/_splitter.cpp"


class CompileSplitter(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        source = Path(self.root, SOURCE)
        name = f"_splitter.{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}.so"
        self._folder = tempfile.TemporaryDirectory(dir=source.parent if version == "editable" else None)
        library = Path(self._folder.name, name)
        compiler = shlex.split(os.environ.get("CXX") or "c++")
        command = [*compiler, "-std=c++17", "-O3", "-shared", "-fPIC", str(source), "-o", str(library)]
        try:
            subprocess.run(command, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"{SOURCE} was not compiled, so large text files load slower: {error}")
            return
        if version == "editable":
            library.replace(source.with_name(name))
        else:
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data |= {"pure_python": False, "tag": f"py3-none-{platform}"}
            build_data["force_include"][str(library)] = f"halobpm/io/{name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()
