"""From raw power spectra to a run: the processing chain of the paper's appendix G."""

from ._chain import examine, process
from ._examination import Examination, ExaminedSpectrum
from ._line import Lineshape
from ._quality import ScanQuality, SpectrumQuality
from ._result import Processed, Stages
from ._settings import ProcessingSettings
from ._simulation import simulate_spectra
from ._voltages import PowerSpectrum, average_power

__all__ = [
    "Examination",
    "ExaminedSpectrum",
    "Lineshape",
    "PowerSpectrum",
    "Processed",
    "ProcessingSettings",
    "ScanQuality",
    "SpectrumQuality",
    "Stages",
    "average_power",
    "examine",
    "process",
    "simulate_spectra",
]
