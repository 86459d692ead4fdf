"""A real Chromium, for the tests of pages."""

import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
# A route would stop other requests too, but it turns off the cache.
LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PATIENCE_MS = 120_000
expect.set_options(timeout=PATIENCE_MS)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=QUIET + LOOPBACK_ONLY,
            chromium_sandbox=False,
        )


@contextlib.contextmanager
def new_page(*servers, browser=None):
    """Yields a page. A request to anything but `servers` fails the test."""
    with contextlib.ExitStack() as stack:
        browser = browser or stack.enter_context(chromium())
        size, asked = {"width": 1500, "height": 850}, []
        page = stack.enter_context(browser.new_page(viewport=size, reduced_motion="reduce"))
        page.set_default_timeout(PATIENCE_MS)
        page.context.on("request", lambda request: asked.append(request.url))
        yield page
        assert [url for url in asked if not url.startswith((*servers, "blob:", "data:"))] == []
