"""Several runs, dropped files, followed files, links, settings and downloads."""

import json
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from halobpm import analyze
from halobpm.simulation import simulate_run
from halobpm_dashboard.exports.formats import DOWNLOADS
from support import table_text

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "runs"
    folder.mkdir()
    for seed, name in enumerate(["a.csv", "b.csv"]):
        (folder / name).write_text(table_text(simulate_run(3000, seed=seed)))
    return folder


def download(viewer, button):
    with viewer.page.expect_download() as pending:
        viewer.press(button)
    return pending.value


def test_picking_and_comparing_runs(visit, serve, folder):
    (folder / "c.csv").write_text("frequency_hz,excess,sensitivity\n1e9,oops,1\n")
    viewer, a, b = visit(serve(folder)), analyze(folder / "a.csv"), analyze(folder / "b.csv")
    page = viewer.page
    page.get_by_label("Count candidate 1").uncheck()
    viewer.press("Runs")
    page.select_option("#open-run", "b.csv")
    viewer.shows(b)
    page.select_option("#open-run", "c.csv")
    expect(page.get_by_role("alert")).to_contain_text("c.csv, line 2")
    expect(page.locator("#open-run")).to_have_value("b.csv")
    viewer.shows(b)
    page.select_option("#open-run", "a.csv")
    viewer.shows(a.replace(reset_top=1))

    page.select_option("#compare-run", "b.csv")
    expect(page.locator("#comparison")).to_contain_text(f"BPM {b.limit.bpm / 0.97:.3f} × KSVZ")
    g, update = viewer.lines("aggregate/lines")["BPM, compared run"]
    assert np.log10(update) == pytest.approx(np.maximum(b.log10_update(g), -300), abs=1e-9)
    assert np.isfinite(viewer.lines("heatmap/lines")["BPM, compared run"]).any()


def test_a_published_limit_is_drawn_in_the_maps_units(visit, serve, folder, tmp_path):
    viewer = visit(serve(folder / "a.csv"))
    low, high = np.array(analyze(folder / "a.csv").band_hz) * 4.135667696e-15
    three_ksvz = 3 * 3.74e-10 * np.array([low, high])
    path = tmp_path / f"{MARKUP}.txt"
    np.savetxt(path, [(low, 1), (low, three_ksvz[0]), (high, three_ksvz[1]), (high, 1)])
    viewer.page.set_input_files("#upload-limit", path)
    expect(viewer.page.locator("#runs")).to_contain_text(MARKUP)
    assert any(text.startswith(MARKUP[:20]) for text in viewer.labels("heatmap"))
    assert viewer.lines("heatmap/lines")[path.name][1] == pytest.approx([3 * 0.97] * 2, rel=2e-3)


def test_dropped_files_belong_to_their_page_and_their_text_stays_text(visit, serve, folder):
    url = serve(folder / "a.csv", "--max-upload-mb", 0.5)
    viewer = visit(url)
    page = viewer.page
    viewer.drop("bad.csv", "frequency_hz,excess,sensitivity\n1e9,0,-1\n")
    expect(page.get_by_role("alert")).to_contain_text("bad.csv, line 2")
    viewer.drop("big.csv", "#" * 500_001)
    expect(page.get_by_role("alert")).to_contain_text("big.csv is over the 0.5 MB")
    viewer.shows(analyze(folder / "a.csv"))

    text = f"frequency_hz,excess,sensitivity,scan\n1e9,2,1,{MARKUP}\n1.001e9,0,1,{MARKUP}\n"
    (folder / "mine.csv").write_text(text)
    viewer.drop(f"{MARKUP}.csv", text)
    viewer.shows(analyze(folder / "mine.csv"))
    page.locator(".view-candidates button.link").click()
    page.get_by_label("Count candidate 1").uncheck()
    viewer.type_into("Note on the inspected candidate", f'">{MARKUP}')
    expect(page.get_by_label("Note on candidate 1")).to_have_value(f'">{MARKUP}')
    for region in ("#run-title", ".view-candidates", "#inspector", "#options", "#runs", "#command"):
        expect(page.locator(region)).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)

    stranger = visit(viewer.url)
    expect(stranger.page.get_by_role("dialog")).to_contain_text("the server does not keep it")
    expect(stranger.page.locator("#open-run option")).to_have_text(["a.csv"])


def test_the_page_asks_how_to_read_an_unclear_file(visit, serve, folder, tmp_path):
    viewer, run = visit(serve(folder / "a.csv")), analyze(folder / "b.csv").run
    page, path = viewer.page, tmp_path / "unclear.csv"
    columns = np.column_stack([run.frequency_hz / 1e6, run.excess, run.sensitivity * 0.97**2])
    np.savetxt(path, columns[run.scan == "1"], delimiter=",", header=f"f,{MARKUP},snr", comments="")
    page.set_input_files("#upload-run", path)
    expect(page.get_by_role("dialog").locator("th")).to_have_text(["f", MARKUP, "snr"])
    for role, value in {"frequency": "f", "excess": MARKUP, "sensitivity": "snr", "unit": "MHz"}.items():
        page.select_option(f"#role-{role}", value)
    page.fill("#role-at", "KSVZ")
    viewer.press("Open")
    viewer.shows(analyze(run, drop_scan=run.scans[1:]))
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(page.locator("#warnings")).to_contain_text(f"the excess is '{MARKUP}'")
    expect(page.locator("#command")).to_contain_text("--frequency-unit MHz --sensitivity-at KSVZ")


def test_the_answers_apply_to_each_sheet_of_scans(visit, serve, folder, tmp_path):
    viewer, run = visit(serve(folder / "a.csv")), analyze(folder / "b.csv").run
    page, path = viewer.page, tmp_path / "sheets.xlsx"
    table = pd.DataFrame({"f": run.frequency_hz / 1e6, "power": run.excess, "eta": run.sensitivity})
    with pd.ExcelWriter(path) as workbook:
        for scan in run.scans:
            table[run.scan == scan].to_excel(workbook, sheet_name=f"Scan {scan}", index=False)
    page.set_input_files("#upload-run", path)
    expect(page.get_by_role("dialog").locator("th")).to_have_text(["f", "power", "eta"])
    page.select_option("#role-excess", "power")
    page.select_option("#role-unit", "MHz")
    viewer.press("Open")
    viewer.shows(analyze(run))
    page.locator("#unfold").click()
    expect(page.locator("#all-notices").get_by_text("'Scan 2' holds scan 2.")).to_be_in_viewport()


def test_a_followed_file_keeps_the_resets_and_ignores_an_unfinished_line(visit, serve, folder):
    lines = (folder / "a.csv").read_text().splitlines(keepends=True)
    live, whole = folder / "live.csv", folder / "whole.csv"
    live.write_text("".join(lines[:1500]))
    viewer = visit(serve(live, "--watch"))
    viewer.page.get_by_label("Count candidate 1").uncheck()
    resets = analyze(live, reset_top=1).resets
    viewer.shows(analyze(live, reset=resets))
    with live.open("a") as file:
        file.write("".join(lines[1500:2500]) + lines[2500][:-9])
    whole.write_text("".join(lines[:2500]))
    expect(viewer.page.locator("#warnings")).to_contain_text("no line end yet")
    viewer.shows(analyze(whole, reset=resets))
    shutil.copy(folder / "a.csv", live)
    viewer.shows(analyze(live, reset=resets))
    expect(viewer.page.locator("#run-title")).to_contain_text("3,000 bins")


def test_a_link_holds_the_whole_view(visit, serve, folder):
    b = analyze(folder / "b.csv", level=0.2, reset_top=1)
    low, high = b.band_hz
    viewer = visit(f"{serve(folder)}?run=b.csv&level=0.2&zoom={low}:{(low + high) / 2}")
    page = viewer.page
    page.get_by_label("Count candidate 1").uncheck()
    viewer.type_into("Note on candidate 1", "RF: 50% & rising, café")
    page.locator(".view-candidates button.link").nth(2).click()
    viewer.control("BT1").check()
    page.keyboard.press("Escape")
    viewer.press("Match BPM")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    viewer.press("Copy link")
    viewer.eventually(lambda: page.evaluate("navigator.clipboard.readText()"), link := viewer.url)

    colleague = visit(link)
    colleague.shows(b)
    assert colleague.x_range() == (low, (low + high) / 2)
    assert colleague.url == link
    expect(colleague.page.get_by_label("Note on candidate 1")).to_have_value("RF: 50% & rising, café")
    expect(colleague.page.locator("#inspector h2")).to_contain_text("Candidate 3")
    expect(colleague.page.locator("#time-words")).to_contain_text("matches BPM")
    expect(colleague.page.get_by_label("BT1")).to_be_checked()

    colleague.visit(link.replace("level=0.2", "level=high"))
    expect(colleague.page.get_by_role("alert")).to_contain_text("level is 'high'")
    colleague.shows(b.replace(level=0.1))


def test_the_command_and_the_settings_file_reproduce_the_page(visit, serve, folder):
    url = serve(folder / "a.csv")
    viewer, chosen = (
        visit(f"{url}?prior=log&threshold=3.7"),
        analyze(folder / "a.csv", prior="log", threshold=3.7, reset_top=1),
    )
    viewer.page.get_by_label("Count candidate 1").uncheck()
    viewer.type_into("Note on candidate 1", "spur")
    viewer.press("Export")
    saved = download(viewer, "Save settings").path()
    command = shlex.split(viewer.page.locator("#command").inner_text())
    for arguments in (command[1:], ["analyze", folder / "a.csv", "--settings", saved]):
        printed = subprocess.check_output([sys.executable, "-m", "halobpm_dashboard", *arguments, "--json"])
        assert json.loads(printed)["limit"] == pytest.approx(vars(chosen.limit), rel=1e-9)

    colleague = visit(url)
    colleague.page.set_input_files("#upload-settings", saved)
    colleague.shows(chosen)
    expect(colleague.page.get_by_label("Note on candidate 1")).to_have_value("spur")

    for key, export in DOWNLOADS.items():
        file = download(viewer, export.label)
        assert file.suggested_filename == export.file_name(chosen)
        assert file.path().stat().st_size > 500
        if key in ("axionlimits", "report"):
            assert "spur" in file.path().read_text()


def test_a_password_leads_on_to_the_linked_view(visit, serve, folder):
    url = serve(folder / "a.csv", env={"HALOBPM_PASSWORD": "sésame ouvre"})
    viewer = visit()
    viewer.page.goto(f"{url}?level=0.2")
    for password in ("wrong", "sésame ouvre"):
        assert "a.csv" not in viewer.page.content()
        viewer.page.get_by_label("Password").fill(password)
        with viewer.page.expect_navigation():
            viewer.page.get_by_role("button", name="Sign in").click()
    viewer.ready().shows(analyze(folder / "a.csv", level=0.2))
    viewer.excuse("status of 401")


def test_the_run_picked_last_wins_over_a_slower_one(visit, serve, folder):
    (folder / "slow.csv").write_text(table_text(simulate_run(300_000)))
    viewer = visit(serve(folder))
    viewer.page.locator("#open-run").evaluate(
        """picker => ["slow.csv", "b.csv"].forEach((key) => {
            picker.value = key
            picker.dispatchEvent(new Event("change", {bubbles: true}))
        })"""
    )
    viewer.shows(analyze(folder / "b.csv"))
    visit(viewer.url.replace("b.csv", "slow.csv"))  # Once this is up, the slow run has been read.
    expect(viewer.page.locator("#run-title h1")).to_have_text("b.csv")


def test_the_form_names_no_flag_and_takes_the_unit_from_the_chosen_column(visit, serve, folder, tmp_path):
    viewer, run = visit(serve(folder / "a.csv")), analyze(folder / "b.csv").run
    page, path = viewer.page, tmp_path / "unclear.csv"
    table = pd.DataFrame({"RF (MHz)": run.frequency_hz / 1e6, "x": run.excess, "eta": run.sensitivity})
    table.assign(scan=run.scan).to_csv(path, index=False)
    page.set_input_files("#upload-run", path)
    expect(page.get_by_role("dialog")).to_contain_text("The column 'frequency_hz' is missing")
    expect(page.get_by_role("dialog")).not_to_contain_text("--")
    page.select_option("#role-frequency", "RF (MHz)")
    viewer.press("Open")
    viewer.shows(analyze(run))
