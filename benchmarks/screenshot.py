"""Takes the README's picture of the live page: python benchmarks/screenshot.py docs/live.png [dark]"""

import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from rig import STREAMDMO, Process, free_port, listening, until

if __name__ == "__main__":
    port = free_port()
    demo = Process(
        STREAMDMO, "demo", "home", "--http", port, "--broker-port", 0, "--interval", 3, stdout=subprocess.DEVNULL
    )
    with demo, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        scheme = "dark" if "dark" in sys.argv else "light"
        page = browser.new_page(viewport={"width": 1360, "height": 860}, color_scheme=scheme)
        until(lambda: listening(port))
        page.goto(f"http://127.0.0.1:{port}/")
        page.get_by_text("values at 19:00").wait_for(timeout=120_000)
        page.wait_for_timeout(1200)
        page.get_by_text("Proven:").wait_for()
        page.screenshot(path=sys.argv[1])
