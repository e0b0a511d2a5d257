"""The `page` export, opened from a file with the network off, against the library."""

import itertools
import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from halobpm import Run, analyze
from halobpm.results.update_map import UpdateMap
from halobpm_dashboard.exports.formats import write_export
from support import CASES, random_run

MARKUP = '</script></title><script>document.title = "ran"</script><img src="elsewhere.png">'
_TWO_FRAMES = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
_RESULT = """() => {
    const { data, result } = page
    const of = (name) => ({
        limit: result[name].limit,
        outside: result[name].outsideResets,
        curve: data.plotted.map((step) => result[name].logs[step] / Math.LN10),
        contour: contourOf(data, name, result).flatMap(({ low, high, couplings }) =>
            couplings.map((g) => [low, high, g])),
    })
    const map = result.bpm.columns.map((column) => column?.logs ?? data.plotted.map(() => NaN))
    return { bpm: of("bpm"), ft: of("ft"), couplings: plottedCouplings(data), map }
}"""


@pytest.fixture
def opened(visit, tmp_path):
    """opened(analysis) exports it and shows the file in one tab, which may ask for nothing else."""
    page, requests, numbers = visit(size=(1366, 768)).page, [], itertools.count()
    page.context.set_offline(True)
    page.on("request", lambda request: requests.append(request.url))

    def opened(analysis, **details):
        path = tmp_path / f"{next(numbers)}.html"
        write_export(analysis, "page", path, **details)
        assert path.stat().st_size < 5e6
        page.goto(path.as_uri())
        page.evaluate(_TWO_FRAMES)  # The first of them draws the plots again, at their size.
        return page

    yield opened
    assert all(url.startswith(("data:", tmp_path.as_uri())) for url in requests)


def switch(page, rank):
    return page.get_by_role("switch", name=f"Count candidate {rank}", exact=True)


def near(limit):
    return limit and pytest.approx(limit, rel=1e-3)


def level_parts(frequency, coupling):
    """The level stretches of a contour, as sorted rows of low, high and coupling."""
    rows = zip(frequency, frequency[1:], coupling, strict=False)
    return sorted((min(a, b), max(a, b), g) for a, b, g in rows if abs(a - b) > 1e-14 * a)


def assert_shows(page, analysis):
    shown = page.evaluate(_RESULT)
    couplings = np.array(shown["couplings"])
    drawn = UpdateMap(analysis, couplings)
    np.testing.assert_allclose(np.divide(shown["map"], np.log(10)), drawn.log10_update, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(shown["bpm"]["curve"], analysis.log10_update(couplings), rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(
        10 ** np.array(shown["ft"]["curve"]), 1 - analysis.exclusion(couplings), atol=1e-5
    )
    for name in ("bpm", "ft"):
        limit, text = getattr(analysis.limit, name), page.locator(f".headline-{name}").inner_text()
        assert shown[name]["limit"] == near(limit)
        assert shown[name]["outside"] == near(getattr(analysis.limit_outside_resets, name))
        if limit is None:
            assert text == "no limit"
        else:
            assert float(text.removesuffix(" × KSVZ")) == near(limit / 0.97)
        ours, theirs = (
            np.reshape(sorted(rows, key=lambda row: (float(f"{row[0]:.13g}"), row[2])), (-1, 3))
            for rows in (shown[name]["contour"], level_parts(*drawn.contour(name)))
        )
        np.testing.assert_allclose(ours[:, :2], theirs[:, :2], rtol=1e-14)
        np.testing.assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-4)
    assert page.locator(".headline-verdict").get_attribute("data-verdict") == analysis.verdict
    assert ("what-if" in page.title()) == page.locator("h1 .what-if").is_visible() == analysis.what_if
    states = page.get_by_role("switch").evaluate_all("boxes => boxes.map((box) => box.checked)")
    assert states == [not found.reset for found in analysis.candidates]


def switch_all_off_and_on(page, analysis):
    """Each candidate goes off in turn, and then comes back, the first to go being the first to return."""
    clusters = [found.cluster_hz for found in analysis.candidates]
    assert_shows(page, analysis)
    for rank in range(1, len(clusters) + 1):
        switch(page, rank).uncheck()
        assert_shows(page, analysis.replace(reset=clusters[:rank]))
    for rank in range(1, len(clusters) + 1):
        switch(page, rank).check()
        assert_shows(page, analysis.replace(reset=clusters[rank:]))


def test_the_spike_switches_off_and_leaves_the_rest_whole(opened):
    analysis = analyze(CASES / "spike.csv")
    assert analysis.candidates[0].log10_update > 780
    page = opened(analysis)
    switch_all_off_and_on(page, analysis)
    switch(page, 1).uncheck()
    expected = json.loads((CASES / "expected" / "spike-reset.json").read_text())["result"]
    expect(page.locator(".headline-bpm")).to_have_text(f"{expected['limit']['bpm'] / 0.97:.3f} × KSVZ")


def test_clusters_that_overlap_count_once_and_can_take_the_limit_away(opened):
    excess = np.random.default_rng(1).standard_normal(400)
    excess[[100, 112, 124, 300]] = 5, 4.6, 4.8, 4.4
    analysis = analyze(Run(1e9 + 1e3 * np.arange(400), excess, 1), cluster=8.5e-6, top=4, windows=9)
    clusters = sorted(found.cluster_hz for found in analysis.candidates)
    assert clusters[0][1] > clusters[1][0]
    assert analysis.replace(reset_top=4).limit.bpm is None
    switch_all_off_and_on(opened(analysis), analysis)


@pytest.mark.parametrize("seed", range(3))
def test_hard_runs_agree_with_the_library(opened, seed):
    run = random_run(seed, [40, 700, 5000][seed])
    analysis = analyze(run, top=2, level=[0.1, 0.3, 0.05][seed], prior=["uniform", "log"][seed % 2])
    switch_all_off_and_on(opened(analysis), analysis)


def test_a_spike_that_is_not_listed_still_sets_the_limit_exactly(opened):
    """Its update falls by e²⁰⁰ from one stored coupling to the next, onto the slow fall of a weak bin."""
    for sensitivity in np.geomspace(1, 1.03, 4):
        run = Run(1e9 + 1e3 * np.arange(50), [60, *[0] * 49], [sensitivity, 1e-3, *[1] * 48])
        assert_shows(opened(analysis := analyze(run, top=0)), analysis)


def test_holes_stay_unclaimed_and_a_wider_reset_gives_its_candidate_back(opened):
    whole = analyze(CASES / "claims" / "holes.csv", windows=4, top=2)
    low, high = whole.candidates[0].cluster_hz
    analysis = whole.replace(reset=[(low - 9e3, high + 9e3)], omit=[(5.6018e9, 5.60185e9)])
    page = opened(analysis)
    assert_shows(page, analysis)
    assert page.locator("[data-name=unclaimed]").get_attribute("d").count("M") == 3
    switch(page, 1).check()
    assert_shows(page, analysis.replace(reset=[(low - 9e3, low), (high, high + 9e3)]))
    expect(page.get_by_text("You have switched candidates since")).to_be_visible()
    page.get_by_role("button", name="As exported").click()
    assert_shows(page, analysis)


def test_hover_and_the_slider_answer(opened):
    # Every bin has U = exp(−g⁴/2), but the first, which makes the one candidate.
    analysis = analyze(Run(1e9 + 1e3 * np.arange(200), [0.1, *[0] * 199], 1, simulated=True), windows=4)
    page = opened(analysis)
    for view, pattern in (("heatmap", r"g = (\S+) .*U = (\S+),"), ("aggregate", r"g = (\S+) .*update (\S+)")):
        page.locator(f".view-{view} .plot").hover()
        g, update = map(float, re.search(pattern, page.get_by_role("tooltip").inner_text(), re.S).groups())
        assert update == pytest.approx(np.exp(-((0.97 * g) ** 4) / 2), rel=0.01)
    page.get_by_label("Scan time").fill("1")
    reached = analysis.limit.ft / 0.97 / 10**0.25
    expect(page.locator(".view-scan-time")).to_contain_text(
        f"10.00 × the time, FT would reach {reached:.3f} ×"
    )
    assert page.locator("[data-name=later]").count() == 1
    page.get_by_role("button", name="Match BPM").click()
    expect(page.locator("#time-value")).to_have_text(f"× {analysis.scan_time_ratio:.3f}")


def test_it_carries_the_statement_and_the_marks_and_keeps_text_as_text(opened):
    excess = 0.5 * np.random.default_rng(0).standard_normal(3000)
    run = Run(1e9 + 1e3 * np.arange(3000), excess, 1, scan=MARKUP, name=MARKUP, simulated=True)
    page = opened(analyze(run, reset=[(1e9, 1e9)]), reasons={(1e9, 1e9): MARKUP}, command=MARKUP)
    assert page.title() == f"{MARKUP} (simulated, unreliable, what-if)"
    expect(page.locator(".headline-verdict")).to_have_attribute("data-verdict", "unreliable")
    expect(page.get_by_text("Do not quote these limits.").first).to_be_in_viewport()
    expect(page.get_by_text(f"because: {MARKUP}")).to_be_visible()
    expect(page.get_by_role("rowheader", name="SHA-256")).to_be_visible()
    assert page.locator("img").count() == 0


def test_a_page_that_would_be_too_large_is_cut_down_and_says_so(opened):
    rng = np.random.default_rng(2)
    sensitivity = np.geomspace(1, 0.01, 6000)
    run = Run(
        1e9 + 1e3 * np.arange(6000), rng.standard_normal(6000), sensitivity, veto=rng.random(6000) < 0.05
    )
    page = opened(analyze(run, windows=3000, top=400))
    notes = page.locator("#notices").inner_text()
    windows = int(re.search(r"has (\d+) windows instead of 3,000", notes)[1])
    top = int(re.search(r"best (\d+) of 400 candidates", notes)[1])
    expect(page.get_by_text("more, which the csv export lists")).to_be_visible()
    switch(page, 1).uncheck()
    assert_shows(page, analyze(run, windows=windows, top=top, reset_top=1))


def test_the_file_does_not_grow_with_the_bins(tmp_path):
    sizes = []
    for n_bins in (2_000, 100_000):
        run = Run(1e9 + 1e3 * np.arange(n_bins), np.random.default_rng(3).standard_normal(n_bins), 1)
        write_export(analyze(run), "page", tmp_path / "page.html")
        sizes.append((tmp_path / "page.html").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0]


def test_the_button_gives_the_page_with_the_resets_on_the_screen(case_url, visit, tmp_path):
    viewer = visit(case_url("spike.csv"))
    switch(viewer.page, 1).uncheck()
    viewer.press("Export")
    with viewer.page.expect_download() as pending:
        viewer.press("Page (HTML)")
    pending.value.save_as(saved := tmp_path / pending.value.suggested_filename)
    assert "what-if" in saved.name
    page = visit().page
    page.goto(saved.as_uri())
    assert_shows(page, analyze(CASES / "spike.csv", reset_top=1))
    switch(page, 1).check()
    assert_shows(page, analyze(CASES / "spike.csv"))
