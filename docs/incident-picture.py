"""Regenerates incident.png from `streamcpd demo --live`. Needs chromium, and the test extra."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

command = [sys.executable, "-m", "streamcpd_connectors", "demo", "--live"]
with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
    try:
        url = next(found[0] for line in demo.stderr if (found := re.search(r"http\S+", line)))
        next(line for line in demo.stdout if "recovered" in line)
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 900, "height": 610})
            page.goto(url)
            page.click("li:has(.recovered) h3 a")
            page.wait_for_selector(".timeline")
            page.screenshot(path=Path(__file__).with_name("incident.png"))
    finally:
        demo.kill()
