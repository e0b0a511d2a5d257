"""The analysis options as text, the same for a flag, a control and a link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from halobpm import InputError, Settings
from halobpm.results import Band
from halobpm.settings import Range, parse_range

DEFAULTS = Settings()


@dataclass(frozen=True)
class Option:
    name: str
    """The field of `Settings`."""
    label: str
    help: str

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    @property
    def repeatable(self) -> bool:
        return isinstance(getattr(DEFAULTS, self.name), tuple)

    def parse(self, text: str) -> Any:
        """The value of an option that is not repeatable. `Settings` judges its range."""
        kind = type(getattr(DEFAULTS, self.name))
        try:
            return kind(text.strip())
        except ValueError:
            wanted = "a whole number" if kind is int else "a number"
            raise InputError(f"{self.flag} is {text!r}, but it must be {wanted}.") from None

    def texts(self, settings: Settings) -> list[str]:
        """Texts that read back as exactly this option's value."""
        value = getattr(settings, self.name)
        if self.name in ("reset", "omit"):
            return [range_text(entry) for entry in value]
        return list(value) if self.repeatable else [str(value)]


OPTIONS = {
    option.name: option
    for option in (
        Option("level", "Level", "The update, or 1 − exclusion, at which limits are quoted."),
        Option("threshold", "Threshold", "The excess at or above which a measurement clicks."),
        Option("planned_scans", "Planned scans", "How many scans must all click for a bin to be positive."),
        Option("prior", "Prior", "Weigh all bins equally (uniform), or evenly in ln ν (log)."),
        Option("windows", "Windows", "How many windows of equal width to subaggregate in."),
        Option("top", "Candidates", "How many of the least-unlikely candidates to list."),
        Option("cluster", "Cluster", "The half-width of a candidate's cluster, relative to its frequency."),
        Option("reset", "Reset", "Set U = 1 in a closed range, or in the cluster around one frequency."),
        Option("reset_top", "Reset the best", "How many of the best candidates to reset to U = 1."),
        Option("omit", "Omit", "Remove the bins of a range from the run, so the limits say nothing there."),
        Option("drop_scan", "Scans", "Ignore a scan, as if its rows were not in the file."),
        Option(
            "lambda_mev", "Λ (MeV)", "The scale that ties mass to decay constant, for couplings in GeV⁻¹."
        ),
    )
}


def hz_text(frequency_hz: float) -> str:
    return repr(float(frequency_hz)).removesuffix(".0")


def band_text(band: Band) -> str:
    return f"{hz_text(band[0])}:{hz_text(band[1])}"


def range_text(entry: Range) -> str:
    ends = parse_range(entry)
    return band_text(ends) if isinstance(ends, tuple) else hz_text(ends)


def differing(settings: Settings, *others: Settings) -> Iterator[Option]:
    """The options in which these settings differ from any of the others."""
    for name, option in OPTIONS.items():
        if any(getattr(settings, name) != getattr(other, name) for other in others):
            yield option
