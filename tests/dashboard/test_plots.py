"""The HoloViews objects hold the library's numbers, and what the page draws."""

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import pytest
from bokeh.document import Document
from bokeh.models import Text
from matplotlib.figure import Figure

from halobpm import InputError, Run, analyze
from halobpm.units import g_agg_per_gev
from halobpm_dashboard import Dashboard, plot_aggregate, plot_candidates, plot_map
from halobpm_dashboard.exports.formats import DOWNLOADS
from support import CASES

pytestmark = pytest.mark.slow

PLOTS = (plot_map, plot_aggregate, plot_candidates)


@pytest.fixture(scope="module")
def holes():
    """A what-if, with a veto, a deficit and a blind stretch."""
    return analyze(CASES / "claims" / "holes.csv", windows=4, reset_top=1)


def part(plot, kind, label):
    (found,) = (each for each in plot if isinstance(each, kind) and each.label == label)
    return found


def drawn_by_the_page(viewable):
    """A function from the name of one of the page's sources to its columns."""
    root = pn.panel(viewable).get_root(Document())
    return lambda name: root.select_one({"name": name}).data


def line(columns, name):
    at = columns["name"].index(name)
    return np.column_stack([columns["xs"][at], columns["ys"][at]])


def test_the_aggregate_of_three_bins_is_their_mean_update():
    curve = part(
        plot_aggregate(analyze(Run([1e9, 2e9, 3e9], [0, 2, -1], 1), prior="per-bin")), hv.Curve, "BPM"
    )
    g = curve["coupling"]
    by_hand = np.exp(-(g**4) / 2) * (1 + np.exp(2 * g**2) + np.exp(-(g**2))) / 3
    np.testing.assert_allclose(curve["update"], by_hand, rtol=1e-9, atol=1e-299)


def test_the_aggregate_is_that_of_the_analysis_and_not_of_the_untouched_run(holes):
    plot = plot_aggregate(holes, unit="KSVZ")
    g = 0.97 * part(plot, hv.Curve, "BPM")["coupling"]
    for label, analysis in (("BPM", holes), ("BPM, untouched", holes.replace(reset_top=0))):
        np.testing.assert_allclose(np.log10(part(plot, hv.Curve, label)["update"]), analysis.log10_update(g))
    np.testing.assert_allclose(part(plot, hv.Curve, "FT")["update"], 1 - holes.exclusion(g))
    limits = part(plot, hv.Points, "Limits").dframe().set_index("name").coupling
    assert [limits["BPM"], limits["FT"]] == pytest.approx([holes.limit.bpm / 0.97, holes.limit.ft / 0.97])


def test_a_band_is_averaged_as_if_the_rest_were_omitted(holes):
    plot = plot_aggregate(holes, band="5.601GHz:5.6012GHz")
    curve, alone = part(plot, hv.Curve, "BPM"), holes.replace(reset=holes.resets, reset_top=0)
    alone = alone.replace(omit=[(0, 5.601e9 - 1), (5.6012e9 + 1, 6e9)])
    np.testing.assert_allclose(curve["update"], 10 ** alone.log10_update(curve["coupling"]), atol=1e-200)
    assert "5.601 GHz to 5.6012 GHz only" in hv.render(plot).title.text


@pytest.mark.parametrize("band", [None, (5.6001e9, 5.6009e9), (5.600298e9, 5.600301e9)])
def test_the_map_holds_the_arrays_of_the_library(holes, band):
    mesh = part(plot_map(holes, band=band, frequency_unit="MHz"), hv.QuadMesh, "Update")
    assert [(each.name, each.unit) for each in mesh.kdims] == [("frequency", "MHz"), ("coupling", None)]
    arrays = holes.update_map(mesh.dimension_values("coupling", expanded=False), band)
    np.testing.assert_allclose(mesh.dimension_values("log10_update", flat=False).T, arrays.log10_update)
    centres = (arrays.low_hz + arrays.high_hz) / 2e6
    np.testing.assert_allclose(mesh.dimension_values("frequency", expanded=False), centres, rtol=1e-14)


def test_no_contour_runs_where_no_limit_is_claimed(holes):
    plot = plot_map(holes)
    for label in ("BPM", "FT"):
        hz = part(plot, hv.Curve, label)["frequency"]
        low, high = np.minimum(hz[:-1], hz[1:]), np.maximum(hz[:-1], hz[1:])
        veto, deficit, blind, reset = 5.60031e9, 5.6007e9, 5.60141e9, holes.candidates[0].frequency_hz
        crossed = [((low < at) & (at < high)).any() for at in (veto, deficit, blind, reset, 5.60005e9)]
        assert crossed == [False, False, False, False, True]
    assert len(part(plot, hv.VSpans, "No limit claimed")) == 3


def test_per_gev_is_true_at_every_frequency_of_a_broadband_run():
    analysis = analyze(CASES / "broadband.csv", windows=10)
    plain, tilted = plot_map(analysis), plot_map(analysis, unit="gev", frequency_unit="ueV")
    hz, g = part(plain, hv.Curve, "BPM").array().T
    np.testing.assert_allclose(part(tilted, hv.Curve, "BPM")["coupling"], g_agg_per_gev(g, hz))
    np.testing.assert_allclose(part(tilted, hv.Curve, "BPM")["mass"], 4.135667696e-9 * hz)
    corners = part(tilted, hv.QuadMesh, "Update").data
    edges = corners["coupling"] / g_agg_per_gev(1, corners["mass"] / 4.135667696e-9)
    rows = part(plain, hv.QuadMesh, "Update").dimension_values("coupling", expanded=False)
    np.testing.assert_allclose(np.sqrt(edges[1:] * edges[:-1]), np.tile(rows[:, None], 11))


def test_the_candidates_keep_their_numbers_where_a_bar_is_cut_short():
    analysis = analyze(CASES / "spike.csv")
    table, points = analysis.to_frame("candidates"), part(plot_candidates(analysis), hv.Points, "Candidates")
    assert points["log10_share"][0] > 700
    for ours, theirs in (("frequency", "frequency_hz"), ("best_fit", "coupling"), ("log10_share",) * 2):
        np.testing.assert_array_equal(points[ours], table[theirs])
    alone = part(plot_candidates(analysis, band=table.frequency_hz[1]), hv.Points, "Candidates")
    assert list(alone["name"]) == ["Candidate 2"]


def test_the_page_draws_the_same_data_in_the_same_style(holes):
    page, on_map, curves = drawn_by_the_page(Dashboard(holes)), plot_map(holes), plot_aggregate(holes)
    mesh = part(on_map, hv.QuadMesh, "Update").dimension_values("log10_update", flat=False)
    np.testing.assert_allclose(page("heatmap/shading")["image"][0], mesh, rtol=1e-6)
    for source, plot in (("heatmap/lines", on_map), ("aggregate/lines", curves)):
        for label in ("BPM", "FT"):
            curve, columns = part(plot, hv.Curve, label), page(source)
            np.testing.assert_array_equal(line(columns, label), curve.array())
            at, style = columns["name"].index(label), curve.opts.get().kwargs
            assert (style["color"], style["line_width"]) == (columns["color"][at], columns["width"][at])
    strips = part(on_map, hv.VSpans, "No limit claimed")
    drawn = pd.DataFrame(page("heatmap/strips")).query("name == 'No limit claimed'")
    np.testing.assert_array_equal(strips.array(), drawn[["x0", "x1"]])
    tops = [line(page("shares/guides"), f"Candidate {rank}")[-1] for rank in range(1, 6)]
    points = part(plot_candidates(holes), hv.Points, "Candidates")
    np.testing.assert_allclose(tops, points.array(["frequency", "log10_share"]))


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_composes_takes_options_and_keeps_its_marks(plot):
    noise = 0.5 * np.random.default_rng(0).standard_normal(3000)
    analysis = analyze(Run(1e9 + 1e3 * np.arange(3000), noise, 1, name="{run}", simulated=True), reset_top=1)
    figure = hv.render((plot(analysis) * hv.HLine(2)).opts(width=555, ylim=(1, 3)))
    assert figure.title.text == "{run} (simulated, what-if, unreliable)"
    assert (figure.width, figure.y_range.start, figure.y_range.end) == (555, 1, 3)
    retitled = hv.render(plot(analysis).opts(title="Mine"))
    texts = [each.data_source.data["text"] for each in retitled.renderers if isinstance(each.glyph, Text)]
    assert any("simulated, what-if, unreliable" in each for each in texts)
    assert isinstance(plot(analysis) + hv.Curve([]), hv.Layout)


@pytest.mark.parametrize("plot", PLOTS)
@pytest.mark.parametrize(
    "run",
    [Run([1e9], [-1.0], 1), Run([1e9, 1.1e9], [1, 1], 1, veto=[1, 1]), Run([1e9, 1.3e9, 1.31e9], [2] * 3, 1)],
)
def test_the_smallest_runs_can_be_drawn(plot, run):
    assert hv.render(plot(analyze(run))).renderers


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"unit": "chi"}, "must be one of ksvz, gamma, gev"),
        ({"frequency_unit": "mHz"}, "must be one of Hz, kHz"),
        ({"band": (5.6, 5.7)}, "A bare number is in Hz"),
        ({"band": (5.6e9, 5.6e9)}, "has no width"),
    ],
)
def test_a_bad_argument_is_explained(holes, arguments, message):
    with pytest.raises(InputError, match=message):
        plot_map(holes, **arguments)


def test_a_dashboard_keeps_the_analysis_that_it_was_given_until_the_viewer_acts(holes):
    dashboard = Dashboard(holes)
    page = drawn_by_the_page(pn.Column("Mine", dashboard))
    assert dashboard.analysis is holes
    dashboard.analysis = other = analyze(CASES / "narrow.csv")
    g, updates = line(page("aggregate/lines"), "BPM").T
    np.testing.assert_allclose(updates, 10 ** other.log10_update(g), atol=1e-200)
    assert dashboard.analysis is other
    with pytest.raises(InputError, match="A dict cannot be drawn"):
        Dashboard({})


def test_the_aggregate_has_its_exclusion_axis_also_after_composing(holes):
    for plot in (plot_aggregate(holes), plot_aggregate(holes) * hv.VLine(3)):
        (axis,) = hv.render(plot).right
        assert axis.axis_label == "Exclusion (FT)"
        assert (axis.major_label_overrides[1], axis.major_label_overrides[0.1]) == ("0%", "90%")


def test_a_spike_of_60_sigma_leaves_the_same_share_axis_on_the_page_and_in_print(monkeypatch):
    spike, figures = analyze(CASES / "spike.csv"), []
    assert spike.candidates[0].log10_share > 700
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    DOWNLOADS["figure-png"].content(spike)
    (printed,) = (axes.get_ylim() for axes in figures[0].axes if axes.get_ylabel() == "Share")
    page = pn.panel(Dashboard(spike)).get_root(Document()).select_one({"name": "shares"}).y_range
    notebook = hv.render(plot_candidates(spike)).y_range
    lowest = min(found.log10_share for found in spike.candidates)
    for bottom, top in (printed, (page.start, page.end), (notebook.start, notebook.end)):
        assert bottom == printed[0]
        assert lowest - 1.5 < bottom < lowest < 1 < top < 2.5
