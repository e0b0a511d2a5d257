"""A smoke test in Firefox. Playwright drives only its own builds of that, so this speaks WebDriver BiDi."""

import asyncio
import itertools
import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from tornado.websocket import websocket_connect

from halobpm import analyze
from support import CASES

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
# Keeps Firefox to itself: every address but loopback counts as offline.
_PREFERENCES = {
    "network.dns.disabled": True,
    "network.manage-offline-status": False,
    "app.update.auto": False,
}
_UNTIL = "new Promise((done) => { const look = () => (%s) ? done(true) : setTimeout(look, 50); look() })"
_TEXT_WIDTHS = """JSON.stringify([
    Bokeh.documents[0].get_model_by_name("heatmap").left[0].major_label_text_font,
    getComputedStyle(document.querySelector("h1")).fontFamily,
    "serif",
].map((font) => {
    const pen = Object.assign(document.createElement("canvas").getContext("2d"), {font: `14px ${font}`})
    return pen.measureText("Coupling 123").width
}))"""
_MAP_SIZE = """JSON.stringify((({width, height}) => [width, height])(
    Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("heatmap")).frame.bbox))"""

pytestmark = pytest.mark.skipif(not FIREFOX, reason="Firefox is not installed; on Debian it is firefox-esr")


class Firefox:
    """One tab. `errors` collects what its console reports as errors."""

    def __init__(self, socket):
        self._socket, self._numbers, self.errors = socket, itertools.count(), []

    async def ask(self, method, **params):
        number = next(self._numbers)
        await self._socket.write_message(json.dumps({"id": number, "method": method, "params": params}))
        while (answer := json.loads(await self._socket.read_message())).get("id") != number:
            if answer.get("params", {}).get("level") == "error":
                self.errors.append(answer["params"]["text"])
        assert answer["type"] == "success", answer
        return answer["result"]

    async def visit(self, url):
        await self.ask("session.new", capabilities={})
        await self.ask("session.subscribe", events=["log.entryAdded"])
        self.tab = (await self.ask("browsingContext.getTree"))["contexts"][0]["context"]
        await self.ask(
            "browsingContext.setViewport", context=self.tab, viewport={"width": 1440, "height": 790}
        )
        await self.ask("browsingContext.navigate", context=self.tab, url=url, wait="complete")
        await self.value(_UNTIL % "document.body.dataset.ready && Bokeh.documents[0].is_idle")

    async def value(self, script):
        found = await self.ask(
            "script.evaluate", expression=script, target={"context": self.tab}, awaitPromise=True
        )
        assert found["type"] == "success", found
        return found["result"].get("value")


def in_firefox(folder, scenario):
    """Runs `scenario(firefox)` in a headless Firefox whose profile is in this folder."""
    lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});" for name, value in _PREFERENCES.items())
    (folder / "user.js").write_text("\n".join(lines))
    command = [FIREFOX, "--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]

    async def run():
        async with asyncio.timeout(120):
            while not (found := re.search(r"BiDi listening on (ws://\S+)", (folder / "log").read_text())):
                await asyncio.sleep(0.1)
            await scenario(Firefox(await websocket_connect(f"{found[1]}/session", max_message_size=10**8)))

    with (folder / "log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            with ThreadPoolExecutor(1) as own_thread:  # Playwright may have a loop running in this one.
                own_thread.submit(asyncio.run, run()).result()
        finally:
            process.terminate()


def test_the_page_draws_in_its_own_font_and_answers_a_switch(case_url, tmp_path):
    limit = analyze(CASES / "signal.csv", reset_top=1).limit.bpm

    async def scenario(firefox):
        await firefox.visit(case_url("signal.csv"))
        width, height = json.loads(await firefox.value(_MAP_SIZE))
        assert width * height > 0.24 * 1440 * 790
        of_plots, of_page, of_serif = json.loads(await firefox.value(_TEXT_WIDTHS))
        assert of_plots == of_page != of_serif
        await firefox.value("document.querySelector('td [role=switch]').click()")
        await firefox.value(_UNTIL % "document.querySelector('.badge.what-if')")
        shown = await firefox.value("document.querySelector('.headline-bpm').textContent")
        assert shown == f"{limit / 0.97:.3f} × KSVZ"
        assert not firefox.errors

    in_firefox(tmp_path, scenario)
