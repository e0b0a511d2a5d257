"""Takes the pictures for the README and the manual, all of simulated data: python docs/pictures/take.py"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from serving import launch, serving
from viewer import Viewer

NEAR_MISS = "5664172550"
QUERIES = {
    "demo": "",
    "reset": f"reset={NEAR_MISS}&select={NEAR_MISS}&expected=0&time=2",
    "zoom": f"zoom=5664130000:5664215000&select={NEAR_MISS}&expected=0",
    "present": "drop-scan=extra&expected=0&bt1=1",
}
TUTORIAL = (
    "simulate --raw -o campaign --spectra 60 --bad 4 --bins 2048 --inject 5.7006GHz:2",
    "process campaign/manifest.csv -o week2.h5",
    "export week2.h5 --format figure -o figure.png",
)


def main() -> None:
    with serving() as server, sync_playwright() as playwright:
        viewer = Viewer(launch(playwright).new_page(viewport={"width": 1366, "height": 768}))
        for name, query in QUERIES.items():
            viewer.page.emulate_media(color_scheme="dark" if name == "zoom" else "light")
            viewer.visit(f"{server.url}?{query}")
            if "expected=0" not in query:
                viewer.eventually(lambda: "Expected median" in viewer.lines("aggregate/lines"), True)
            if name == "present":
                viewer.press("Present")
            save(viewer, name)
        with tempfile.TemporaryDirectory() as folder:
            for command in TUTORIAL:
                subprocess.run(
                    [sys.executable, "-m", "halobpm_dashboard", *command.split()], cwd=folder, check=True
                )
            figure = Image.open(Path(folder, "figure.png")).convert("RGB")
            figure.thumbnail((1200, 1200))
            figure.save(Path(__file__).with_name("figure.png"), optimize=True)
            with serving("campaign/manifest.csv", cwd=folder) as campaign:
                viewer.visit(f"{campaign.url}?expected=0")
                viewer.page.get_by_role("tab", name="Processing").click()
                save(viewer, "campaign")


def save(viewer: Viewer, name: str) -> None:
    viewer.page.wait_for_timeout(3000)
    picture = Image.open(io.BytesIO(viewer.page.screenshot())).convert("RGB")
    picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


if __name__ == "__main__":
    main()
