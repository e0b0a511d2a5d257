"""From raw power spectra to a run: the processing chain of the paper's appendix G."""

from ._chain import examine, process
from ._examination import Examination, ExaminedSpectrum
from ._line import Lineshape
from ._quality import ScanQuality, SpectrumQuality
from ._result import Processed, Stages
from ._settings import ProcessingSettings
from ._simulation import simulate_spectra
from ._voltages import PowerSpectrum, average_power

# isort: split
# For the front ends and the other packages. These are not released, and may change.
from ._curves import envelope as envelope
from ._curves import fitted_bins as fitted_bins
from ._curves import grand_spectra as grand_spectra
from ._curves import masked_bands as masked_bands
from ._curves import padded as padded
from ._curves import relative_power as relative_power
from ._curves import shown_squares as shown_squares
from ._examination import MAGNET_OFF as MAGNET_OFF
from ._examination import answers as answers
from ._examination import cautions as cautions
from ._examination import conclusion as conclusion
from ._examination import examination_title as examination_title
from ._examination import summed_residuals as summed_residuals
from ._line import BUILT_IN as BUILT_IN
from ._line import read_lineshape as read_lineshape
from ._reading.manifest import is_manifest as is_manifest
from ._reading.manifest import read_manifest as read_manifest
from ._result import processed_title as processed_title
from ._result import scan_rows as scan_rows
from ._result import setting_rows as setting_rows
from ._result import spectrum_rows as spectrum_rows
from ._settings import BASELINES as BASELINES
from ._settings import POWER_UNITS as POWER_UNITS
from ._settings import ROLES as ROLES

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
