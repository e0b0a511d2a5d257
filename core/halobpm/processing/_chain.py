"""The chain from raw spectra to a run, and its two ways in: `process` and `examine`."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..analysis import Analysis
from ..common.arrays import Band, union
from ..common.progress import begin_step, one_bar
from ..common.wording import first_few, legible
from ..common.workers import Workers
from ..errors import InputError
from ..io.raw.manifest import Manifest, read_manifest
from ..io.raw.spectrum import RawSpectrumReader
from ..io.raw.tuning import Tuning
from ..results.systematics import injection_of, outcome_of
from ..run import Run
from ..units import format_band, format_frequency
from ._automatic_cuts import with_holds
from ._choice import choose_model
from ._matching import GrandGrid
from ._reduction import Reduction
from ._resonance import with_resonances
from ._sampling import enough_oversampling
from ._spectra import READING, KeptSpectra, Spectra, Spectrum, sidebands
from ._spurs import Spurs, find_spurs, without_spurs
from ._strong_lines import FITTING
from ._warnings import wants_another_baseline, warnings_of
from .examination import Examination, checked_frequency, examine_at
from .lineshapes import relative_line
from .processed import Processed, record_of
from .settings import ProcessingSettings

if TYPE_CHECKING:
    from pandas import DataFrame

_MATCHING = "Matching the line"
_STEPS = {READING: 0.45, FITTING: 0.4, _MATCHING: 0.15}


def reduce_spectra(
    manifest: Manifest, settings: ProcessingSettings, pool: Workers, kept: KeptSpectra | None = None
) -> tuple[Reduction, Reduction]:
    """The whole method. It returns the result, and that of the automatic model if that might do better."""
    if off := [each.row for each in manifest.magnet_off if each.row in settings._restored_rows]:
        raise InputError(
            f"{manifest.path.name}: row {off[0]} has the magnet off, so it can show no axion and cannot be "
            "restored. If the magnet was on, correct its field_t."
        )
    # Read each spectrum once, and measure how its neighbouring bins are correlated.
    begin_step(READING)
    source = Spectra(manifest.path, settings, kept)
    manifest, spectra = _readable(manifest, source, pool)
    spectra = source.with_covariances(spectra)

    # Hold the rows that claim too much, mask the spurs, and see which resonance each spectrum shows.
    begin_step(FITTING)
    spectra, spurs = _surveyed(source, with_holds(spectra, settings._restored_rows))
    if settings.inject:
        _check_axions(spectra, settings)
        spectra, spurs = _surveyed(source, [source.with_axions(each) for each in spectra])
    first, oversample = spectra[0].grid, settings.oversample or enough_oversampling(spectra, settings)
    if oversample > 1:
        source.settings = settings = replace(settings, oversample=oversample)
    grid = GrandGrid.of(first.first_hz, first.bin_hz, settings.rebin, oversample)

    def reduced(source: Spectra) -> Reduction:
        # Choose the model's terms, the cuts and the strong lines. Then match the line to the residuals.
        model, cuts = choose_model(source, spectra, grid)
        begin_step(_MATCHING)
        grands = model.grands(grid)
        in_order = {scan: grands[scan] for scan in manifest.scans if scan in grands}
        return Reduction(manifest, source, spectra, spurs, grid, model, cuts, in_order)

    result = reduced(source)
    automatic = replace(settings, baseline="auto", degree=None, window_hz=None, terms=None)
    # Advice is tried before it is given.
    is_worth_trying = settings != automatic and wants_another_baseline(result)
    return result, reduced(source.with_settings(automatic)) if is_worth_trying else result


def _readable(manifest: Manifest, source: Spectra, pool: Workers) -> tuple[Manifest, list[Spectrum]]:
    """Reads the spectra. Where bad ones may be left out, it returns the manifest without them."""
    if not manifest.is_lenient:
        return manifest, source.read(manifest.tunings, pool)
    faults: dict[int, str] = {}
    if not (spectra := source.read(manifest.tunings, pool, faults)):
        raise InputError("{}, row {}: {}".format(manifest.path.name, *next(iter(faults.items()))))
    # A text that was cut off at the end of a line reads well, and with a centre and a span it has wrong bins.
    sizes = Counter(each.grid.size for each in spectra)
    usual, n_usual = sizes.most_common(1)[0]
    for each in spectra:
        if each.grid.size < usual and sizes[each.grid.size] == 1 and 2 * n_usual > len(spectra):
            faults[each.row] = (
                f"{each.tuning.name}: it has {each.grid.size:,} of {usual:,} bins, so it seems cut short."
            )
    return manifest.without(faults), [each for each in spectra if each.row not in faults]


def _surveyed(source: Spectra, spectra: Sequence[Spectrum]) -> tuple[list[Spectrum], list[Spurs]]:
    """Masks the spurs in the source. It returns the spectra with their resonances, and the spurs."""
    source.spurs = {}
    spurs = find_spurs(source, spectra) if source.settings.find_spurs else []
    source.spurs = {each.grid: each.masked for each in spurs}
    return with_resonances(source, [without_spurs(source, each) for each in spectra]), spurs


def _run_chain(
    manifest: Manifest, settings: ProcessingSettings, pool: Workers, kept: KeptSpectra | None = None
) -> tuple[Reduction, Reduction]:
    # One BLAS thread, because the matrices are small and the last digits of a sum depend on the threads.
    with pool, one_bar(_STEPS), threadpool_limits(1):
        return reduce_spectra(manifest, settings, pool, kept)


def process(
    manifest_path: "str | os.PathLike[str] | DataFrame | Manifest",
    settings: ProcessingSettings | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    vary: Mapping[str, ProcessingSettings] | None = None,
) -> Processed:
    """Turns the raw spectra that a manifest lists into the grand spectrum of each scan.

    These are steps 4 to 10 of the paper's appendix G. The result does not depend on where the work runs.

    Args:
        manifest_path: The table that has a row for each spectrum, or a folder of spectra. It may also be a
            DataFrame, whose rows hold arrays such as frequency_hz and power in place of a file's name.
        settings: How to process them. None stands for the defaults.
        workers: How many local processes to use. None is one for each core.
        scheduler: The address of a Dask cluster to use instead. Its workers must see the same files.
        vary: Other settings to process the same spectra with, each under a name such as "lineshape=rest".
            The run stays that of `settings`, and records the limits and the best candidate of each.
    """
    settings = settings or ProcessingSettings()
    kept = KeptSpectra() if vary else None

    def processed_with(chosen: ProcessingSettings) -> Processed:
        manifest = read_manifest(manifest_path, chosen.reading)
        return process_manifest(manifest, chosen, Workers(workers, scheduler), kept)

    processed, variations = processed_with(settings), []
    for name, other in (vary or {}).items():
        try:
            outcome = outcome_of(Analysis(processed_with(other).run))
        except InputError as error:
            raise InputError(f"With {name}: {error}") from None
        flag, _, value = name.partition("=")
        variations.append({"flag": flag, "value": value, **outcome})
    if variations:
        nominal = outcome_of(Analysis(processed.run))
        processed.run._provenance["processing"] |= {"nominal": nominal, "variations": variations}
    return processed


def process_manifest(
    manifest: Manifest, settings: ProcessingSettings, pool: Workers, kept: KeptSpectra | None = None
) -> Processed:
    """As `process`, for a manifest that has been read. What is `kept` is not read again."""
    reduction, automatic = _run_chain(manifest, settings, pool, kept)
    warnings = warnings_of(reduction, automatic)
    if not reduction.grands:
        raise InputError(f"{manifest.path.name}: no spectrum measured anything. {' '.join(warnings)}")
    digest = hashlib.sha256("".join(each.reading.sha256 for each in reduction.spectra).encode()).hexdigest()
    record = record_of(reduction) | {"spectra_sha256": digest, "warnings": warnings}
    run = _run_of(
        reduction,
        name=(name := legible(manifest.path.name)),
        simulated=reduction.is_simulated,
        provenance={"file": name, "sha256": manifest.sha256, "processing": record},
    )
    if settings.inject:
        injections = [injection_of(Analysis(run), *axion) for axion in settings.inject]
        run._provenance["processing"]["injections"] = injections
    return Processed(
        run=run,
        settings=reduction.settings,
        scans=tuple(reduction.scans),
        spectra=tuple(reduction.qualities),
        spurs=tuple(band for each in reduction.spurs for band in each.offsets(each.masked)),
        warnings=tuple(warnings),
        _reduction=reduction,
        _is_auto_better=automatic.fits and not reduction.fits,
    )


def _run_of(reduction: Reduction, **about: Any) -> Run:
    grands = reduction.grands
    return Run(
        np.concatenate([grand.frequency_hz for grand in grands.values()]),
        np.concatenate([grand.excess for grand in grands.values()]),
        np.concatenate([grand.sensitivity for grand in grands.values()]),
        np.repeat(list(grands), [len(grand.excess) for grand in grands.values()]),
        **about,
    )


def _check_axions(spectra: Sequence[Spectrum], settings: ProcessingSettings) -> None:
    """Refuses an axion to inject that lies in no spectrum."""
    grids = [side for each in spectra for side in sidebands(each.grid, settings)]
    for axion_hz, _ in settings.inject:
        if not any(grid.reaches((axion_hz, axion_hz)) for grid in grids):
            span = min(grid.band[0] for grid in grids), max(grid.band[1] for grid in grids)
            raise InputError(
                f"The axion to inject, at {format_frequency(axion_hz)}, lies in no spectrum. They lie within "
                f"{format_band(span, 9)}, and a bare frequency is in Hz."
            )


# ── Examines one frequency of a manifest, and reads only the spectra that cover it.

# Further from resonance, a spectrum has under 0.4% of the weight that it would have on it.
_NEAR_LINEWIDTHS = 2


def examine(
    manifest_path: "str | os.PathLike[str] | DataFrame",
    frequency_hz: float,
    settings: ProcessingSettings | None = None,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Examination:
    """Asks whether the excess at one frequency behaves like an axion.

    Only the spectra that cover the frequency are read, so the cuts, the spurs and the model's terms
    come from those alone. `Processed.examine` uses those of the whole run.

    Args:
        manifest_path: The manifest, the folder or the DataFrame, as for `process`.
        frequency_hz: The axion's frequency ν_a in Hz, as a candidate has it. The line lies above it.
        settings: How to process the spectra. None stands for the defaults.
        workers: How many local processes to use. None is one for each core.
        scheduler: The address of a Dask cluster to use instead.
    """
    settings, axion_hz = settings or ProcessingSettings(), checked_frequency(frequency_hz)
    manifest = read_manifest(manifest_path, settings.reading, check_files=False)
    band = axion_hz, axion_hz * (1 + relative_line(settings.lineshape).quantile(0.5))
    covering, spans = _rows_covering(manifest, settings, band)
    pool = Workers(None if scheduler else workers, scheduler)
    reduction, automatic = _run_chain(replace(manifest, tunings=covering), settings, pool)
    warnings = warnings_of(reduction, automatic, spans)
    if cut := [f"row {row} ({each.reason})" for row, each in reduction.cuts.made.items()]:
        warnings.append(f"The automatic cuts left out {first_few(cut)}.")
    n_bins = np.diff(union(np.array(spans))).sum() / reduction.grid.step_hz
    if not reduction.grands:
        raise InputError(f"No spectrum measures a line at {format_frequency(axion_hz)}. {' '.join(warnings)}")
    # These spectra stand for the whole run, which later scans cover as far as their rows go.
    peaks, first_scan = Analysis(_run_of(reduction))._sums.noise_peaks, next(iter(reduction.grands))
    n_first = sum(each.scan == first_scan for each in manifest.tunings)
    peaks.extend(float(n_bins), len(manifest.tunings) / n_first - 1)
    return examine_at(axion_hz, reduction, peaks, warnings)


def _rows_covering(
    manifest: Manifest, settings: ProcessingSettings, band: Band
) -> tuple[tuple[Tuning, ...], list[Band]]:
    """The rows whose spectra reach into a range, and the ranges that all the spectra are likely to span.

    A manifest does not say what each spectrum spans. So the rows are taken by their distance from the range,
    and one is read only if its cavity is near, or if a spectrum read before reaches that far from its own.
    """
    reader, found = RawSpectrumReader(manifest.path, settings.reading), []
    bands: list[Band] = []
    below = above = 0.0
    distances = np.nan_to_num([abs(tuning.cavity_frequency_hz - band[0]) for tuning in manifest.tunings])
    for tuning in (manifest.tunings[index] for index in distances.argsort(kind="stable")):
        cavity_hz = tuning.cavity_frequency_hz
        is_beyond = band[1] < cavity_hz - below or band[0] > cavity_hz + above
        if bands and is_beyond and not abs(band[0] - cavity_hz) < _NEAR_LINEWIDTHS * tuning.linewidth_hz:
            continue
        try:
            sides = sidebands(reader.read(tuning).grid, settings)
        except InputError as error:
            if not manifest.is_lenient:
                raise InputError(f"{manifest.path.name}, row {tuning.row}: {error}") from None
            found.append(tuning)  # Processing names it, and leaves it out.
            continue
        for grid in sides:
            bands.append(grid.band)
            below = max(below, cavity_hz - grid.band[0] + grid.bin_hz / 2)
            above = max(above, grid.band[1] - cavity_hz + grid.bin_hz / 2)
        if any(grid.reaches(band) for grid in sides):
            found.append(tuning)
    if not found:
        nearest = min(bands, key=lambda each: abs(sum(each) / 2 - band[0]))
        raise InputError(
            f"{manifest.path.name}: no spectrum covers {format_frequency(band[0])}. The nearest spans "
            f"{format_band(nearest, 9)}, and a bare frequency is in Hz."
        )
    centres = (each.cavity_frequency_hz for each in manifest.tunings)
    spans = [(centre - below, centre + above) for centre in centres if not math.isnan(centre)]
    return tuple(sorted(found, key=lambda tuning: tuning.row)), bands + spans
