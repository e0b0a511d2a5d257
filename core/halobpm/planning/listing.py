"""A plan, as an object, as text, as JSON and as CSV."""

import math
from dataclasses import asdict, dataclass
from itertools import accumulate
from typing import Any

from ..common.wording import aligned, count, significant
from ..results.formatting import format_limit, format_power
from ..simulation.distributions import QUANTILES
from ..units import HZ_PER_UNIT, format_frequency, frequency_unit
from ._ledger import Flagged, Step

SECONDS_PER_UNIT = {"s": 1, "min": 60, "h": 3600, "d": 86_400}


@dataclass(frozen=True, repr=False, kw_only=True)
class Plan:
    """The result of `plan`. Couplings are g_γ, and times are shares of the initial scan's."""

    steps: tuple[Step, ...]
    """The rescans to take, the most useful first."""
    flagged: tuple[Flagged, ...]
    target: float
    limit_now: float | None
    """The BPM limit before any of the steps. Here and below, flagged clusters count as U = 1."""
    expected_limit: tuple[float | None, ...]
    """The 2.5, 16, 50, 84 and 97.5% quantiles of the limit after all the steps, if there is no axion."""
    what_if: bool
    """Whether those limits rest on a reset, a dropped scan or a flagged cluster."""
    simulated: bool
    bandwidth_hz: float
    dead_time: float
    budget: float | None
    interrogate_at: float
    scan_seconds: float | None
    warnings: tuple[str, ...]
    unreliable: bool = False
    """Whether the run's verdict is "unreliable", so that none of these limits may be quoted."""

    @property
    def total_time(self) -> float:
        """The time of all steps, with their dead times."""
        return math.fsum(step.relative_time + self.dead_time for step in self.steps)

    def to_dict(self) -> dict[str, Any]:
        """Returns what `halobpm plan --json` prints."""
        return asdict(self) | {
            "steps": self._rows(),
            "flagged": [asdict(flag) | {"cluster_hz": list(flag.cluster_hz)} for flag in self.flagged],
            "expected_limit": {
                "median": self.expected_limit[2],
                "probability": list(QUANTILES),
                "quantiles": list(self.expected_limit),
            },
            "warnings": list(self.warnings),
            "total_time": self.total_time,
        }

    def to_csv(self) -> str:
        """A header, and a row for each step. A further column marks a what-if or an unreliable result."""
        columns = ["frequency_hz", "relative_time", "sensitivity", "cumulative_time"]
        if self.scan_seconds is not None:
            columns.append("seconds")
        rows: list[list[object]] = [["step", *columns, "target_coupling", "simulated"]]
        for number, row in enumerate(self._rows(), 1):
            rows.append([number, *(row[name] for name in columns), self.target, int(self.simulated)])
        for mark, applies in (("what_if", self.what_if), ("unreliable", self.unreliable)):
            rows = [[*rows[0], mark], *([*row, 1] for row in rows[1:])] if applies else rows
        return "".join(",".join(map(str, row)) + "\n" for row in rows)

    def __repr__(self) -> str:
        sections = [f"Rescan plan{' for a simulated run' if self.simulated else ''}", aligned(self._facts())]
        return "\n\n".join(sections + ([aligned(step_table(self))] if self.steps else []))

    def _rows(self) -> list[dict[str, float]]:
        so_far = accumulate(step.relative_time + self.dead_time for step in self.steps)
        return [
            asdict(step)
            | {"cumulative_time": time}
            | ({} if self.scan_seconds is None else {"seconds": step.relative_time * self.scan_seconds})
            for step, time in zip(self.steps, so_far, strict=True)
        ]

    def _facts(self) -> list[list[str]]:
        marks = [
            word for word, applies in (("what-if", self.what_if), ("unreliable", self.unreliable)) if applies
        ]
        mark = f" ({', '.join(marks)})" if marks else ""
        lowest, low, median, high, highest = map(format_limit, self.expected_limit)
        time = format_time(self.total_time, self.scan_seconds)
        if self.scan_seconds is None:
            time += " of the initial scan's time"
        facts = [
            ["Target", f"{format_limit(self.target)}, g_γ = {significant(self.target)}"],
            ["BPM limit now", f"{format_limit(self.limit_now)}{mark}, over every bin"],
            ["Rescans", f"{count(len(self.steps), 'tuning')}, {time}" if self.steps else "none"],
        ]
        if self.steps:
            facts += [
                ["Median limit after", median + mark],
                ["68% of outcomes", f"{low.removesuffix(' × KSVZ')} to {high}"],
                ["95% of outcomes", f"{lowest.removesuffix(' × KSVZ')} to {highest}"],
            ]
        for flag in self.flagged:
            update = f"an update of {format_power(flag.log10_update)} at {format_limit(flag.coupling)}"
            facts.append(["Interrogate by hand", f"{format_frequency(flag.frequency_hz)}, with {update}"])
        return facts


def _format_tuning(frequency_hz: float, bandwidth_hz: float) -> str:
    """Writes a frequency to a hundredth of the cavity's width or better."""
    unit = frequency_unit(frequency_hz)
    decimals = max(math.ceil(math.log10(100 * HZ_PER_UNIT[unit] / bandwidth_hz)), 0)
    return f"{frequency_hz / HZ_PER_UNIT[unit]:.{decimals}f} {unit}"


def step_table(plan: Plan) -> list[list[str]]:
    """A header and a row for each step, as text."""
    return [["#", "Tune to", "Integrate for", "η to reach", "Time so far"]] + [
        [
            str(number),
            _format_tuning(row["frequency_hz"], plan.bandwidth_hz),
            format_time(row["relative_time"], plan.scan_seconds),
            significant(row["sensitivity"], 3),
            format_time(row["cumulative_time"], plan.scan_seconds),
        ]
        for number, row in enumerate(plan._rows(), 1)
    ]


def format_time(relative_time: float, scan_seconds: float | None) -> str:
    """A time with its unit, or else a percentage of the initial scan's."""
    if scan_seconds is None:
        return f"{_rounded(100 * relative_time)}%"
    seconds = relative_time * scan_seconds
    unit = next((unit for unit in ("d", "h", "min") if seconds >= 2 * SECONDS_PER_UNIT[unit]), "s")
    return f"{_rounded(seconds / SECONDS_PER_UNIT[unit])} {unit}"


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else significant(value, 3)
