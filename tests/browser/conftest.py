from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from serving import launch, serving
from viewer import PATIENCE_MS, Viewer

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture(scope="package")
def demo_url():
    with serving() as server:
        yield server.url


@pytest.fixture
def serve():
    """serve(*arguments) starts `halobpm serve` and returns its URL."""
    with ExitStack() as stack:
        yield lambda *arguments, **details: stack.enter_context(serving(*arguments, **details)).url


@pytest.fixture
def visit(browser, serve):
    """visit(url) returns a new visitor's Viewer. A console error or an outside request fails the test."""
    viewers = []

    def visit(url=None, size=(1920, 1080)):
        context = browser.new_context(viewport={"width": size[0], "height": size[1]})
        viewers.append(Viewer(context.new_page()))
        return viewers[-1].visit(url) if url else viewers[-1]

    yield visit
    problems = [problem for viewer in viewers for problem in viewer.problems]
    for viewer in viewers:
        viewer.page.context.close()
    assert not problems
