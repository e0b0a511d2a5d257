"""A browser tab on the page, with what tests ask of it."""

import itertools
import re
import time
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import numpy as np
from playwright.sync_api import expect

PATIENCE_MS = 60_000
_WITH_A_HINT = ("BT1", "BT2", "Expected (simulated)", "Visible range only")
_READ_SOURCE = """name => {
    const plain = (item) => (Array.isArray(item) || ArrayBuffer.isView(item) ? Array.from(item, plain) : item)
    const data = Bokeh.documents[0].get_model_by_name(name).data
    const columns = data instanceof Map ? [...data] : Object.entries(data)
    return Object.fromEntries(columns.map(([key, column]) => [key, plain(column)]))
}"""
_DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer()
    dataTransfer.items.add(new File([text], name))
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true, cancelable: true}))
}"""
_IS_LAID_OUT = """name => {
    const model = Bokeh.documents[0].get_model_by_name(name)
    return model && Bokeh.index.find_one(model)?.frame?.bbox.width > 0
}"""
_HOLD_BACK = """() => {
    const send = WebSocket.prototype.send, held = []
    let isHolding = false
    // The content is the last part of a message, so the one that starts the hold passes whole.
    WebSocket.prototype.send = function (part) {
        if (isHolding) return held.push(() => send.call(this, part))
        send.call(this, part)
        isHolding = /"attr":"start"|"actions"/.test(part)
    }
    window.letGo = () => {
        WebSocket.prototype.send = send
        held.forEach((release) => release())
    }
}"""
_NEXT_CLICK_IS_SINGLE = """name => {
    const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name))
    const gestures = view.canvas_view.ui_event_bus.ui_gestures
    return performance.now() - gestures.tap_timestamp > gestures.constructor.doubletap_threshold
}"""
_SCREEN_POINT = """async ([name, x, y]) => {
    const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name))
    await view.ready
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame) // A resize is noticed within a frame.
    const box = view.canvas_view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}"""
_FRAME = """name => {
    const { width, height } = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name)).frame.bbox
    return [width, height]
}"""
# The box of each label as the browser measures its text, in pixels from the frame's upper left corner.
_LABEL_BOXES = """name => {
    const { frame } = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name(name))
    const { data } = Bokeh.documents[0].get_model_by_name(`${name}/labels`)
    const pen = new OffscreenCanvas(1, 1).getContext("2d")
    pen.font = `bold 14px ${getComputedStyle(document.querySelector("h1")).fontFamily}`
    return Array.from(data.text, (text, at) => {
        const width = pen.measureText(text).width, share = {left: 0, top: 0, center: 0.5, middle: 0.5}
        const x = frame.x_scale.compute(data.x[at]) - frame.bbox.left + data.right[at]
        const y = frame.y_scale.compute(data.y[at]) - frame.bbox.top + data.down[at]
        const left = x - width * (share[data.align[at]] ?? 1), top = y - 16 * (share[data.baseline[at]] ?? 1)
        return [text, left, top, left + width, top + 16]
    }).filter(([text]) => text)
}"""


class Viewer:
    """`page` is Playwright's. `problems` collects console errors and requests that leave the machine."""

    def __init__(self, page):
        self.page, self.problems = page, []
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", self._check_request)

    def excuse(self, pattern):
        """Ends the visit, so that no more problems come, and takes out those that the test has caused."""
        self.page.close()
        self.problems[:] = [problem for problem in self.problems if not re.search(pattern, problem)]

    def _check_request(self, request):
        if request.url.startswith("http") and urlsplit(request.url).hostname != "127.0.0.1":
            self.problems.append(f"request to {request.url}")

    def visit(self, url):
        self.page.goto(url)
        return self.ready()

    def ready(self):
        self.page.wait_for_function("document.body?.dataset.ready && Bokeh.documents[0].is_idle")
        return self

    def settle(self):
        """Waits until the server has answered every control that was used."""
        self.page.wait_for_function("document.body.ariaBusy !== 'true'")

    def eventually(self, read, expected):
        """Waits for `read()` to equal `expected`, where no answer from the server marks the moment."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while (found := read()) != expected and time.monotonic() < deadline:
            self.page.wait_for_timeout(50)
        assert found == expected, f"{found} is not {expected}"

    @contextmanager
    def slow_network(self):
        """Within this, the server hears of the first action or move of an axis, and of nothing after it."""
        self.page.evaluate(_HOLD_BACK)
        yield
        self.page.evaluate("letGo()")

    @property
    def url(self):
        """Playwright's `page.url` learns of a new address a moment after the page has it."""
        return self.page.evaluate("location.href")

    @property
    def query(self):
        return parse_qs(urlsplit(self.url).query)

    def shows(self, analysis):
        """Waits for the headline to give this analysis' numbers."""
        leading = analysis.limit_tuned or analysis.limit
        for name, limit in (("bpm", leading.bpm), ("ft", leading.ft)):
            text = "no limit" if limit is None else f"{limit / 0.97:#.4g} × KSVZ"
            expect(self.page.locator(f".headline-{name}")).to_have_text(text)
        ratio = (leading.ft / leading.bpm) ** 4 if leading.ft and leading.bpm else None
        expect(self.page.locator(".headline-ratio")).to_have_text(
            "none" if ratio is None or analysis.verdict == "excess" else f"{ratio:#.4g}"
        )
        self.settle()

    def control(self, label):
        """The control with this label, once the menu that holds it is open."""
        control = self.page.get_by_label(label, exact=label not in _WITH_A_HINT)
        if (summary := control.locator("xpath=ancestor::details[not(@open)]/summary")).count():
            summary.click()
        return control

    def drag_to(self, mode):
        """Chooses what dragging on the map does."""
        self.control(mode).check()
        self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.settle()

    def open_tab(self, title):
        self.page.get_by_role("tab", name=title).click()
        self.settle()

    def type_into(self, label, text):
        field = self.control(label)
        field.fill(text)
        field.press("Enter")
        self.settle()

    def source(self, name):
        """The columns of a Bokeh source, such as "aggregate/curves"."""
        return self.page.evaluate(_READ_SOURCE, name)

    def lines(self, name):
        """The x and y of each line of a layer, by name."""
        data = self.source(name)
        return {
            key: np.array([x, y], float)
            for key, x, y in zip(data["name"], data["xs"], data["ys"], strict=True)
        }

    def strips(self, plot, name):
        """The two ends of each of a plot's strips that has this name."""
        data = self.source(f"{plot}/strips")
        return [
            (x0, x1) for key, x0, x1 in zip(data["name"], data["x0"], data["x1"], strict=True) if key == name
        ]

    def area(self, plot, name):
        """The x and y of the outlines of a plot's area, with a row for each piece. None if it has none."""
        data = self.source(f"{plot}/areas")
        at = name in data["name"] and [data["name"].index(name)]
        return np.array([data["xs"][at[0]], data["ys"][at[0]]], float)[:, :, 0] if at else None

    def labels(self, plot):
        return list(filter(None, self.source(f"{plot}/labels")["text"]))

    def frame(self, plot):
        """The width and the height of a plot's frame."""
        return self.page.evaluate(_FRAME, plot)

    def misplaced_labels(self, plot):
        """The labels that leave a plot's frame, and the pairs that overlap."""
        boxes, (width, height) = self.page.evaluate(_LABEL_BOXES, plot), self.frame(plot)
        assert boxes
        outside = [box[0] for box in boxes if min(*box[1:3], width - box[3], height - box[4]) <= -1]
        return outside + [
            (one[0], other[0])
            for one, other in itertools.combinations(boxes, 2)
            if (np.minimum(one[3:], other[3:]) > np.maximum(one[1:3], other[1:3])).all()
        ]

    def x_range(self, plot="heatmap"):
        ends = "name => (({start, end}) => [start, end])(Bokeh.documents[0].get_model_by_name(name).x_range)"
        return tuple(self.page.evaluate(ends, plot))

    def y_range(self, plot="heatmap"):
        ends = "name => (({start, end}) => [start, end])(Bokeh.documents[0].get_model_by_name(name).y_range)"
        return tuple(self.page.evaluate(ends, plot))

    def has_canvas(self, within, width=0, height=0):
        """Waits for the first plot `within` a locator to have at least this size. It is laid out late."""

        def shortfall():
            box = within.locator("canvas").first.bounding_box() or {"width": 0, "height": 0}
            return max(width - box["width"], 0), max(height - box["height"], 0)

        self.eventually(shortfall, (0, 0))

    def drop(self, name, text):
        self.page.evaluate(_DROP, [name, text])

    def point(self, plot, x, y):
        """The place on the screen of a point in a plot's coordinates, once the layout has come to rest."""
        self.page.wait_for_function(_IS_LAID_OUT, arg=plot)
        place, before = self.page.evaluate(_SCREEN_POINT, [plot, x, y]), None
        while place != before:
            assert np.isfinite(place).all()
            self.page.wait_for_timeout(100)
            place, before = self.page.evaluate(_SCREEN_POINT, [plot, x, y]), place
        return place

    def await_single_click(self, plot):
        """Waits until Bokeh would no longer take a click on this plot as the second of a double click."""
        self.page.wait_for_function(_NEXT_CLICK_IS_SINGLE, arg=plot)

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=6)
        self.page.mouse.up()
