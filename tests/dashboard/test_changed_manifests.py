"""A served manifest whose files change on disk."""

import os

import numpy as np
import pandas as pd
import pytest

from halobpm import Settings
from halobpm_dashboard.catalog import sources
from halobpm_dashboard.catalog.reprocessing import Processing
from halobpm_dashboard.catalog.sources import Catalog
from halobpm_dashboard.choices.resets import Choices
from halobpm_dashboard.page.app import Page
from halobpm_dashboard.page.uploads import Inbox
from raw_spectra import spectra, write_set

pytestmark = pytest.mark.slow

BINS = 512


@pytest.fixture
def manifest(tmp_path):
    """One spectrum, with a comma in its name and its frequencies in another file."""
    (row,) = spectra(1, bins=BINS)
    path = write_set(tmp_path, [row])
    pd.read_csv(path).assign(file="cold, 9 T.csv", frequency_file="axis.csv").to_csv(path, index=False)
    pd.DataFrame({"power": row["power"]}).to_csv(tmp_path / "cold, 9 T.csv", index=False)
    pd.DataFrame({"frequency_hz": row["frequency"]}).to_csv(tmp_path / "axis.csv", index=False)
    for file in tmp_path.iterdir():
        os.utime(file, (0, 0))  # A coarse clock must not hide that a file is written again.
    return path


def edit(path, column, change):
    table = pd.read_csv(path)
    table.assign(**{column: change(table[column])}).to_csv(path, index=False)


def served(manifest):
    catalog = Catalog([str(manifest)], Choices(Settings()), processing=Processing(workers=1))
    catalog.check()
    return catalog


def new_page(catalog):
    return Page(catalog, {"expected": ["0"]}, Inbox(0)).state


def test_a_new_page_has_the_edited_manifest(manifest):
    catalog = served(manifest)
    before = catalog.first
    assert new_page(catalog).source is before
    edit(manifest, "field_t", lambda tesla: 2 * tesla)
    assert before.is_outdated()
    state = new_page(catalog)
    assert state.analysis.run.sensitivity == pytest.approx(
        4 * before.run.sensitivity
    )  # The power goes as B².
    assert not state.changed_on_disk


def test_a_new_page_has_the_replaced_spectrum(manifest):
    catalog = served(manifest)
    before = catalog.first.run
    (row,) = spectra(1, bins=BINS, axions=[(5.7e9, 8)])
    edit(manifest.with_name("cold, 9 T.csv"), "power", lambda _: row["power"])
    assert before.excess.max() < 4
    assert new_page(catalog).analysis.candidates[0].frequency_hz == pytest.approx(5.7e9, abs=1500)


def test_a_new_page_has_the_replaced_frequencies(manifest):
    catalog = served(manifest)
    before = catalog.first.run
    edit(manifest.with_name("axis.csv"), "frequency_hz", lambda hz: hz + 20e3)
    moved = new_page(catalog).analysis.run.frequency_hz
    assert np.median(moved) - np.median(before.frequency_hz) == pytest.approx(20e3, abs=500)


def test_a_spectrum_that_changes_while_it_is_processed_counts_as_changed(manifest, monkeypatch):
    process = sources.process

    def overtaken(*given, **named):
        processed = process(*given, **named)
        edit(manifest.with_name("cold, 9 T.csv"), "power", lambda power: power[::-1].to_numpy())
        return processed

    monkeypatch.setattr(sources, "process", overtaken)
    assert served(manifest).first.is_outdated()


@pytest.mark.parametrize("name", ["manifest.csv", "cold, 9 T.csv", "axis.csv"])
def test_a_new_page_says_so_if_it_can_only_show_the_old_numbers(manifest, name):
    catalog = served(manifest)
    manifest.with_name(name).unlink()
    assert new_page(catalog).changed_on_disk == "manifest.csv"
