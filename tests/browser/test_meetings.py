"""Weekly meetings on a growing run, and comparing runs on the page."""

import csv
import io
import re
import shutil
import zipfile
from datetime import date

import numpy as np
from playwright.sync_api import expect

from halobpm import Run, write_run
from serving import serving_forked
from support import CASES, ROOT

A, B, C, D = 300, 700, 1100, 1900
MARKUP = "=1+1, <img src=x onerror=console.error(1)> says Ben. " + "It needs a rescan. " * 20 + "Soon."


def hz(index):
    return 5.7e9 + 1000.0 * index


def week(folder, number, n_bins, peaks):
    excess = np.random.default_rng(number).standard_normal(n_bins).clip(-2.8, 2.8)
    excess[list(peaks)] = list(peaks.values())
    write_run(
        Run(hz(np.arange(n_bins)), excess, np.full(n_bins, 0.5), simulated=True),
        path := folder / f"week{number}.csv",
    )
    return path


def download(viewer, label):
    with viewer.page.expect_download() as pending:
        viewer.press(label)
    return pending.value.path().read_bytes()


def sign(viewer, name):
    viewer.press("Minutes")
    viewer.type_into("Your name", name)
    viewer.press("Close")


def test_three_weekly_meetings_leave_every_decision_beside_its_candidate(visit, tmp_path):
    flags = ["--save", tmp_path / "meeting.json", "--top=3"]
    first = week(tmp_path, 1, 1200, {A: 4.6, B: 4.3, C: 4.0})
    second = week(tmp_path, 2, 1600, {A: 4.0, B + 1: 4.7, C: 4.3})
    third = week(tmp_path, 3, 2400, {D: 4.8, C - 1: 4.4, B + 2: 4.1})

    with serving_forked(first, *flags) as server:
        viewer = visit(f"{server.url}?expected=0", size=(1366, 768))
        sign(viewer, "Ada")
        viewer.visit(viewer.url)  # The name outlasts a reload.
        for rank, note in enumerate(["Looks like noise", MARKUP, "Near a cable mode"], 1):
            viewer.type_into(f"Note on candidate {rank}", note)
        expect(viewer.page.locator(".keeping")).to_have_text("✓ Kept")
        viewer.page.close()

    with serving_forked(second, first, *flags) as server:
        viewer = visit(f"{server.url}?expected=0", size=(1366, 768))
        expect(viewer.control("Note on candidate 1")).to_have_value(MARKUP)
        expect(viewer.page.locator(".view-resets li")).to_have_count(0)
        sign(viewer, "Ben")
        viewer.type_into("Note on candidate 2", "The cable mode, confirmed")
        viewer.control("Count candidate 2").uncheck()
        viewer.settle()
        viewer.press("Minutes")
        (vetoes := tmp_path / "vetoes.txt").write_bytes(download(viewer, "Save as a veto file"))
        viewer.page.close()

    with serving_forked(third, second, *flags, "--title=Week three") as server:
        viewer = visit(f"{server.url}?expected=0&compare=week2.csv", size=(1366, 768))
        page = viewer.page
        expect(page.locator("h1")).to_have_text("Week three")
        expect(page.locator("#changes")).to_contain_text(
            "Since week2.csv (excess): 1 new, 1 gone. 800 kHz added"
        )
        expect(page.locator("td.change b")).to_have_text(["new", "grown", "faded", "gone"])
        expect(viewer.control("Note on range 1")).to_have_value("Looks like noise")
        page.locator("h1").click()
        viewer.type_into("Title", "For the <b>review")
        expect(page.locator("h1")).to_have_text("For the <b>review")
        viewer.press("Export")
        (tmp_path / "report.html").write_bytes(download(viewer, "Report (HTML)"))
        tables = zipfile.ZipFile(io.BytesIO(download(viewer, "Tables (CSV)")))
        page.goto((tmp_path / "report.html").as_uri())

    expect(page.locator("h1")).to_contain_text("For the <b>review")
    rows = [row.locator("td").all_inner_texts() for row in page.locator(".minutes tbody tr").all()]
    assert [[rank, *rest] for rank, _range, _date, *rest in rows] == [
        ["2", "Ada", "note (replaced)", "Near a cable mode"],
        ["2", "Ben", "note", "The cable mode, confirmed"],
        ["2", "Ben", "reset", ""],
        ["3", "Ada", "note", MARKUP],
        ["none", "Ada", "note", "Looks like noise"],
    ]
    assert all(abs(date.fromisoformat(row[2][:10]) - date.today()).days <= 1 for row in rows)
    lines = tables.read("candidates.csv").decode().splitlines()
    listed = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert [row["note"] for row in listed] == ["", "The cable mode, confirmed", f"'{MARKUP}"]
    assert "Ben: reset" in listed[1]["minutes"]
    assert any(line.startswith("# Minutes on") and "Looks like noise" in line for line in lines)

    with serving_forked(third, "--veto-file", vetoes) as server:
        viewer = visit(f"{server.url}?expected=0&select={hz(C)}")
        expect(viewer.page.locator("#inspector-fit")).to_contain_text("Vetoed (The cable mode, confirmed)")
        assert "vetoed: The cable mode, confirmed" in viewer.labels("heatmap")
        viewer.page.close()


def test_among_several_viewers_only_the_presenter_writes(serve, visit, tmp_path):
    url = (
        serve(week(tmp_path, 1, 1200, {A: 4.6}), "--save", kept := tmp_path / "meeting.json") + "?expected=0"
    )
    presenter, other = visit(url), visit(url)
    expect(presenter.page.locator(".keeping")).to_have_text("Not kept")
    presenter.press("Present")
    expect(presenter.page.locator(".keeping")).to_have_text("✓ Kept")
    other.type_into("Note on candidate 1", "An aside")
    assert not kept.exists()
    presenter.press("Close")
    presenter.type_into("Note on candidate 1", "Agreed")
    assert "Agreed" in kept.read_text()

    presenter.page.close()
    other.press("Minutes")
    expect(other.page.locator("#keeping")).to_contain_text("differ from those in")
    other.press("Open the file's decisions")
    expect(other.control("Note on candidate 1")).to_have_value("Agreed")
    expect(other.page.locator(".keeping")).to_have_text("✓ Kept")
    assert "An aside" not in kept.read_text()


def test_a_note_stays_with_its_candidate_when_a_stronger_one_arrives(serve, visit, tmp_path):
    rows = "".join(f"{hz(index)},{ {A: 4.3, B: 4.0}.get(index, 0) },0.5\n" for index in range(1200))
    (path := tmp_path / "live.csv").write_text(f"# simulated\nfrequency_hz,excess,sensitivity\n{rows}")
    viewer = visit(f"{serve(path, '--watch')}?expected=0")
    viewer.control("Note on candidate 2").focus()
    viewer.page.keyboard.type("Near a ")
    with path.open("a") as file:
        file.write("".join(f"{hz(index)},{5 * (index == 1300)},0.5\n" for index in range(1200, 1400)))
    expect(viewer.control("Note on candidate 3")).to_be_focused()
    viewer.page.keyboard.type("cable mode\n")
    viewer.settle()
    low, high, note = viewer.query["reason"][0].split(":")
    assert (float(low) < hz(B) < float(high), note) == (True, "Near a cable mode")


def test_a_file_that_needs_the_form_can_be_compared(serve, visit, tmp_path):
    shutil.copy(CASES / "narrow.csv", tmp_path / "a.csv")
    shutil.copy(ROOT / "data" / "example-other-layout.csv", tmp_path / "b.csv")
    viewer = visit(f"{serve(tmp_path)}?expected=0")
    page = viewer.page
    viewer.press("Runs")
    page.get_by_label("Compare with").select_option("b.csv")
    for role, name in (("Frequency", "f"), ("Excess", "x"), ("Sensitivity", "snr_ksvz")):
        page.get_by_label(f"{role} column").select_option(name)
    page.get_by_label("Frequency unit").select_option("GHz")
    viewer.type_into("Sensitivity is the SNR at", "KSVZ")
    expect(page.locator("#changes")).to_contain_text("Since b.csv")
    page.wait_for_url(re.compile("compare-as"))
    expect(visit(viewer.url).page.locator("#changes")).to_contain_text("Since b.csv")
    for key in ("b.csv", "a.csv", "b.csv"):  # The answers last.
        page.get_by_label("Open run").select_option(key)
        expect(page.locator("h1")).to_have_text(key)
