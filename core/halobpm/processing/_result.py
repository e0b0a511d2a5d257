"""What processing returns: the run, how it went, and each spectrum's stages."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support import Band, Flags, Floats
from ..errors import InputError
from ..run import Run
from ._baselines import FitError
from ._examining import Examination, checked_frequency, examine_jobs
from ._fitting import keeping_out
from ._quality import ScanQuality, SpectrumQuality
from ._reading import SpectrumReader
from ._reduction import FlattenedSpectrum, SpectrumJob, reread
from ._settings import ProcessingSettings


@dataclass(frozen=True, eq=False, kw_only=True)
class Stages:
    """One spectrum on its way through the chain, with a value for each of its bins.

    Args:
        frequency_hz: The centre of each bin, in Hz.
        power: The raw power, on the file's own scale.
        baseline: The baseline times the common gain, on the same scale. It is NaN where there is none.
        residual: power/baseline − 1, in standard deviations of the noise. It is NaN in unused bins.
        spurs: Whether each bin was masked as a spur.
        masked: Whether each bin was masked by the settings, or had no power.
        cavity_frequency_hz: The cavity's resonance, in Hz.
    """

    frequency_hz: Floats
    power: Floats
    baseline: Floats
    residual: Floats
    spurs: Flags
    masked: Flags
    cavity_frequency_hz: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Processed:
    """The result of `process`. Printing it gives the quality figures.

    Args:
        run: The grand spectrum of each scan. Its provenance holds the settings and the quality figures.
        settings: The settings that were used. They name the baseline that "auto" chose.
        scans: The quality figures of each scan.
        spectra: The quality figures of each spectrum, in the order of the manifest.
        spurs: The ranges that were found and masked, as offsets in Hz from the local oscillator.
        warnings: What a user of the run must be told, in sentences.
    """

    run: Run
    settings: ProcessingSettings
    scans: tuple[ScanQuality, ...]
    spectra: tuple[SpectrumQuality, ...]
    spurs: tuple[Band, ...]
    warnings: tuple[str, ...]
    _manifest: Path
    _jobs: Sequence[SpectrumJob]
    _strong_lines: Sequence[Band] = ()

    def stages(self, row: int) -> Stages:
        """One spectrum's power, baseline and residuals. No spectrum is kept, so this reads its file again.

        Args:
            row: The spectrum's row of the manifest, counted from 1 below the header.
        """
        if not 1 <= row <= len(self._jobs):
            raise InputError(f"There is no row {row}. The manifest has rows 1 to {len(self._jobs):,}.")
        (job,) = keeping_out([self._jobs[row - 1]], self._strong_lines)
        spectrum = reread(SpectrumReader(self._manifest, self.settings), job)
        baseline, residual = np.full((2, spectrum.grid.size), np.nan)
        try:
            flattened = FlattenedSpectrum(spectrum, job, self.settings)
        except FitError:
            pass
        else:
            baseline[flattened.span] = np.where(flattened.usable, flattened.baseline, np.nan)
            residual[flattened.span] = np.where(flattened.usable, flattened.residual, np.nan)
        return Stages(
            frequency_hz=spectrum.grid.frequency_hz,
            power=spectrum.power,
            baseline=baseline,
            residual=residual,
            spurs=job.nuisances.spurs.copy() if job.nuisances else np.zeros_like(spectrum.masked),
            masked=spectrum.masked,
            cavity_frequency_hz=job.survey.tuning.cavity_frequency_hz,
        )

    def examine(self, frequency_hz: float) -> Examination:
        """Asks whether the excess at one frequency behaves like an axion. This reads its spectra again.

        Args:
            frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it.
        """
        unfit = self.run.provenance["processing"]["baseline_unfit"]
        return examine_jobs(
            self._manifest,
            self.settings,
            self._jobs,
            checked_frequency(frequency_hz),
            strong_lines=self._strong_lines,
            simulated=self.run.simulated,
            warnings=["The baseline does not fit the spectra, so do not rely on these answers."] * unfit,
        )

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML file, which needs no network, that shows each stage.

        Args:
            path: The file to write.
        """
        from halobpm_dashboard.exports import write_processing_report  # The library draws nothing itself.

        write_processing_report(self, path)

    def __repr__(self) -> str:
        from ._summary import as_text

        return as_text(self)
