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
from typing import NamedTuple, TypeVar

import numpy as np

from ..common.arrays import Band
from ..common.workers import Workers
from ..errors import InputError
from ..io.raw.cuts import Cut
from ..io.raw.manifest import Manifest
from ..io.raw.tuning import Tuning
from ._baselines import FitError
from ._excerpts import Excerpt
from ._grand import GrandSpectrum, ScanSums
from ._line import CumulativeLine, relative_line
from ._matching import GrandGrid
from ._quality import SpectrumQuality, spectrum_quality
from ._reduction import FlattenedSpectrum, SpectrumJob, reread
from ._residuals import Residuals, residuals_of
from ._settings import ProcessingSettings
from ._shared_features import SharedFeatures, find_shared_features
from ._spectrum import SpectrumReader
from ._stiffness import CoarseSpectrum, coarse_copy
from ._survey import (
    CovarianceSample,
    GridGroup,
    SpectrumSurvey,
    Surveyed,
    add_to_group,
    share_offsets,
    survey_spectra,
)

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
    residuals: dict[int, Residuals]
    """What is kept of the residuals of each row that has a baseline, before any strong line is kept out."""
    coarse: dict[int, CoarseSpectrum]
    """Each row's coarse copy, if those were asked for."""


class CutSpectrum(NamedTuple):
    """A spectrum that an automatic cut left out, as it looked then."""

    quality: SpectrumQuality
    residuals: Residuals | None


class Passes:
    """Makes the first pass at once, and second passes on request."""

    def __init__(self, manifest: Manifest, settings: ProcessingSettings, pool: Workers) -> None:
        self.manifest, self._settings, self._pool = manifest, settings, pool
        self.cut: dict[int, CutSpectrum] = {}
        """The rows that the automatic cuts have left out."""
        self.odd: dict[int, Cut] = {}
        """The rows that stand out as those do, but stay."""
        self._groups: list[GridGroup] = []
        self._subtracted: CumulativeLine | None = None
        self._is_scouting = False
        line = relative_line(settings.lineshape).quantile(0.995)
        highest_hz = np.fmax.reduce([0, *(tuning.cavity_frequency_hz for tuning in manifest.tunings)])
        surveys, sample = [], CovarianceSample(len(manifest.tunings))
        for surveyed in self._survey(manifest.tunings):
            survey, level, _ = surveyed
            surveys.append(survey)
            sample.offer(surveyed)
            if level is not None and (settings.find_spurs or settings.common_gain):
                line_hz = line * (highest_hz or survey.grid.band[1])
                add_to_group(self._groups, survey, level, line_hz + 2 * survey.grid.bin_hz)
        self.surveys = sample.applied_to(surveys)
        by_row = {survey.tuning.row: survey for survey in self.surveys}
        for group in self._groups:
            group.members = [by_row[survey.tuning.row] for survey in group.members]
        grid = self.surveys[0].grid
        self.grand_grid = GrandGrid.of(grid.first_hz, grid.bin_hz, settings.rebin, settings.oversample)

    def _survey(self, tunings: Sequence[Tuning]) -> Iterator[Surveyed]:
        task = partial(survey_spectra, self.manifest.path, self._settings)
        for batch in self._pool.map(task, _batches(tunings), task="Checking the spectra"):
            yield from batch

    def without_spectra(self, cuts: dict[int, Cut], odd: dict[int, Cut], reduction: Reduction) -> "Passes":
        """The same passes without the rows that are cut. `reduction` is the one in which they stood out."""
        other = copy.copy(self)
        other.odd = odd
        if cuts:
            other.surveys = [survey for survey in self.surveys if survey.tuning.row not in cuts]
            removed = list(self._survey([tuning for tuning in self.manifest.tunings if tuning.row in cuts]))
            other._groups = [left for group in self._groups if (left := group.less(removed)).members]
            other.cut = self.cut | {
                each.row: CutSpectrum(
                    replace(each, cut=cut.cause, failure=cut.reason), reduction.residuals.get(each.row)
                )
                for each in reduction.spectra
                if (cut := cuts.get(each.row))
            }
        return other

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
        return [replace(job, subtracted=self._subtracted, is_scouting=self._is_scouting) for job in jobs]

    def without(self, line: CumulativeLine, signals: Sequence[Excerpt]) -> "Passes":
        """The same spectra with a line taken out. `signals` are what it adds to each of them."""
        other = copy.copy(self)
        other._groups, other._subtracted = [group.without(signals) for group in self._groups], line
        return other

    def scouting(self) -> "Passes":
        """The same spectra, for passes that serve only to find lines."""
        other = copy.copy(self)
        other._is_scouting = True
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
        self,
        settings: ProcessingSettings,
        shared: list[SharedFeatures],
        jobs: list[SpectrumJob],
        coarse: bool = False,
    ) -> Reduction:
        """Makes a second pass: removes each spectrum's baseline, and adds it to its scan's sums."""
        sums = {label: ScanSums() for label in self.manifest.scans}
        reduction = Reduction(settings, shared, jobs, {}, [], {}, {})
        task = partial(_reduce_batch, self.manifest.path, settings, self.grand_grid, coarse)
        for batch in self._pool.map(task, _batches(jobs), task="Processing the spectra"):
            reduction.spectra.extend(batch.spectra)
            reduction.residuals.update(batch.residuals)
            reduction.coarse.update(batch.coarse)
            for label, part in batch.sums.items():
                sums[label].merge(part)
        for label, scan in sums.items():
            if grand := scan.grand_spectrum(self.grand_grid, projected=settings.baseline == "cavity"):
                reduction.grands[label] = grand
        return reduction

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


def job_for_unused(
    manifest: Path, settings: ProcessingSettings, tuning: Tuning, used: Sequence[SpectrumJob]
) -> SpectrumJob:
    """Makes a job for a row that is not in the sums, with the spurs, gain and covariance of those like it."""
    survey = survey_spectra(manifest, settings, [tuning])[0].survey
    for job in used:
        if share_offsets(job.survey.grid, survey.grid):
            return SpectrumJob(replace(survey, covariance=job.survey.covariance), job.spurs_and_gain)
    return SpectrumJob(survey)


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


class _ReducedBatch(NamedTuple):
    sums: dict[str, ScanSums]
    spectra: list[SpectrumQuality]
    residuals: dict[int, Residuals]
    coarse: dict[int, CoarseSpectrum]


def _reduce_batch(
    manifest: Path,
    settings: ProcessingSettings,
    grand_grid: GrandGrid,
    coarse: bool,
    jobs: Sequence[SpectrumJob],
) -> _ReducedBatch:
    """Does one worker's part of a second pass."""
    batch, reader = _ReducedBatch({}, [], {}, {}), SpectrumReader(manifest, settings)
    for job in jobs:
        spectrum, tuning = reread(reader, job), job.survey.tuning
        try:
            flattened = FlattenedSpectrum(spectrum, job, settings)
        except FitError as error:
            batch.spectra.append(spectrum_quality(job.survey, spectrum, str(error)))
            continue
        batch.spectra.append(spectrum_quality(job.survey, spectrum, flattened))
        batch.sums.setdefault(tuning.scan, ScanSums()).add(flattened.matched(grand_grid))
        batch.residuals[tuning.row] = residuals_of(flattened)
        if coarse and (copied := coarse_copy(flattened)):
            batch.coarse[tuning.row] = copied
    return batch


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
