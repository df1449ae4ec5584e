"""Debian's Chromium, with the network off."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium")
DESK, PHONE = {"width": 1366, "height": 768}, {"width": 390, "height": 844}


@contextmanager
def chromium():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def opened(browser, path, viewport=DESK, charts=True):
    """The page at ``path``. It may log no error, open no dialog and ask for nothing."""
    with browser.new_context(offline=True, viewport=viewport) as context:
        page, faults = context.new_page(), []
        page.on("console", lambda note: note.type == "error" and faults.append(note.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda one: one.url.startswith("http") and faults.append(one.url))
        page.goto(path.resolve().as_uri())
        if charts and not faults:
            page.wait_for_selector("body[data-drawn]", state="attached")
        assert not faults, faults
        yield page
        assert not faults, faults
