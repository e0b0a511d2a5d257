"""Figures of what is on the screen."""

import io
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from halobpm import Run, analyze
from halobpm.io.published import read_published
from halobpm.simulation import expected
from halobpm_dashboard.choices.screen import Screen
from halobpm_dashboard.exports.formats import DOWNLOADS
from halobpm_dashboard.scenes.update_map import map_scene
from support import CASES

pytestmark = pytest.mark.slow

PER_HZ = 3.74e-16 / 0.97 * 4.135668e-9


@pytest.fixture
def drawn(monkeypatch):
    """drawn(key, screen) gives a download's content, and the figure that it was saved from."""
    figures, save = [], Figure.savefig

    def saving(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options | {"dpi": 80})

    monkeypatch.setattr(Figure, "savefig", saving)
    return lambda key, screen: (DOWNLOADS[key].content(screen.analysis, screen=screen), figures[-1])


def texts(figure):
    return " | ".join(text.get_text() for text in figure.findobj(lambda each: hasattr(each, "get_text")))


def test_a_figure_has_the_zoom_the_unit_the_overlay_the_compared_run_and_the_bands(drawn):
    analysis, other = analyze(CASES / "broadband.csv"), analyze(CASES / "broadband.csv", threshold=4)
    limit = read_published(b"1e-9 1\n1e-9 3e-17\n1e-8 3e-17\n1e-8 1\n", "theirs.txt")
    view = {
        "zoom": (1e5, 4e6),
        "published": (limit,),
        "compared": other,
        "expected": expected(analysis, trials=20),
    }
    _, figure = drawn("figure-png", Screen.of(analysis, "gev", **view))
    axes = figure.axes[0]
    assert (axes.get_xscale(), axes.get_xlim()) == ("log", (0.1, 4))
    lines = [np.array(line.get_data(), float) for line in axes.lines]
    assert any(line.shape == (2, 2) and np.allclose(line[1], 3e-17, atol=0) for line in lines)
    best = next(found for found in analysis.candidates if found.frequency_hz < 4e6)
    true = [[best.frequency_hz / 1e6], [best.coupling * PER_HZ * best.frequency_hz]]
    assert any(line.shape == (2, 1) and np.allclose(line, true, rtol=2e-3, atol=0) for line in lines)
    for words in ("theirs.txt", "Compared: broadband.csv", "Expected, 68%", "FT, compared", "GeV⁻¹"):
        assert words in texts(figure)


def test_a_slide_keeps_its_marks_in_sight_and_its_provenance_in_the_metadata(drawn):
    noise = 0.8 * np.random.default_rng(0).standard_normal(3000)
    run = Run(5.6e9 + 1e3 * np.arange(3000), noise, 1, name="narrow noise", simulated=True)
    content, figure = drawn("slide-png", Screen.of(analyze(run, reset_top=1)))
    picture = Image.open(io.BytesIO(content))
    assert picture.width / picture.height == pytest.approx(16 / 9, rel=0.01)
    assert re.search("SHA-256: [0-9a-f]{64}", picture.info["Description"])
    assert "SHA-256" not in texts(figure)
    assert "narrow noise (simulated, what-if, unreliable)" in texts(figure)
    assert set("12345") <= {word for text in figure.axes[0].texts for word in text.get_text().split(", ")}


@pytest.mark.parametrize("unit", ["ksvz", "gev"])
def test_the_map_is_grey_above_an_excess_until_that_is_reset(unit):
    """One bin of 10σ at η = 1, among ten to a window, has a mean update of 1 at g = 4.45."""
    hz = 5.6e9 + 1e3 * np.arange(1000)
    analysis = analyze(Run(hz, 10.0 * (hz == hz[505]), 1))

    def greys(shown):
        screen = Screen.of(shown, unit)
        return [area for area in map_scene(screen).areas if area.name == "No limit claimed"]

    (grey,) = greys(analysis)
    assert grey.x.min() < hz[505] - 11e3
    assert grey.x.max() > hz[505] + 11e3
    assert (grey.y.min(), grey.y.max() > 5) == (pytest.approx(4.45, rel=0.02), True)
    assert greys(analysis.replace(reset_top=1)) == []
