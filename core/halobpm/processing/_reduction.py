"""Spectra with the model that was fitted to them: what the record, the warnings and `examine` read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Band, within
from ..common.caching import cached_property
from ..common.workers import Workers
from ..io.raw.manifest import Manifest
from ..io.raw.tuning import Tuning
from ._automatic_cuts import Cuts, scatter_by_row
from ._choice import stacks_for
from ._excerpts import Excerpt
from ._grand import GrandSpectrum, residuals, summed_scans
from ._matching import GrandGrid
from ._model import Batch, Fit
from ._quality import UNFIT, ScanQuality, SpectrumQuality, spectrum_quality, too_wide
from ._resonance import with_resonances
from ._spectra import Spectra, Spectrum
from ._spurs import Spurs
from ._stack import Stack
from ._strong_lines import Model, StrongLine, fit_stack
from .settings import ProcessingSettings

# Amplitudes have half the scatter that the radiometer equation gives. A median of n values is off by 1.5/√n.
_LEAST_NOISE_RATIO, _NOISE_RATIO_ERRORS = 0.75, 4 * 1.5


@dataclass(frozen=True, eq=False)
class Reduction:
    """The result of the chain, before it is put into a run."""

    manifest: Manifest
    source: Spectra
    spectra: Sequence[Spectrum]
    """Those that were read, be they cut or not."""
    spurs: Sequence[Spurs]
    grid: GrandGrid
    model: Model
    cuts: Cuts
    grands: dict[str, GrandSpectrum]

    @cached_property
    def settings(self) -> ProcessingSettings:
        """The settings, with the terms that the automatic model chose."""
        return replace(self.source.settings, terms=str(self.model.terms))

    @property
    def is_simulated(self) -> bool:
        return self.manifest.simulated or any(each.reading.simulated for each in self.spectra)

    @cached_property
    def used(self) -> list[Spectrum]:
        rows = {row for fit in self.model.fits for row in fit.used.rows.tolist()}
        return [each for each in self.spectra if each.row in rows]

    @cached_property
    def summed(self) -> GrandSpectrum:
        return summed_scans(self.grands.values())

    @cached_property
    def scans(self) -> list[ScanQuality]:
        return [self.model.quality(scan, grand, self.grid) for scan, grand in self.grands.items()]

    @property
    def too_wide(self) -> list[tuple[ScanQuality, float]]:
        return too_wide(self.scans, UNFIT)

    @property
    def fits(self) -> bool:
        return bool(self.grands) and not self.too_wide

    @property
    def snr_kept(self) -> float:
        return min((scan.snr_kept for scan in self.scans), default=0)

    @cached_property
    def noise_ratio(self) -> float | None:
        """The median scatter of the spectra, over the radiometer equation's."""
        ratios = [each.noise_ratio for each in self.used if np.isfinite(each.noise_ratio)]
        return float(np.median(ratios)) if ratios else None

    @property
    def is_noise_too_low(self) -> bool:
        chance = _NOISE_RATIO_ERRORS / max(sum(each.grid.size for each in self.used), 1) ** 0.5
        return self.noise_ratio is not None and self.noise_ratio < min(_LEAST_NOISE_RATIO, 1 - chance)

    @cached_property
    def residual_ratios(self) -> dict[int, tuple[float, float, float]]:
        """Each row's rms by cell and by line, and its number of cells, away from the strong lines."""
        rows, figures, n_values = scatter_by_row([(fit.stack.rows, fit.scatter) for fit in self.model.fits])
        return dict(
            zip(rows.tolist(), map(tuple, np.c_[figures[:, :2], n_values[:, 0]].tolist()), strict=True)
        )

    @cached_property
    def qualities(self) -> list[SpectrumQuality]:
        """The quality of every row of the manifest. One that the user left out has no figures."""
        masked = dict.fromkeys((each.row for each in self.spectra), 0)
        for stack in self.model.stacks:
            for indices, counts in stack.alike(np.arange(len(stack.rows)), ()):
                for row in stack.rows[indices].tolist():
                    masked[row] += stack.n_bins - int(counts.sum())
        found = {}
        for each in self.spectra:
            rms, _, n_cells = self.residual_ratios.get(each.row, (None, None, 1))
            found[each.row] = spectrum_quality(each, masked[each.row], rms, n_cells)
        for row, (cause, reason) in (self.cuts.made | dict(self.manifest.left_out)).items():
            tuning = self.manifest.rows[row - 1]
            unread = SpectrumQuality(row=row, file=tuning.name, scan=tuning.scan, noise_ratio=None,
                                     residual_ratio=None, masked_bins=0, flags=(), failure=None)  # fmt: skip
            found[row] = replace(found.get(row, unread), failure=reason, cut=cause)
        return [found[row] for row in sorted(found)]

    @property
    def models(self) -> list[Model]:
        """The model, and then those with ever fewer of its strong lines."""
        models = [self.model]
        while models[-1].before:
            models.append(models[-1].before)
        return models

    def peak_of(self, line: StrongLine) -> tuple[float, float]:
        """The grand frequency at which a line is highest in all the scans together, and its excess there."""
        top = np.flatnonzero(within(self.summed.frequency_hz, [line.top]))
        peak = max(top, key=self.summed.excess.__getitem__, default=None)
        return (
            (line.frequency_hz, line.excess)
            if peak is None
            else (float(self.summed.frequency_hz[peak]), float(self.summed.excess[peak]))
        )

    def fits_showing(self, band: Band) -> tuple[list[Fit], list[Band]]:
        """The fits with the most strong lines as terms that leave a range in view, and the lines in it."""

        def lines_within(model: Model) -> list[Band]:
            return [line.raw for line in model.lines if line.raw[0] <= band[1] and band[0] <= line.raw[1]]

        return next(each for each in self.models if not lines_within(each)).fits, lines_within(self.model)

    def fitted_apart(self, tunings: Sequence[Tuning]) -> tuple[list[Spectrum], list[Fit]]:
        """Reads rows that are not in the run, and fits them with its terms, spurs and covariance."""
        covariances = {f"{each.grid.bin_hz:.3g}": each.covariance for each in self.spectra}
        spectra = [
            replace(each, covariance=covariances.get(f"{each.grid.bin_hz:.3g}", each.covariance))
            for each in self.source.read(tunings, Workers(1))
        ]
        stacks = stacks_for(self.source, with_resonances(self.source, spectra), self.model.terms)
        return spectra, [fit_stack(stack, self.model.terms) for stack in stacks]


def spectra_reaching(fit: Fit, band: Band) -> Iterator[Batch]:
    """Each of a fit's used spectra that reaches into a range, as a batch of its own."""
    for index in np.flatnonzero(fit.used.reaching([band])[0]):
        yield from fit.batches(fit.used, np.array([index]))


def side_of(batch: Batch, band: Band) -> Stack:
    """The sideband in which one spectrum has a range."""
    return min(batch.stack.sides, key=lambda side: abs(sum(side.grid(batch.indices[0]).band) - sum(band)))


def excerpt_of(fit: Fit, batch: Batch, band: Band, strong: Sequence[Band]) -> Excerpt:
    """The residuals of one spectrum in a range that it reaches into."""
    side = side_of(batch, band)
    grid, (spectrum,) = side.grid(batch.indices[0]), side.members(batch.indices)
    (residual,), (usable,) = residuals(fit, batch, strong)
    inside = grid.within([band])
    bins = side.rising(np.arange(grid.size))[inside]
    (response,) = side.responses(batch.indices, bins.astype(float))
    part = replace(grid, first_hz=grid.first_hz + inside.argmax() * grid.bin_hz, size=len(bins))
    residual, response = (
        each * usable[bins] for each in (residual[bins].astype(float), response / spectrum.noise)
    )
    return Excerpt(part, bins, residual, response, spectrum.covariance)
