"""A meeting's record: the decisions on all the served runs, kept in the file of `serve --save`.

The record belongs to the server. A page never replaces it, but tells it what one step has changed. So no
page can undo a decision that it has not seen.
"""

import threading
from dataclasses import replace
from pathlib import Path

from halobpm import InputError, Run
from halobpm.common.atomic_output import atomic_output
from halobpm.settings import as_band

from .minutes import Entry, caught_up, decisions_of, joined
from .options import differing
from .resets import Choices
from .settings_file import SavedSettings, dump_settings, load_settings


class Record:
    """The file at `path`, which messages call `name`. What another program writes to it is taken up."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name = path, name
        self.saved: SavedSettings
        """What it holds. Until the first decision, that includes the flags of the command."""
        self._content: bytes | None = None
        self._lock = threading.RLock()

    def read(self) -> bool:
        """Takes up any change to the file, and says whether it exists. A damaged one raises."""
        with self._lock:
            if (content := self._on_disk()) is not None and content != self._content:
                self.saved, self._content = load_settings(content, self.name), content
            return content is not None

    def is_deleted(self) -> bool:
        """Reads the file, and says whether there was one that is gone."""
        return not self.read() and self._content is not None

    def amend(self, before: SavedSettings, after: SavedSettings, run: Run, time: str, name: str) -> None:
        """Makes the edit that led from `before` to `after`, with the minutes of that, and writes the file."""
        with self._lock:
            self.read()
            new = _edited(old := self.saved, before, after)
            minutes = joined(caught_up(old.minutes, _decisions(old)), after.minutes)
            minutes = caught_up(minutes, _decisions(new), time, name)
            flags = {"processing": new.processing, "plan": new.plan}
            content = dump_settings(new.settings, new.reasons, run, minutes, **flags)
            saved = load_settings(content, self.name)
            try:
                with atomic_output(self.path) as draft:
                    draft.write_bytes(content)
            except InputError as error:  # A visitor has no business with the server's folders.
                raise InputError(str(error).replace(str(self.path), self.name)) from None
            self.saved, self._content = saved, content

    def _on_disk(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(
                f"{self.name}: cannot be read ({error.strerror}). Give a settings file."
            ) from None


def agree(one: SavedSettings, other: SavedSettings) -> bool:
    """Whether two hold the same options and decisions, in whatever order."""
    is_same = all(option.name in ("reset", "omit") for option in differing(one.settings, other.settings))
    is_same &= (one.processing, one.plan) == (other.processing, other.plan)
    return is_same and set(_decisions(one)) == set(_decisions(other))


def _decisions(saved: SavedSettings) -> list[Entry]:
    settings = saved.settings
    resets, omitted = (
        [as_band(each, settings.cluster) for each in kind] for kind in (settings.reset, settings.omit)
    )
    return decisions_of(resets, omitted, saved.reasons)


def _edited(own: SavedSettings, before: SavedSettings, after: SavedSettings) -> SavedSettings:
    """`own`, changed in all that differs between `before` and `after`, and in nothing else."""
    changes = {
        each.name: getattr(after.settings, each.name) for each in differing(after.settings, before.settings)
    }
    for name in ("reset", "omit"):
        had, was, now = (getattr(each.settings, name) for each in (own, before, after))
        gone, new = set(was) - set(now), set(now) - set(was)
        changes[name] = [*(band for band in had if band not in gone), *sorted(new)]
    forgotten = before.reasons.keys() - after.reasons.keys()
    notes = {band: text for band, text in own.reasons.items() if band not in forgotten}
    notes |= dict(after.reasons.items() - before.reasons.items())
    choices = Choices(own.settings, notes).replace(**changes)
    return replace(
        own,
        settings=choices.settings,
        reasons=dict(choices.reasons),
        processing=own.processing if before.processing == after.processing else after.processing,
        plan=own.plan if before.plan == after.plan else after.plan,
    )
