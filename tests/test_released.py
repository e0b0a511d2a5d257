"""What the manual shows keeps working. Its examples run as doctests, and these are its names and flags."""

import importlib
import pydoc
from dataclasses import fields

import click
import pytest

import halobpm
from halobpm_dashboard import cli

NAMES = {
    "halobpm": """Analysis BinLimits Candidate InputError LayoutError LimitWithError Limits MapArrays
        Measurement Run Settings TunedLimits Window analyze combine demo_run read_run write_run
        exclusion planning priors processing scan_time simulation units updates""",
    "halobpm.processing": """Examination ExaminedSpectrum Lineshape PowerSpectrum Processed ProcessingSettings
        ScanQuality SpectrumQuality Stages average_power examine process simulate_spectra""",
    "halobpm.simulation": "Expected Outcomes demo_run expected outcomes simulate_run total_density",
    "halobpm.planning": "Campaign Flagged Plan Planner Step campaign plan",
    "halobpm.updates": "best_fit log_bpm log_bpm_total log_bt1 log_bt2_negative log_bt2_positive",
    "halobpm.exclusion": """aggregate_exclusion average_excluded_coupling false_negative false_positive
        total_false_negative total_false_negative_unequal total_false_positive""",
    "halobpm.scan_time": "coupling_after time_ratio",
    "halobpm.priors": "bin_prior interrogation_update log10_posterior",
    "halobpm.units": "DFSZ KSVZ LAMBDA_MEV frequency_hz g_agg_per_gev kinetic_mixing mass_ev",
    "halobpm_dashboard": "Dashboard plot_aggregate plot_candidates plot_map",
}

READING = "column frequency-unit rescan sensitivity-at veto-file"
ANALYSIS = f"""{READING} cluster convention drop-scan field-t lambda-mev level min-sensitivity normalize omit
    planned-scans polarization prior quote-density rescan-depth reset reset-top run-density sensitivity-error
    settings target-snr threshold top window-spacing windows"""
PROCESSING = """baseline column cut-rows degree density frequency-unit inject keep lambda-mev lineshape mask
    mask-offset no-auto-cuts no-common-gain no-find-spurs log set oversample power-unit rebin recipe
    restore-rows window-hz workers"""
FLAGS = {
    "analyze": f"{ANALYSIS} compare couplings json",
    "campaign": "bandwidth-bins bins dead-time interrogate-at json scheduler seed trials workers",
    "combine": f"{READING} density lambda-mev output run-density run-lambda-mev",
    "convert": f"{READING} output",
    "examine": f"{PROCESSING} at figure json scheduler",
    "export": f"{ANALYSIS} compare coupling-range format mass-range output overlay title with-bins",
    "outcomes": "bins json mu scheduler seed threshold trials workers",
    "plan": f"{ANALYSIS} bandwidth budget dead-time interrogate-at json output scan-time seed target",
    "process": f"{PROCESSING} output report scheduler table",
    "serve": f"""{ANALYSIS} {PROCESSING} address allow-host max-upload-mb no-browser overlay port public save
        goal title watch""",
    "simulate": """bad bandwidth bins first inject line-bins output planned-scans profile raw rescans seed
        sensitivity spacing spectra threshold""",
}


@pytest.mark.parametrize("module", NAMES)
def test_the_library_has_the_names_that_the_manual_shows(module):
    assert set(NAMES[module].split()) <= set(importlib.import_module(module).__all__)


@pytest.mark.parametrize("name", FLAGS)
def test_each_command_takes_the_flags_that_the_manual_shows(name):
    command = cli.halobpm.get_command(click.Context(cli.halobpm), name)
    taken = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    assert {f"--{flag}" for flag in FLAGS[name].split()} <= taken


def test_the_help_of_analyze_describes_every_option():
    text = pydoc.render_doc(halobpm.analyze)
    assert [field.name for field in fields(halobpm.Settings) if f" {field.name}: " not in text] == []
