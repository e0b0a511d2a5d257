from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from serving import launch, serving_forked
from support import CASES
from viewer import PATIENCE_MS, Viewer

SHARED_CASES = ("broadband.csv", "narrow.csv", "signal.csv", "spike.csv", "three-bins.csv")

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture(scope="package")
def demo_url():
    """The server that the tests share. It opens on the demo, and also offers the shared cases."""
    with serving_forked("demo", *(CASES / name for name in SHARED_CASES)) as server:
        yield server.url


@pytest.fixture(scope="package")
def case_url(demo_url):
    """case_url("narrow.csv") is that case on the shared server, with no simulation in the background."""
    return lambda name="demo": f"{demo_url}?run={name}&expected=0"


@pytest.fixture
def serve():
    """serve(*arguments) starts a server for a test that needs its own files or flags, and returns its URL."""
    with ExitStack() as stack:
        yield lambda *arguments, **details: stack.enter_context(serving_forked(*arguments, **details)).url


@pytest.fixture
def visit(browser, serve):
    """visit(url) returns a new visitor's Viewer. A console error or an outside request fails the test."""
    viewers = []

    def visit(url=None, size=(1920, 1080), **device):
        context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **device)
        viewers.append(Viewer(context.new_page()))
        return viewers[-1].visit(url) if url else viewers[-1]

    yield visit
    problems = [problem for viewer in viewers for problem in viewer.problems]
    for viewer in viewers:
        viewer.page.context.close()
    assert not problems
