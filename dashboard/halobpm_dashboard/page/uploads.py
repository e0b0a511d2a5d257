"""Where a page's uploads arrive. Each page has a secret token, and a folder that goes when it closes."""

import re
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

KINDS = ("run", "settings", "limit", "any")

_WINDOWS_DEVICE = re.compile(
    r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]|conin\$|conout\$) *(\.|$)", re.IGNORECASE
)


class Inbox:
    """The uploads of one page."""

    def __init__(self, most_bytes: int) -> None:
        self.token, self.most_bytes = secrets.token_urlsafe(24), most_bytes
        self.on_arrival: Callable[[str, Path], None] = lambda kind, path: None
        self._folders: set[Path] = set()

    def path_for(self, name: str) -> Path:
        """A new path with the file's own name, as far as this system allows it."""
        folder = Path(tempfile.mkdtemp(prefix="halobpm-upload-"))
        self._folders.add(folder)
        return folder / _allowed_name(name)

    def discard(self, path: Path) -> None:
        self._folders.discard(path.parent)
        shutil.rmtree(path.parent, ignore_errors=True)

    def close(self) -> None:
        for folder in list(self._folders):
            self.discard(folder / "any")


def _allowed_name(name: str) -> str:
    name = re.sub(r"[\x00-\x1f/\\]", "_", name).encode(errors="replace")[-200:].decode(errors="ignore")
    if sys.platform == "win32":
        # A colon would name a drive or a hidden stream, and a whole path may have only 260 characters.
        name = re.sub(r'[<>:"|?*]', "_", name)[-120:].rstrip(". ")
        name = f"_{name}" if _WINDOWS_DEVICE.match(name) else name
    return name if name.strip(". ") else "upload"
