"""Installs a Chromium for the page tests, unless one already starts."""

import os
import shutil
import subprocess
import sys

from playwright.sync_api import Error, sync_playwright

from serving import launch


def starts():
    with sync_playwright() as playwright:
        try:
            launch(playwright).close()
        except Error:
            return False
    return True


def install_from_playwright():
    subprocess.run([sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"], timeout=600)


def install_from_debian():
    if shutil.which("apt-get"):
        as_root = [] if os.geteuid() == 0 else ["sudo"]
        for words in (
            ["update"],
            ["install", "--yes", "--no-install-recommends", "chromium-headless-shell", "fonts-dejavu-core"],
        ):
            subprocess.run([*as_root, "apt-get", "-qq", *words], stdout=subprocess.DEVNULL)


def main():
    # Playwright's download needs no privileges, so it comes first for all but root.
    installers = [install_from_playwright, install_from_debian]
    for install in reversed(installers) if os.geteuid() == 0 else installers:
        if starts():
            return
        print("Installing Chromium for the page tests", flush=True)
        install()
    if not starts():
        sys.exit("No Chromium starts here. Install one on PATH, or put its path in HALOBPM_CHROMIUM.")


if __name__ == "__main__":
    main()
