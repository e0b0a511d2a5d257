"""What a user may choose, and how it is written as flags, links and settings files."""

from .couplings import UNITS, CouplingUnit, short_band, tuned_text, units_of, with_powers, without_powers
from .options import DEFAULTS, OPTIONS, Option, band_text, defaults_for, differing, hz_text
from .reproduce import command_line, reading_flags
from .resets import MOST_REASON_CHARACTERS, Choices
from .screen import Interval, Published, Screen, comparison_with
from .settings_file import KeptFile, SavedSettings, dump_settings, load_settings

__all__ = [
    "DEFAULTS",
    "MOST_REASON_CHARACTERS",
    "OPTIONS",
    "UNITS",
    "Choices",
    "CouplingUnit",
    "Interval",
    "KeptFile",
    "Option",
    "Published",
    "SavedSettings",
    "Screen",
    "band_text",
    "command_line",
    "comparison_with",
    "defaults_for",
    "differing",
    "dump_settings",
    "hz_text",
    "load_settings",
    "reading_flags",
    "short_band",
    "tuned_text",
    "units_of",
    "with_powers",
    "without_powers",
]
