"""Where a page's uploads arrive. Each page has a secret token, and a folder that goes when it closes."""

import re
import secrets
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

KINDS = ("run", "settings", "limit")


class Inbox:
    def __init__(self, most_bytes: int) -> None:
        self.token, self.most_bytes = secrets.token_urlsafe(24), most_bytes
        self.on_arrival: Callable[[str, Path], None] = lambda kind, path: None
        self._folders: set[Path] = set()

    def path_for(self, name: str) -> Path:
        """A new path with the file's own name, as far as that is safe, since its ending tells its format."""
        folder = Path(tempfile.mkdtemp(prefix="halobpm-upload-"))
        self._folders.add(folder)
        plain = re.sub(r"[\x00-\x1f/\\]", "_", name).encode(errors="replace")[-200:].decode(errors="ignore")
        return folder / (plain if plain.strip(". ") else "upload")

    def discard(self, path: Path) -> None:
        self._folders.discard(path.parent)
        shutil.rmtree(path.parent, ignore_errors=True)

    def close(self) -> None:
        for folder in list(self._folders):
            self.discard(folder / "any")
