"""A spectrum as processing sees it: with what an axion would add to it, and the axions that are injected."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..common.arrays import Flags, Floats
from ..io.raw.grid import Grid
from ..io.raw.spectrum import RawSpectrum, RawSpectrumReader, Reading
from ..io.raw.tuning import Tuning
from ._line import relative_line
from ._settings import ProcessingSettings


class Spectrum(RawSpectrum):
    """A raw spectrum that knows what an axion would add to it."""

    def response(self, settings: ProcessingSettings, span: slice = slice(None)) -> Floats:
        """What an axion with g_γ = 1 would add to δ, if its whole line fell in one bin."""
        if self.sensitivity is not None:
            return self.sensitivity[span]
        grid = self.grid
        return self.tuning.response(
            grid.frequency_hz[span], grid.bin_hz, settings.density, settings.lambda_mev
        )

    def signal(self, axions: Sequence[tuple[float, float]], settings: ProcessingSettings) -> Floats:
        """What axions add to δ in each bin. Each is given by its frequency in Hz and its g_γ²."""
        line, edges = relative_line(settings.lineshape), self.grid.edges_hz
        shares = sum(square * line.between(edges / axion_hz - 1) for axion_hz, square in axions)
        return shares * self.response(settings)


def offset_mask(grid: Grid, settings: ProcessingSettings) -> Flags:
    return grid.within(settings._offset_masks, grid.oscillator_hz)


class SpectrumReader:
    """Reads the spectra of a manifest, and adds the axions that the settings inject."""

    def __init__(self, manifest: Path, settings: ProcessingSettings) -> None:
        self._files, self._settings = RawSpectrumReader(manifest, settings.reading), settings

    def read(self, tuning: Tuning, before: Reading | None = None) -> Spectrum:
        """Reads a row's spectrum. `before` is what an earlier reading of it found."""
        spectrum = Spectrum(**vars(self._files.read(tuning, before)))
        if axions := [(axion_hz, coupling**2) for axion_hz, coupling in self._settings.inject]:
            return replace(spectrum, power=spectrum.power * (1 + spectrum.signal(axions, self._settings)))
        return spectrum
