"""Looks for signs that numbers were spoiled in saving, or are not what their column is taken for."""

import numpy as np

from ...common.arrays import Floats
from ...common.wording import count
from ...errors import DuplicateError, InputError
from ...run import Rows, Run
from ...units import format_frequency
from .rows import LoadedRows

_SAMPLE = 20_000
_LEAST_ROWS = 200
_KEEP_DIGITS = "Save them as float64 (double), or as text with all 17 digits."


def with_rounding_cause(error: DuplicateError, rows: Rows, single_precision_hz: float) -> DuplicateError:
    """Adds the cause to the error for a duplicate frequency, if rounding has merged many bins."""
    row = error.rows[0]
    near = slice(max(row - _SAMPLE, 0), row + _SAMPLE)
    in_scan = rows.scan.codes[near] == rows.scan.codes[row]
    frequency, excess = rows.frequency[near][in_scan], rows.excess[near][in_scan]
    n_collapsed = np.count_nonzero((np.diff(frequency) == 0) & (np.abs(np.diff(excess)) > 0))
    distinct = np.unique(frequency)
    start = f"duplicate frequency {rows.frequency[row]:.15g} Hz within one scan"
    if single_precision_hz or (n_collapsed > 2 and _were_single(distinct)):
        step = single_precision_hz or float(np.spacing(np.float32(distinct[-1])))
        cause = f"were stored as float32 (single precision), in steps of {format_frequency(step, 3)}"
    elif n_collapsed > 2:
        cause = "seem to be saved with too few digits, unless these rows are rescans that lack a scan column"
    else:
        return error
    return DuplicateError(
        f"{start}: bins have collapsed, as the frequencies {cause}. {_KEEP_DIGITS}", *error.rows
    )


def precision_notes(run: Run, single_precision_hz: float) -> list[str]:
    """Notes rounded frequencies. Refuses float32 that moved the bins by much of their spacing."""
    spacing = np.diff(run._bins.frequency[:_SAMPLE])
    if not len(spacing):
        return []
    usual = float(np.median(spacing))
    if single_precision_hz:
        step = format_frequency(single_precision_hz, 3)
        fact = f"frequencies are float32 (single precision), in steps of {step}"
        if single_precision_hz > usual / 10 and np.ptp(spacing) > 0:
            raise InputError(
                f"the {fact}: too coarse for bins {format_frequency(usual, 3)} apart. {_KEEP_DIGITS}"
            )
        return [f"The {fact}."]
    # Rounding an even grid leaves two spacings, which differ by the step of the last digit.
    low, high = np.quantile(spacing, [0.05, 0.95], method="nearest")
    shares = [np.mean(np.isclose(spacing, value, rtol=1e-3, atol=0)) for value in (low, high)]
    if (
        len(spacing) >= _LEAST_ROWS
        and 1.1 * low < high < 2.01 * low
        and min(shares) > 0.05
        and sum(shares) > 0.99
    ):
        # Unlike bins that are missing, or a change of resolution, the rarer spacing comes at even intervals.
        intervals = np.diff(np.flatnonzero(np.isclose(spacing, (low, high)[np.argmin(shares)], rtol=1e-3)))
        if np.median(intervals) > 1 and np.ptp(np.quantile(intervals, [0.1, 0.9])) <= 1:
            return [
                f"Bins are by turns {format_frequency(low, 4)} and {format_frequency(high, 4)} apart, as if "
                f"the frequencies had too few digits. {_KEEP_DIGITS}"
            ]
    return []


def rescan_precision_notes(run: Run, first: LoadedRows, later: LoadedRows, title: str) -> list[str]:
    """Notes or refuses a rescan with rounded frequencies, whose rows would join the wrong bins."""
    spacing = np.diff(run._bins.frequency[:_SAMPLE])
    if not len(spacing):
        return []
    usual = float(np.median(spacing))
    apart = f"bins {format_frequency(usual, 3)} apart"
    if later.single_precision_hz > usual and not first.single_precision_hz:
        raise InputError(
            "the frequencies are float32 (single precision), in steps of "
            f"{format_frequency(later.single_precision_hz, 3)}: too coarse for {apart}. {_KEEP_DIGITS}"
        )
    own = np.unique(later.rows.frequency[:_SAMPLE])
    steps = 10.0 ** np.arange(np.floor(np.log10(usual)) + 1, np.log10(own[0]))
    step = max((step for step in steps if not np.any(own % step)), default=0)
    if not step or len(own) * np.log10(step / usual) < 1.99:  # Chance would give this in 1% of runs.
        return []
    return [
        f"{title} has only multiples of {format_frequency(step, 3)}, for {apart}. If its frequencies were "
        f"rounded, its rows join the wrong bins. {_KEEP_DIGITS}"
    ]


def excess_notes(run: Run) -> list[str]:
    """Notes values that seem to stand for "not measured", but count as measurements."""
    stride = len(run.excess) // _SAMPLE + 1
    excess = run.excess[::stride]
    excess = excess[(run.sensitivity[::stride] > 0) & ~run.veto[::stride] & ~np.isnan(excess)]
    facts = []
    if len(excess) >= _LEAST_ROWS and np.mean(excess == 0) > 0.1:
        facts.append(f"exactly 0 in {np.mean(excess == 0):.0%} of the rows")
    deep = np.flatnonzero(run.excess <= -99)
    if n_deep := np.count_nonzero((run.sensitivity[deep] > 0) & ~run.veto[deep]):
        facts.append(f"−99 or less in {count(int(n_deep), 'row')}")
    return [
        f"The excess is {fact}, and counts as measured there. Put NaN where nothing was." for fact in facts
    ]


def far_scan_notes(first: LoadedRows, later: LoadedRows, title: str) -> list[str]:
    """Notes a later scan that lies far from the first, as one in another unit does."""
    own, others = (float(np.median(loaded.rows.frequency[:_SAMPLE])) for loaded in (later, first))
    if 1 / 500 < own / others < 500:
        return []
    return [
        f"{title} is near {format_frequency(own, 3)}, and the first scan near {format_frequency(others, 3)}. "
        "Check the unit of each."
    ]


def label_notes(run: Run) -> list[str]:
    """Notes two scan labels that differ only in their case or a final point."""
    seen: dict[str, str] = {}
    for label in run.scans:
        twin = seen.setdefault(label.casefold().rstrip("."), label)
        if twin != label:
            return [
                f"{twin[:40]!r} and {label[:40]!r} count as two scans. If they are one, spell them alike."
            ]
    return []


def _were_single(frequency: Floats) -> bool:
    """Whether doubles hold nothing but float32 values, one step apart."""
    with np.errstate(over="ignore"):
        single = frequency.astype(np.float32)
    is_exact = len(single) > 2 and np.array_equal(single, frequency)
    return bool(is_exact and np.any(np.diff(single) == np.spacing(single[:-1])))
