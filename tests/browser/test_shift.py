"""The page on shift, while a simulated DAQ writes its folder."""

import shlex
import time

from click.testing import CliRunner
from playwright.sync_api import expect

from halobpm import analyze
from halobpm.processing import simulate_spectra
from halobpm_dashboard import cli

AXION_HZ, BROKEN, ZOOM = 5.7009e9, 17, (5.6984e9, 5.7015e9)


def test_the_page_follows_a_daq_through_60_steps(visit, serve, tmp_path, monkeypatch):
    simulate_spectra(tmp_path / "all", bins=512, spectra=60, inject=(AXION_HZ, 2.5))
    (folder := tmp_path / "daq").mkdir()

    def write(steps):
        for step in steps:
            text = (tmp_path / "all" / f"spectrum-{step:03}.csv").read_text()
            with (folder / f"step{step}.csv").open("w", buffering=1) as file:
                file.write(text[:5000])
                time.sleep(0.03)
                file.write("\0" * 100 if step == BROKEN else text[5000:])

    url = serve(folder, "--watch", "--goal", "2.3KSVZ", "--workers", "1")
    viewer = visit(size=(1366, 768))
    page, status = viewer.page, viewer.page.locator(".live-status")
    page.goto(f"{url}?expected=0&zoom={ZOOM[0]}:{ZOOM[1]}")
    expect(page.get_by_role("status")).to_contain_text("Waiting for the first spectrum")
    write(range(1, 13))
    expect(status).to_contain_text("12 steps · last")
    viewer.problems[:] = [problem for problem in viewer.problems if "503" not in problem]
    viewer.ready()
    expect(status).to_contain_text("% of the band at the goal")
    expect(page.locator(".headline-verdict")).to_have_attribute("data-verdict", "limit")
    page.get_by_label("Count candidate 1").uncheck()
    viewer.type_into("Note on candidate 1", "a radio")
    resets = viewer.query["reset"]
    viewer.press("Present")
    follower = visit(page.locator("#talk-link").text_content())
    viewer.press("Close")

    write(range(13, 61))
    expect(status).to_contain_text("59 steps")
    expect(status).to_contain_text(f"Left out: step{BROKEN}.csv")
    expect(page.locator(".live-status.warning")).to_be_in_viewport()
    expect(page.locator("#new-excess")).to_contain_text("5.700")
    assert page.title().startswith("New excess")
    assert (viewer.query["reset"], viewer.x_range()) == (resets, ZOOM)
    expect(follower.page.locator(".live-status")).to_contain_text("59 steps")
    expect(follower.page.locator("body")).to_have_attribute("data-role", "following")
    expect(page.locator(".note-field[value='a radio']")).to_have_count(1)
    guides = viewer.lines("heatmap/guides")
    assert guides["Cavity now"][0].tolist() == [5.7e9 + round(29.5 * 41_370)] * 2
    assert guides["Goal"][1].round(6).tolist() == [round(2.3 * 0.97, 6)] * 2
    assert viewer.area("heatmap", "Short of the goal") is not None

    monkeypatch.chdir(tmp_path)
    words = shlex.split(page.locator("#command").text_content().splitlines()[0])[1:]
    assert CliRunner().invoke(cli.halobpm, [*words, "--workers", "1"]).exit_code == 0
    analysis = analyze("processed.h5", reset=resets[0].split(","))
    viewer.shows(analysis)
    assert abs(analysis.candidates[0].frequency_hz - AXION_HZ) < 3e3

    viewer.press("Examine it")
    expect(page.locator("#examination .answer").first).to_be_visible()
    assert not page.title().startswith("New excess")
