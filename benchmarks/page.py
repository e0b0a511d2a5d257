"""The page in Chromium on 10⁶ simulated bins: python benchmarks/page.py [PART...]

The parts are speed, opening, neighbour, followers, many and memory.
"""

import re
import statistics
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from _machine import hardware
from halobpm import Run, analyze, write_run
from halobpm.common.wording import aligned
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
    const data = () => named("heatmap/shading")?.data, before = data(), start = performance.now()
    zoom ? named("heatmap").x_range.setv({start: zoom[0], end: zoom[1]}) : element.click()
    const pause = () => new Promise((resolve) => setTimeout(resolve, 50))
    while (data() === before) await pause()
    const arrived = performance.now()
    while (performance.now() - Math.max(lastPaint, arrived) < 1500) await pause()
    return lastPaint - start
}"""

# From a click until the page has the server's answer. It pauses first, as a person would.
_ANSWER = """async (element) => {
    await new Promise((resolve) => setTimeout(resolve, 300))
    const start = performance.now()
    element.click()
    await new Promise((resolve) => {
        const isAnswered = () => document.body.ariaBusy === "false"
        const watch = new MutationObserver(() => isAnswered() && resolve(watch.disconnect()))
        watch.observe(document.body, {attributes: true})
    })
    return performance.now() - start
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
            page.locator("#expected input").evaluate("box => box.click()")
            page.get_by_text(re.compile("Simulating: [1-9]")).wait_for()
            meanwhile.append((switch(rank), resets[rank - 1][1]))
            assert "Simulating" in page.locator(".progress").inner_text(), "It ended too soon to tell."
            page.locator("#expected input").evaluate("box => box.click()")  # The next starts afresh.
            switch(rank)
        for tab in (page, baseline):
            tab.close()
    rows = [["", "Page", "Rebuilding", "Ratio", "Target"]]
    return [
        *rows,
        row("Reset", resets, 0.1),
        row("Zoom", zooms, 0.4),
        row("Reset during a simulation", meanwhile, 0.4),
    ]


def row(name: str, pairs: list[tuple[float, float]], target: float) -> list[str]:
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    return [name, f"{ours:.0f} ms", f"{theirs:.0f} ms", f"{ours / theirs:.2f}", f"≤ {target}"]


def drawn_after(browser: Any, url: str) -> float:
    """From asking for a page in a browser with an empty cache, to the last stroke on any canvas."""
    page = open_page(browser, url)
    page.wait_for_function("document.body.ariaBusy !== 'true' && performance.now() - lastPaint > 1000")
    milliseconds = page.evaluate("lastPaint")
    page.close()
    return float(milliseconds)


def opening(browser: Any, path: Path) -> list[list[str]]:
    bare = [sys.executable, str(Path(__file__).with_name("_bare_page.py"))]
    with serving(path) as server, serving(command=bare) as other:
        pairs = [
            (drawn_after(browser, server.url), drawn_after(browser, other.url)) for _ in range(TURNS + 1)
        ]
    return [["", "Page", "Bare Panel", "Ratio", "Target"], row("Drawn", pairs[1:], 1.4)]


def neighbour(browser: Any, path: Path) -> list[list[str]]:
    """One viewer keeps switching a candidate, while another opens a large run and then changes its prior."""
    with tempfile.TemporaryDirectory() as folder:
        write_run(simulated(5 * BINS), Path(folder, "large.h5"))
        with serving(path, folder) as server, ThreadPoolExecutor(1) as other_viewer:
            page = open_page(browser, server.url)

            def click() -> float:
                return page.evaluate(_ANSWER, page.get_by_label("Count candidate 1").element_handle())

            usual = statistics.median(click() for _ in range(3 * TURNS))
            rows = [["A click while", "Median", "Usually", "Ratio", "Target", "Slowest"]]
            for name, query in (("5×10⁶ bins open", ""), ("their prior changes", "&prior=log")):
                opened = other_viewer.submit(urllib.request.urlopen, f"{server.url}?run=large.h5{query}")
                clicks = [click()]
                while not opened.done():
                    clicks.append(click())
                opened.result().close()
                rows.append(
                    [
                        *row(name, [(each, usual) for each in clicks], 3),
                        f"{max(clicks):.0f} ms of {len(clicks)}",
                    ]
                )
            page.close()
    return rows


def followers(browser: Any, path: Path) -> list[list[str]]:
    """The processor time that a presenter's reset adds on the server, alone and with twelve followers."""
    with serving(path) as server:
        page, process = open_page(browser, server.url), psutil.Process(server.process.pid)
        page.get_by_role("button", name="Present").click()
        link, audience = page.locator("#talk-link").inner_text(), list[Any]()

        def spent(work: Callable[[], object]) -> Any:
            """The server's processor time and the clock's, in seconds."""
            before = sum(process.cpu_times()[:2]), time.monotonic()
            work()
            return np.subtract((sum(process.cpu_times()[:2]), time.monotonic()), before)

        def resets() -> None:
            for _ in range(2 * TURNS):
                page.evaluate(_ANSWER, page.get_by_label("Count candidate 1").element_handle())
                is_reset = bool(page.locator(".badge.what-if").count())
                for follower in audience:
                    follower.locator(".badge.what-if").wait_for(state="attached" if is_reset else "detached")

        def cost() -> float:
            # Thirteen browsers on one machine take seconds to paint, and open pages cost a little meanwhile.
            (busy, seconds), (idle, idle_seconds) = (
                spent(resets),
                spent(lambda: page.wait_for_timeout(10_000)),
            )
            return float(1000 * (busy - idle * seconds / idle_seconds) / (2 * TURNS))

        resets()  # The first resets fill the caches.
        alone = cost()
        audience += [open_page(browser, link) for _ in range(12)]
        together = cost()
        for tab in (page, *audience):
            tab.close()
    return [["", "12 followers", "Alone", "Ratio", "Target"], row("A reset", [(together, alone)], 4)]


def many(browser: Any, path: Path) -> list[list[str]]:
    low, high = analyze(path).band_hz
    rows, rng = [["Drawn with", "Page", "Without", "Ratio"]], np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        frequency, scan = (grid.ravel() for grid in np.meshgrid(1e9 + 1e3 * np.arange(100), np.arange(3000)))
        write_run(
            Run(frequency, rng.standard_normal(len(scan)), 0.02, scan, simulated=True),
            Path(folder, "scans.h5"),
        )
        with serving(path, folder) as server:
            cases = {
                f"{number:,} resets": (
                    "",
                    "reset=" + ",".join(f"{hz:.0f}" for hz in rng.uniform(low, high, number)),
                )
                for number in (300, 1000)
            }
            cases["The inspector on 3,000 scans"] = ("run=scans.h5&expected=0", "select=1000050000")
            for name, (plain, more) in cases.items():
                without = min(drawn_after(browser, f"{server.url}?{plain}") for _ in range(2))
                rows.append(
                    row(name, [(drawn_after(browser, f"{server.url}?{plain}&{more}"), without)], 0)[:-1]
                )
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
        parts = {part.__name__: part for part in (speed, opening, neighbour, followers, many, memory)}
        for name in sys.argv[1:] or parts:
            print(f"\n{aligned(parts[name](launch(playwright), path))}", flush=True)


if __name__ == "__main__":
    main()
