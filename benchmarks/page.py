"""The page in Chromium on 10⁶ simulated bins: python benchmarks/page.py [speed] [memory]"""

import re
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from _machine import hardware
from halobpm import analyze, write_run
from halobpm._support.text import aligned
from halobpm_dashboard.server.site import LINGER_MS
from map_and_reset import BINS, simulated

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from serving import launch, serving

TURNS = 9
_NOTE_PAINTS = """
for (const name of ["stroke", "drawImage"]) {
    const paint = CanvasRenderingContext2D.prototype[name]
    CanvasRenderingContext2D.prototype[name] = function (...given) {
        window.lastPaint = performance.now()
        return paint.apply(this, given)
    }
}"""
# From the action to the last stroke on any canvas, once the map has new data and all has been still a while.
_TIME = """async ([element, zoom]) => {
    const named = (name) => [...Bokeh.documents[0].all_models].findLast((model) => model.name === name)
    const data = () => named("heatmap/updates")?.data, before = data(), start = performance.now()
    zoom ? named("heatmap").x_range.setv({start: zoom[0], end: zoom[1]}) : element.click()
    const pause = () => new Promise((resolve) => setTimeout(resolve, 50))
    while (data() === before) await pause()
    const arrived = performance.now()
    while (performance.now() - Math.max(lastPaint, arrived) < 1500) await pause()
    return lastPaint - start
}"""


def open_page(browser: Any, url: str) -> Any:
    page = browser.new_page(viewport={"width": 1920, "height": 1080})
    page.set_default_timeout(120_000)
    page.add_init_script(_NOTE_PAINTS)
    page.goto(url)
    page.wait_for_function("window.lastPaint && Bokeh.documents[0].is_idle")
    return page


def speed(browser: Any, path: Path) -> list[list[str]]:
    analysis, rng = analyze(path, top=TURNS), np.random.default_rng(0)
    low, high = analysis.band_hz
    rebuilding = [sys.executable, str(Path(__file__).with_name("_rebuilding_page.py"))]
    with serving(path, "--top", TURNS) as server, serving(path, command=rebuilding) as other:
        page, baseline = open_page(browser, server.url), open_page(browser, other.url)

        def switch(rank: int) -> float:
            return page.evaluate(_TIME, [page.get_by_label(f"Count candidate {rank}").element_handle(), None])

        def rebuild(request: str) -> float:
            baseline.get_by_placeholder("request").fill(request)
            baseline.keyboard.press("Enter")
            baseline.wait_for_timeout(300)
            return baseline.evaluate(_TIME, [baseline.get_by_role("button").element_handle(), None])

        resets, zooms = [], []
        for rank, found in enumerate(analysis.candidates, 1):
            resets.append((switch(rank), rebuild(f"reset={found.frequency_hz}")))
            switch(rank)
        for width in (high - low) * np.geomspace(0.5, 1e-4, TURNS):
            start = rng.uniform(low, high - width)
            zooms.append(
                (
                    page.evaluate(_TIME, [None, [start, start + width]]),
                    rebuild(f"zoom={start}:{start + width}"),
                )
            )
        page.get_by_role("button", name="Whole run").click()
        meanwhile = []
        for rank in (1, 2, 3):
            page.locator("#expected input").check()
            page.get_by_text(re.compile("Simulating: [1-9]")).wait_for()
            meanwhile.append((switch(rank), resets[rank - 1][1]))
            assert "Simulating" in page.locator("#expected").inner_text(), "It ended too soon to tell."
            page.locator("#expected input").uncheck()  # This cancels it, so the next starts afresh.
            switch(rank)
        for tab in (page, baseline):
            tab.close()
    rows = [["", "Page", "Rebuilding", "Ratio", "Target"]]
    for name, pairs in (("Reset", resets), ("Zoom", zooms), ("Reset during a simulation", meanwhile)):
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        rows.append([name, f"{ours:.0f} ms", f"{theirs:.0f} ms", f"{ours / theirs:.2f}", "≤ 0.4"])
    return rows


def memory(browser: Any, path: Path) -> list[list[str]]:
    with serving(path) as server:
        rows = [["Server's resident memory", "MB"]]

        def note(name: str) -> None:
            rows.append([name, f"{psutil.Process(server.process.pid).memory_info().rss / 1e6:.0f}"])

        pages = []
        for viewers in range(1, 11):
            pages.append(open_page(browser, f"{server.url}?reset-top={viewers}"))
            if viewers in (1, 10):
                note(f"With {viewers} open")
        for page in pages:
            page.close()
        for closed in (10, 60, 110):
            for _ in range(50 * (closed > 10)):
                open_page(browser, f"{server.url}?reset-top=1").close()
            time.sleep(1.5 * LINGER_MS / 1000)
            note(f"After {closed} were closed")
    return rows


def main() -> None:
    print(hardware())
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder, "simulated.h5")
        write_run(simulated(BINS), path)
        for part in sys.argv[1:] or ["speed", "memory"]:
            print(
                f"\n{aligned({'speed': speed, 'memory': memory}[part](launch(playwright), path))}", flush=True
            )


if __name__ == "__main__":
    main()
