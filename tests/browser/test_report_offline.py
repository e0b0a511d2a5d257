import numpy as np

from halobpm import Run, analyze
from halobpm_dashboard.exports.formats import write_export

MARKUP = '</title><script>document.title = "ran"</script><img src="elsewhere.png">'


def test_the_report_opens_alone_and_keeps_text_as_text(visit, tmp_path):
    run = Run(1e9 + 1e3 * np.arange(19), np.zeros(19), 1, scan=MARKUP, name=MARKUP, simulated=True)
    analysis = analyze(run, reset=[(1e9, 1e9)], windows=4)
    write_export(analysis, "report", tmp_path / "report.html", reasons={(1e9, 1e9): MARKUP})
    page, requests = visit().page, []
    page.context.set_offline(True)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.title() == page.locator("h1").inner_text() == f"{MARKUP} (simulated, what-if)"
    assert page.get_by_text(f"because: {MARKUP}").is_visible()
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 0)") == [True] * 3
    # One bin of 19 stays at 1, and each of the others has U = exp(−g⁴/2).
    limit = (-2 * np.log((0.1 * 19 - 1) / 18)) ** 0.25
    assert page.locator(".headline-bpm").inner_text() == f"{limit / 0.97:.3f} × KSVZ"
    assert page.locator("table").last.locator("tbody tr").count() == 5  # The reset cuts one window in two.
