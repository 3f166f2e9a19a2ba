"""Take the README's picture from the demo's report. Needs playwright, pillow and Chromium.

hil demo --out demo && python docs/images/screenshot.py demo/report.html
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

# The verdict, the headline figures and the first two plots, without what lies between them.
STYLE = "nav, .lead, .table, .notes { display: none } #part-1 { border: 0; margin: 0; padding: 0 }"

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1140, "height": 1200}, device_scale_factor=1.5)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.add_style_tag(content=STYLE)
    page.wait_for_selector("body[data-drawn]", timeout=300_000)
    plot = page.locator("figure").first.bounding_box()
    assert plot
    bottom = plot["y"] + plot["height"] + 16
    picture = page.screenshot(clip={"x": 0, "y": 12, "width": 1140, "height": bottom - 12})
small = Image.open(io.BytesIO(picture)).quantize(256, Image.Quantize.MAXCOVERAGE)
small.save(Path(__file__).with_name("report.png"), optimize=True)
