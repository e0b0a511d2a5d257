"""Reads a manifest and its raw spectra, in the layouts that instruments and groups save them in."""

from .grid import Grid
from .manifest import Manifest, is_manifest, read_manifest
from .spectrum import SIGMAS_PER_MAD, Reading, Spectrum, SpectrumReader, offset_mask

__all__ = [
    "SIGMAS_PER_MAD",
    "Grid",
    "Manifest",
    "Reading",
    "Spectrum",
    "SpectrumReader",
    "is_manifest",
    "offset_mask",
    "read_manifest",
]
