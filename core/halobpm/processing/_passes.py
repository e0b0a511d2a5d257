"""The two passes over the spectra, each of which holds only a few of them at a time.

The first checks the spectra and gathers what they share. The second removes each spectrum's baseline and adds
it to the grand spectrum of its scan (equations G4 to G13 of the paper). It can be repeated with another
baseline, or for a part of the band.
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._arrays import Band
from .._workers import Workers
from ..errors import InputError
from ._baselines import FitError
from ._excerpts import Excerpt
from ._grand import GrandSpectrum, ScanSums
from ._line import CumulativeLine, relative_line
from ._matching import GrandGrid
from ._quality import SpectrumQuality, spectrum_quality
from ._reading.manifest import Manifest
from ._reading.spectrum import SpectrumReader
from ._reduction import FlattenedSpectrum, SpectrumJob, reread
from ._settings import ProcessingSettings
from ._shared_features import SharedFeatures, find_shared_features
from ._survey import GridGroup, SpectrumSurvey, add_to_group, survey_spectra

Item = TypeVar("Item")

# The size of a batch is fixed, so that the sums do not depend on the number of workers.
_BATCH = 32


@dataclass(frozen=True, eq=False)
class Reduction:
    """The result of one second pass: each scan's grand spectrum, and how it was made."""

    settings: ProcessingSettings
    shared: list[SharedFeatures]
    jobs: list[SpectrumJob]
    grands: dict[str, GrandSpectrum]
    spectra: list[SpectrumQuality]


class Passes:
    """Makes the first pass at once, and second passes on request."""

    def __init__(self, manifest: Manifest, settings: ProcessingSettings, pool: Workers) -> None:
        self.manifest, self._pool = manifest, pool
        self.surveys: list[SpectrumSurvey] = []
        self._groups: list[GridGroup] = []
        self._subtracted: CumulativeLine | None = None
        line = relative_line(settings.lineshape).quantile(0.995)
        highest_hz = np.fmax.reduce([0, *(tuning.cavity_frequency_hz for tuning in manifest.tunings)])
        task = partial(survey_spectra, manifest.path, settings)
        for batch in pool.map(task, _batches(manifest.tunings), task="Checking the spectra"):
            for survey, level in batch:
                self.surveys.append(survey)
                if level is not None:
                    line_hz = line * (highest_hz or survey.grid.band[1])
                    add_to_group(self._groups, survey, level, line_hz + 2 * survey.grid.bin_hz)
        grid = self.surveys[0].grid
        self.grand_grid = GrandGrid.of(grid.first_hz, grid.bin_hz, settings.rebin, settings.oversample)

    @property
    def simulated(self) -> bool:
        return self.manifest.simulated or any(survey.reading.simulated for survey in self.surveys)

    def prepare(
        self, settings: ProcessingSettings, lines: Sequence[Excerpt] = ()
    ) -> tuple[list[SharedFeatures], list[SpectrumJob]]:
        """The spurs and the gain for this baseline, without what `lines` show, and each spectrum's job."""
        for survey in self.surveys:
            _check_window(survey, settings)
        shared = [
            find_shared_features(group.without(lines), self.manifest.path, settings, self._subtracted)
            for group in self._groups
        ]
        return shared, self.jobs_of(shared)

    def jobs_of(self, shared: Sequence[SharedFeatures]) -> list[SpectrumJob]:
        """Lists a job for every spectrum, with its group's spurs and gain if it has a group."""
        grouped = {job.survey.tuning.row: job for group in shared for job in group.jobs}
        jobs = [grouped.get(survey.tuning.row) or SpectrumJob(survey) for survey in self.surveys]
        return [replace(job, subtracted=self._subtracted) for job in jobs]

    def without(self, line: CumulativeLine, signals: Sequence[Excerpt]) -> "Passes":
        """The same spectra with a line taken out. `signals` are what it adds to each of them."""
        other = copy.copy(self)
        other._groups, other._subtracted = [group.without(signals) for group in self._groups], line
        return other

    def features_with_own_gain(
        self, shared: Sequence[SharedFeatures], other: "Passes"
    ) -> list[SharedFeatures]:
        """The spurs and the smoothing that were found in `other`, with the gain of these spectra."""
        groups = zip(shared, self._groups, other._groups, strict=True)
        return [
            features.with_level_added(own.mean_level - theirs.mean_level) for features, own, theirs in groups
        ]

    def reduce(
        self, settings: ProcessingSettings, shared: list[SharedFeatures], jobs: list[SpectrumJob]
    ) -> Reduction:
        """Makes a second pass: removes each spectrum's baseline, and adds it to its scan's sums."""
        sums = {label: ScanSums() for label in self.manifest.scans}
        spectra: list[SpectrumQuality] = []
        task = partial(_reduce_batch, self.manifest.path, settings, self.grand_grid)
        for parts, qualities in self._pool.map(task, _batches(jobs), task="Processing the spectra"):
            spectra += qualities
            for label, part in parts.items():
                sums[label].merge(part)
        projected = settings.baseline == "cavity"
        grands = {label: scan.grand_spectrum(self.grand_grid, projected) for label, scan in sums.items()}
        return Reduction(settings, shared, jobs, {key: each for key, each in grands.items() if each}, spectra)

    def map_flattened(
        self,
        measure: Callable[[FlattenedSpectrum], Item],
        settings: ProcessingSettings,
        jobs: Sequence[SpectrumJob],
    ) -> list[Item]:
        """Applies `measure` to each of these spectra without its baseline. One that has none is skipped."""
        task = partial(_measure_batch, measure, self.manifest.path, settings)
        batches = self._pool.map(task, _batches(jobs), task="Looking at strong lines")
        return [item for batch in batches for item in batch]

    def excerpts(
        self, settings: ProcessingSettings, jobs: Sequence[SpectrumJob], bands: Sequence[Band]
    ) -> list[list[Excerpt]]:
        """For each range, the residuals there of each spectrum that has some."""
        found = self.map_flattened(partial(_excerpts, bands), settings, jobs_reaching(jobs, bands))
        return [[excerpt for each in found if (excerpt := each[index])] for index in range(len(bands))]


def jobs_reaching(jobs: Sequence[SpectrumJob], bands: Sequence[Band]) -> list[SpectrumJob]:
    """Picks the jobs whose spectra reach into any of these ranges."""
    return [job for job in jobs if any(map(job.survey.grid.reaches, bands))]


def jobs_for_same_spectra(jobs: Sequence[SpectrumJob], others: Sequence[SpectrumJob]) -> list[SpectrumJob]:
    """The jobs of the spectra that `others` are for."""
    rows = {job.survey.tuning.row for job in others}
    return [job for job in jobs if job.survey.tuning.row in rows]


def with_lines_kept_out(jobs: Sequence[SpectrumJob], bands: Sequence[Band]) -> list[SpectrumJob]:
    """Returns the same jobs, with these ranges kept out of their baselines."""
    return [replace(job, kept_out=tuple(filter(job.survey.grid.reaches, bands))) for job in jobs]


def _batches(items: Sequence[Item]) -> list[Sequence[Item]]:
    return [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]


def _check_window(survey: SpectrumSurvey, settings: ProcessingSettings) -> None:
    """Refuses a filter whose window holds too few bins for its degree."""
    tuning, bin_hz, fewest = survey.tuning, survey.grid.bin_hz, settings._degree + 3
    if settings.baseline != "cavity" and settings._window_bins(tuning, bin_hz) < fewest:
        raise InputError(
            f"A window of {settings._window_hz(tuning):g} Hz holds too few of the {bin_hz:g} Hz bins in row "
            f"{tuning.row} ({tuning.name}) for degree {settings._degree}. Pass --window-hz "
            f"{math.ceil(4 * fewest * bin_hz)} or more."
        )


def _reduce_batch(
    manifest: Path, settings: ProcessingSettings, grand_grid: GrandGrid, jobs: Sequence[SpectrumJob]
) -> tuple[dict[str, ScanSums], list[SpectrumQuality]]:
    """Does one worker's part of a second pass."""
    sums: dict[str, ScanSums] = {}
    qualities, reader = [], SpectrumReader(manifest, settings)
    for job in jobs:
        spectrum = reread(reader, job)
        try:
            flattened = FlattenedSpectrum(spectrum, job, settings)
        except FitError as error:
            qualities.append(spectrum_quality(job.survey, spectrum, str(error)))
        else:
            qualities.append(spectrum_quality(job.survey, spectrum, flattened))
            sums.setdefault(job.survey.tuning.scan, ScanSums()).add(flattened.matched(grand_grid))
    return sums, qualities


def flatten_each(
    manifest: Path, settings: ProcessingSettings, jobs: Sequence[SpectrumJob]
) -> Iterator[FlattenedSpectrum]:
    """Reads each job's spectrum and removes its baseline. One that has none is skipped."""
    reader = SpectrumReader(manifest, settings)
    for job in jobs:
        spectrum = reread(reader, job)
        with suppress(FitError):
            yield FlattenedSpectrum(spectrum, job, settings)


def _measure_batch(
    measure: Callable[[FlattenedSpectrum], Item],
    manifest: Path,
    settings: ProcessingSettings,
    jobs: Sequence[SpectrumJob],
) -> list[Item]:
    return [measure(flattened) for flattened in flatten_each(manifest, settings, jobs)]


def _excerpts(bands: Sequence[Band], flattened: FlattenedSpectrum) -> list[Excerpt | None]:
    return [flattened.excerpt(band) for band in bands]
