"""From raw power spectra to a run: the processing chain of the paper's appendix G."""

from ._chain import examine, process
from ._quality import ScanQuality, SpectrumQuality
from ._simulation import simulate_spectra
from ._voltages import PowerSpectrum, average_power
from .examination import Examination, ExaminedSpectrum
from .lineshapes import Lineshape
from .processed import Processed, Stages
from .settings import ProcessingSettings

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
