"""The app in a real browser, for the benchmark and for the tests. It uses the Chromium on the PATH."""

import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def running_app(*arguments: str, **options: Any) -> Iterator[str]:
    """Start `patchsim app`, and give the address that it prints."""
    command = [sys.executable, "-m", "patchsim", "app", "--no-browser", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())
            if not address:
                raise RuntimeError("the app did not start")
            yield address[0]
        finally:
            server.terminate()


@contextmanager
def browser_page() -> Iterator[Any]:
    """An empty page the size of a laptop's screen."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET) as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 800})
        page.set_default_timeout(180_000)  # the first run compiles the engine
        yield page


def settle(page: Any) -> None:
    """Wait until the server has heard every change, and has finished with it."""
    page.wait_for_selector("body[data-busy=false]")


def box(page: Any, name: str) -> Any:
    """The field of a dotted key."""
    return page.locator(f'[data-name="{name}"]')


def enter(page: Any, name: str, text: str) -> None:
    box(page, name).fill(text)
    box(page, name).press("Enter")
