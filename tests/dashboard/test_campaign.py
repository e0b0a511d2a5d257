"""The overview of a campaign, as scenes and in the reports."""

from dataclasses import replace

import numpy as np
import pytest

from halobpm import Analysis
from halobpm.processing import ProcessingSettings, process
from halobpm.processing.curves import Outlines, outlines_of
from halobpm_dashboard.exports.formats import write_export
from halobpm_dashboard.scenes.campaign import Campaign
from raw_spectra import AXION_HZ, RIPPLED, SPUR_HZ, TYPO, untidy_campaign, write_set

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    manifest = write_set(tmp_path_factory.mktemp("campaign"), untidy_campaign(coupling=6))
    return process(manifest, ProcessingSettings(baseline="savgol", cut_rows=[30]), workers=1)


def places(picture):
    edges = np.linspace(*picture.x, picture.values.shape[1] + 1)
    return (edges[1:] + edges[:-1]) / 2


def test_a_bad_spectrum_a_spur_and_a_line_look_different(processed):
    campaign = Campaign(processed)
    by_offset, by_frequency = (campaign.waterfall((1, 40), each, 200).picture for each in (True, False))
    assert np.isnan(by_offset.values[30 - 1]).all()
    assert np.nanargmax(np.median(abs(by_offset.values), axis=1)) == RIPPLED - 1
    assert places(by_offset)[np.nanmedian(by_offset.values, axis=0).argmax()] == pytest.approx(
        SPUR_HZ, abs=3e3
    )
    good = np.delete(by_frequency.values, RIPPLED - 1, axis=0)
    assert places(by_frequency)[np.nansum(good, axis=0).argmax()] == pytest.approx(AXION_HZ + 2e3, abs=6e3)


def test_the_cut_spectra_can_be_hidden(processed):
    campaign = Campaign(processed, hide_cut=True)
    blank = np.isnan(campaign.waterfall((1, 40), True, 200).picture.values).all(axis=1)
    assert (np.flatnonzero(blank) + 1).tolist() == [RIPPLED, 30]
    assert len(campaign.trend_scene("row", "system_temperature_k", (1, 40)).points) == 38


def test_one_bad_spectrum_among_ten_thousand_keeps_its_stripe(processed, monkeypatch):
    good, rng, rows = outlines_of(processed), np.random.default_rng(0), range(1, 10_001)
    outlines = rng.standard_normal((len(rows), 256)).astype(np.float16)
    outlines[6789 - 1] *= 1.6  # The extremes of the 50 spectra in its stripe would hide this.
    outlines[1234 - 1, 77] = -9
    alike = (np.repeat(each[:1], len(rows), axis=0) for each in (good.bands, good.oscillator_hz))
    monkeypatch.setattr(
        "halobpm_dashboard.scenes.campaign.outlines_of", lambda _: Outlines(np.array(rows), *alike, outlines)
    )
    manifest = processed._reduction.manifest
    many = replace(
        processed,
        spectra=tuple(replace(processed.spectra[0], row=row) for row in rows),
        _reduction=replace(
            processed._reduction, manifest=replace(manifest, rows=manifest.rows[:1] * len(rows), cells={})
        ),
    )
    waterfall = Campaign(many).waterfall((1, 10_000), True, 200)
    values = waterfall.picture.values
    assert values.shape == (200, 256)
    assert values.std(axis=1).argmax() == (6789 - 1) // 50
    assert values[(6789 - 1) // 50] == pytest.approx(outlines[6789 - 1])
    assert waterfall.row_at(6760) == 6789
    assert values[(1234 - 1) // 50, 77] == -9


def test_any_column_is_plotted_with_the_cut_spectra_marked(processed):
    campaign, plot = Campaign(processed), ("taken", "system_temperature_k", (1, 40))
    scene = campaign.trend_scene(*plot)
    assert scene.x.label == "taken (hours from 2030-03-01)"
    cut = {point.x: point for point in scene.points if point.marker == "square"}
    assert sorted(cut) == [(RIPPLED - 1) / 2, (30 - 1) / 2]
    assert "its residuals are" in cut[(RIPPLED - 1) / 2].name
    assert campaign.rows_within(*plot, (0, 99), (0, 0.1)) == [TYPO]
    assert campaign.row_nearest(*plot, TYPO / 2 + 1, 0) == TYPO


def test_both_reports_say_why_each_spectrum_was_cut(processed, tmp_path):
    processed.write_report(tmp_path / "processing.html")
    write_export(Analysis(processed.run), "report", tmp_path / "analysis.html")
    for name in ("processing.html", "analysis.html"):
        html = (tmp_path / name).read_text(encoding="utf-8")
        for row, reason in (
            (RIPPLED, "its residuals are"),
            (30, "it was cut by hand"),
        ):
            assert any(f"s{row}.npz" in line and f">{reason}" in line for line in html.splitlines())
