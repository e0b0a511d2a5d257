"""The analysis options as text, the same for a flag, a control and a link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from halobpm import InputError, Run, Settings
from halobpm.common.arrays import Band
from halobpm.rows.provenance import recorded_setting
from halobpm.settings import CHOICES, OPTIONAL, PER_SCAN, RANGE_SETTINGS, Range, parse_range

DEFAULTS = Settings()
GROUPS = {
    "The limit": ("level", "band", "prior"),
    "The threshold method": ("threshold", "planned_scans", "rescan_depth"),
    "Which data count": ("min_sensitivity", "normalize", "reset", "reset_top", "omit", "drop_scan"),
    "The map and the candidates": ("windows", "window_spacing", "top", "cluster"),
    "For a paper": (
        "lambda_mev",
        "convention",
        "target_snr",
        "sensitivity_error",
        "run_density",
        "quote_density",
    ),
    "Dark photons": ("field_t", "polarization"),
}


def defaults_for(run: Run, lambda_mev: float = DEFAULTS.lambda_mev) -> Settings:
    """The settings that a command takes for a run with no flags: they have the Λ that it records, if any."""
    return Settings(lambda_mev=next(iter(recorded_setting(run, "lambda_mev")), lambda_mev))


@dataclass(frozen=True)
class Option:
    """One field of `Settings`, with the words that a control or a flag has for it."""

    name: str
    """The field of `Settings`."""
    label: str
    help: str

    @property
    def group(self) -> str:
        """The heading that it stands under, in the page's drawer and in the help."""
        return next(heading for heading, names in GROUPS.items() if self.name in names)

    @property
    def flag(self) -> str:
        return self.name.replace("_", "-")

    @property
    def repeatable(self) -> bool:
        return isinstance(getattr(DEFAULTS, self.name), tuple)

    @property
    def is_switch(self) -> bool:
        return isinstance(getattr(DEFAULTS, self.name), bool)

    @property
    def choices(self) -> tuple[str, ...]:
        """The words that it may be, if it is no number."""
        return CHOICES.get(self.name, ())

    def is_set(self, settings: Settings) -> bool:
        """Whether it has a value that bears on the result."""
        if self.name == "target_snr":
            return settings.convention == "target-snr"
        return getattr(settings, self.name) not in (None, "none")

    def parse(self, text: str) -> Any:
        """Reads the value of an option that is not repeatable. `Settings` judges its range."""
        if self.name in OPTIONAL and text.strip() in ("", "none"):
            return None
        kind = float if self.name in OPTIONAL else type(getattr(DEFAULTS, self.name))
        try:
            if self.name in ("level", "min_sensitivity") and text.strip().endswith("%"):
                return float(f"{float(text.strip()[:-1]) / 100:.15g}")
            if self.name in PER_SCAN:
                return [float(part) for part in text.split(",")] if "," in text else float(text)
            return bool(("0", "1").index(text.strip())) if self.is_switch else kind(text.strip())
        except ValueError:
            wanted = {int: "a whole number", bool: "0 or 1"}.get(kind, "a number")
            if self.name in PER_SCAN:
                wanted += ", or several between commas"
            raise InputError(f"{self.flag} is {text!r}, but it must be {wanted}.") from None

    def text(self, settings: Settings) -> str:
        """The text that `parse` reads back as exactly this option's value."""
        if (value := getattr(settings, self.name)) is None:
            return "none"
        if isinstance(value, tuple):
            return ",".join(map(str, value))
        return str(int(value) if self.is_switch else value)

    def texts(self, settings: Settings) -> list[str | None]:
        """What follows the flag each time that a command gives it. None stands for the flag alone."""
        value = getattr(settings, self.name)
        if self.name in RANGE_SETTINGS:
            return [range_text(entry) for entry in value]
        if self.is_switch:
            return [None] if value else []
        return list(value) if self.repeatable else [self.text(settings)]


OPTIONS = {
    option.name: option
    for option in (
        Option("level", "Level", "The update, or 1 − exclusion, at which limits are quoted: 0.05 for 95%."),
        Option("band", "Quoted band", "Quote the result for this range, in place of the tuned band."),
        Option(
            "threshold",
            "Threshold",
            "The excess at which a measurement clicks. Several, between commas, are one for each scan.",
        ),
        Option("planned_scans", "Planned scans", "How many scans must all click for a bin to be positive."),
        Option(
            "rescan_depth",
            "Rescan depth",
            "The planned η of the rescans over the first scan's: one for all, or one for each.",
        ),
        Option(
            "prior",
            "Prior",
            "Even in frequency (uniform), even in ln ν (log), or equal for all bins (per-bin).",
        ),
        Option("windows", "Windows", "How many windows to subaggregate in."),
        Option(
            "window_spacing",
            "Window spacing",
            "Even in ν (linear) or in ln ν (log). A run over a factor of two wide gets log by itself (auto).",
        ),
        Option(
            "min_sensitivity",
            "Least sensitivity",
            "Trim the bins whose first η is below this share of the upper quartile, such as 0.5.",
        ),
        Option(
            "normalize",
            "Normalize",
            "Bring each scan's excesses to mean 0 and width 1, and scale its η alike.",
        ),
        Option("top", "Candidates", "How many of the least-unlikely candidates to list."),
        Option("cluster", "Cluster", "The half-width of a candidate's cluster, relative to its frequency."),
        Option("reset", "Reset", "Set U = 1 in a closed range, or in the cluster around one frequency."),
        Option("reset_top", "Reset the best", "How many of the best candidates to reset to U = 1."),
        Option("omit", "Omit", "Remove the bins of a range from the run, so the limits say nothing there."),
        Option("drop_scan", "Scans", "Ignore a scan, as if its rows were not in the file."),
        Option(
            "lambda_mev", "Λ (MeV)", "The scale that ties mass to decay constant, for couplings in GeV⁻¹."
        ),
        Option("convention", "Limits by bin", "Also give each bin's own limit, under this convention."),
        Option("target_snr", "Target SNR", "The SNR at which the target-snr convention quotes a bin."),
        Option(
            "sensitivity_error",
            "Errors on η",
            "A relative error on η, with or without a name, as in noise=0.1. Several add in quadrature.",
        ),
        Option(
            "field_t",
            "Field (T)",
            "The magnetic field that η was computed with, for dark photons, if the run does not record it.",
        ),
        Option(
            "polarization",
            "Polarization",
            "Also give the dark-photon limit, for a random or a fixed polarization, or for this mean cos².",
        ),
        Option(
            "run_density",
            "Run's density",
            "The density of dark matter in GeV/cm³ that η was computed with, if the run does not record it.",
        ),
        Option("quote_density", "Quoted density", "Convert the limits to this density, in GeV/cm³."),
    )
}


def hz_text(frequency_hz: float) -> str:
    """A frequency in Hz with every digit, as links and flags have it."""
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
