"""Runs the passes over the spectra, chooses and judges their baseline, and says what came of it."""

from .advice import baseline_warnings, line_warnings, wants_another_baseline
from .choice import choose_baseline, described, try_baseline
from .fit import Fit
from .passes import Passes, flatten_each, keeping_out, reaching
from .record import record_of
from .sampling import sampling_warnings

__all__ = [
    "Fit",
    "Passes",
    "baseline_warnings",
    "choose_baseline",
    "described",
    "flatten_each",
    "keeping_out",
    "line_warnings",
    "reaching",
    "record_of",
    "sampling_warnings",
    "try_baseline",
    "wants_another_baseline",
]
