"""Looks for signs that numbers were spoiled in saving, or are not what their column is taken for."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common.arrays import Floats
from ...common.wording import count
from ...errors import InputError
from ...run import Run
from ...units import format_frequency
from .parts import Part

_SAMPLE = 20_000
_LEAST_ROWS = 200
_KEEP_DIGITS = "Save them as float64 (double), or as text with all 17 digits."


def suspicions(run: Run, parts: Sequence[Part]) -> list[str]:
    """A sentence on each such sign. Refuses float32 that moved the bins by much of their spacing."""
    notes = list(_far_scans(parts))
    if len(spacing := np.diff(run._bins.frequency[:_SAMPLE])):
        notes += [*_rounded_rescans(parts, float(np.median(spacing))), *_rounded_grid(parts, spacing)]
    return [*notes, *_placeholders(run), *_twin_labels(run)]


def _rounded_grid(parts: Sequence[Part], spacing: Floats) -> Iterator[str]:
    """Frequencies in single precision, or with too few digits for their spacing."""
    coarsest, usual = max(parts, key=lambda part: part.single_precision_hz), float(np.median(spacing))
    if step := coarsest.single_precision_hz:
        fact = f"frequencies are float32 (single precision), in steps of {format_frequency(step, 3)}"
        if step > (usual / 10 if np.ptp(spacing) else usual):
            apart = format_frequency(usual, 3)
            raise InputError(
                f"{coarsest.where}: the {fact}: too coarse for bins {apart} apart. {_KEEP_DIGITS}"
            )
        yield f"The {fact}."
        return
    # Rounding an even grid leaves two spacings, which differ by the step of the last digit.
    low, high = np.quantile(spacing, [0.05, 0.95], method="nearest")
    rarer, commoner = sorted(
        (np.isclose(spacing, each, rtol=1e-3, atol=0) for each in (low, high)), key=np.sum
    )
    has_two = 1.1 * low < high < 2.01 * low and rarer.mean() > 0.05 and (rarer | commoner).mean() > 0.99
    if has_two and len(spacing) >= _LEAST_ROWS:
        # Unlike bins that are missing, or a change of resolution, the rarer spacing comes at even intervals.
        intervals = np.diff(np.flatnonzero(rarer))
        if np.median(intervals) > 1 and np.ptp(np.quantile(intervals, [0.1, 0.9])) <= 1:
            yield (
                f"Bins are by turns {format_frequency(low, 4)} and {format_frequency(high, 4)} apart, as if "
                f"the frequencies had too few digits. {_KEEP_DIGITS}"
            )


def _rounded_rescans(parts: Sequence[Part], usual: float) -> Iterator[str]:
    """Rescans with rounder frequencies than bins of the `usual` spacing have."""
    for part in parts[1:]:
        own = np.unique(part.rows.frequency[:_SAMPLE])
        steps = 10.0 ** np.arange(np.floor(np.log10(usual)) + 1, np.log10(own[0]))
        step = max((step for step in steps if not np.any(own % step)), default=0)
        if step and len(own) * np.log10(step / usual) >= 1.99:  # Chance would give this in 1% of runs.
            yield (
                f"{part.title} has only multiples of {format_frequency(step, 3)}, for bins "
                f"{format_frequency(usual, 3)} apart. If its frequencies were rounded, its rows join the "
                f"wrong bins. {_KEEP_DIGITS}"
            )


def _far_scans(parts: Sequence[Part]) -> Iterator[str]:
    """Later scans that lie far from the first, as one in another unit does."""
    first, *later = (float(np.median(part.rows.frequency[:_SAMPLE])) for part in parts)
    for part, own in zip(parts[1:], later, strict=True):
        if not 1 / 500 < own / first < 500:
            yield (
                f"{part.title} is near {format_frequency(own, 3)}, and the first scan near "
                f"{format_frequency(first, 3)}. Check the unit of each."
            )


def _placeholders(run: Run) -> Iterator[str]:
    """Values that seem to stand for "not measured", but count as measurements."""
    sentence = "The excess is {}, and counts as measured there. Put NaN where nothing was."
    stride = len(run.excess) // _SAMPLE + 1
    excess = run.excess[::stride]
    excess = excess[(run.sensitivity[::stride] > 0) & ~run.veto[::stride] & ~np.isnan(excess)]
    if len(excess) >= _LEAST_ROWS and np.mean(excess == 0) > 0.1:
        yield sentence.format(f"exactly 0 in {np.mean(excess == 0):.0%} of the rows")
    deep = np.flatnonzero(run.excess <= -99)
    if n_deep := np.count_nonzero((run.sensitivity[deep] > 0) & ~run.veto[deep]):
        yield sentence.format(f"−99 or less in {count(int(n_deep), 'row')}")


def _twin_labels(run: Run) -> Iterator[str]:
    """The first two scan labels that differ only in their case or a final point."""
    seen: dict[str, str] = {}
    for label in run.scans:
        if (twin := seen.setdefault(label.casefold().rstrip("."), label)) != label:
            yield f"{twin[:40]!r} and {label[:40]!r} count as two scans. If they are one, spell them alike."
            return
