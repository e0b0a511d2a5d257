"""The figures go into a paper as they are: what is on them, what is not, and their captions."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

from exporting import halobpm
from halobpm import InputError, Run, analyze
from halobpm.results.bins import grand_outline
from halobpm.simulation import outcomes
from halobpm_dashboard import paper_figure, plot_noise, plot_spectrum
from halobpm_dashboard.choices.screen import Screen
from halobpm_dashboard.exports.formats import FIGURES
from halobpm_dashboard.scenes.update_map import map_scene
from support import CASES

HZ = 4.707e9 + 1e3 * np.arange(4000)
NOISE = np.random.default_rng(0).normal(size=4000).clip(-3.2, 3.2)


def texts(figure):
    return [each.get_text() for each in figure.findobj(Text) if each.get_visible() and each.get_text()]


@pytest.mark.parametrize("seed", range(5))
def test_the_outline_hides_no_peak_and_breaks_only_at_gaps(seed):
    rng = np.random.default_rng(seed)
    hz = np.delete(np.geomspace(1e6, 1e9, 20_000), np.s_[5000:6000])
    x, eta = rng.normal(size=(2, len(hz))), rng.uniform(0.5, 2, (2, len(hz)))
    analysis = analyze(Run(np.tile(hz, 2), x.ravel(), eta.ravel(), np.repeat([1, 2], len(hz))))
    low, high = np.sort(rng.choice(hz, 2))
    edges, total = np.geomspace(low, high, 301), (x * eta).sum(axis=0) / np.hypot(*eta)
    at, drawn, _ = grand_outline(analysis, edges)
    for start, stop in zip(edges[:-3:7], edges[1::7], strict=False):
        if (inside := (start <= hz) & (hz < stop)).any():
            near = drawn[(at >= start / 1.001) & (at <= stop * 1.001)]
            assert np.isclose(near, total[inside].max()).any()
    assert np.isnan(at).sum() == (low < hz[4999] and hz[5000] < high)


def test_a_lone_bin_is_drawn_wide_enough_to_see_and_a_gap_is_empty():
    analysis = analyze(Run([*HZ[:100], 4.8e9, *(HZ[:100] + 2e8)], [*NOISE[:100], 5, *NOISE[:100]], 1))
    at, drawn, _ = grand_outline(analysis, np.linspace(4.7e9, 4.92e9, 801))
    assert np.ptp(at[drawn == 5]) == pytest.approx(5 * 2.2e8 / 800)
    assert not len(grand_outline(analysis, np.linspace(4.75e9, 4.76e9, 801))[0])


@pytest.mark.slow
@pytest.mark.parametrize("format", FIGURES)
def test_a_figure_has_its_marks_and_no_statement_and_prints_its_caption(format, tmp_path):
    done = halobpm("export", CASES / "signal.csv", "--format", format, "-o", tmp_path / "f.png")
    assert done.stdout.startswith("signal.csv (simulated). ")
    assert "Verdict: excess at" in done.stdout
    about = Image.open(tmp_path / "f.png").text["Description"]
    assert all(words in about for words in ("SHA-256", "Caption: signal.csv"))
    figure = paper_figure(analyze(CASES / "signal.csv"), format)
    assert figure.get_label() == done.stdout.strip()
    assert "simulated, excess" in texts(figure)
    assert max(map(len, texts(figure))) < 60
    wide = Run(HZ, 1.3 * NOISE, 1)
    assert "what-if, unreliable" in texts(paper_figure(analyze(wide, reset_top=1), format))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step_hz", "label"),
    [(1e3, "Frequency (GHz)"), (20, "Frequency (GHz)"), (1, "Frequency − 4.706999 GHz (kHz)")],
)
def test_an_axis_is_in_gigahertz_wherever_its_ticks_have_room(step_hz, label):
    figure = paper_figure(analyze(Run(4.707e9 + step_hz * np.arange(4000), NOISE, 1)), "spectrum")
    axes = figure.axes[1]
    shown = [
        each
        for each in axes.get_xticklabels()
        if 0 <= np.interp(each.get_position()[0], axes.get_xlim(), [0, 1], -1, 2) <= 1
    ]
    boxes = [each.get_window_extent() for each in shown]
    assert (axes.get_xlabel(), figure.get_figwidth()) == (label, 3.4)
    assert len({each.get_text() for each in shown}) == len(shown) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


@pytest.mark.slow
def test_the_band_of_errors_lies_over_the_limits_by_bin():
    figure = paper_figure(analyze(Run(HZ, NOISE, 1), convention="bpm", sensitivity_error=0.2), "landscape")
    *_, limits, band = (line.get_ydata() for line in figure.axes[0].lines)
    lower, upper = np.split(band, 2)
    assert upper[::-1] / lower == pytest.approx(np.exp(0.2))
    assert np.median(lower) * np.exp(0.1) == pytest.approx(np.median(limits), rel=0.01)


@pytest.mark.slow
def test_the_spectrum_and_the_noise_are_holoviews_objects_with_the_runs_numbers():
    analysis = analyze(Run(HZ, np.where(HZ[1234] == HZ, 6, NOISE), 0.5))
    above, below = plot_spectrum(analysis, frequency_unit="GHz")
    assert np.nanmax(above.Curve.Excess["excess"]) == 6
    assert above.Points.Candidates["frequency"][0] == pytest.approx(HZ[1234] / 1e9, rel=1e-12)
    assert set(above.Curve.Threshold["excess"]) == {3.455}
    assert set(below.Curve.Sensitivity["sensitivity"]) == {0.5}
    histogram = plot_noise(analysis)
    assert np.trapezoid(histogram.Curve.Scan_1["density"], histogram.Curve.Scan_1["excess"]) == pytest.approx(
        1, abs=1e-3
    )
    _, width, _, error = histogram.Labels.I["text"][0].split()
    assert (float(width), float(error)) == pytest.approx((NOISE.std(), 8000**-0.5), abs=0.002)


@pytest.mark.slow
def test_outcomes_are_drawn_and_marked_as_simulated(tmp_path):
    flags = "outcomes", "--bins=256", "--trials=512", "--workers=1", "-o"
    assert "512 simulated runs" in halobpm(*flags, tmp_path / "o.svg").stdout
    assert "Aggregate update of a run" in (tmp_path / "o.svg").read_text()
    assert halobpm(*flags, tmp_path / "o.txt").exit_code == 2
    assert "simulated" in texts(paper_figure(outcomes(bins=256, trials=512, workers=1)))
    with pytest.raises(InputError, match="not a figure"):
        paper_figure(analyze(CASES / "three-bins.csv"), "csv")


def test_the_word_excluded_keeps_clear_of_an_excess():
    scene = map_scene(Screen.of(analyze(Run(HZ, np.where(HZ[2000] == HZ, 6, NOISE), 1))))
    (word,) = (label for label in scene.labels if label.text == "Excluded")
    assert abs(np.ptp(scene.x.fraction([word.x, HZ[2000]]))) > 0.08
