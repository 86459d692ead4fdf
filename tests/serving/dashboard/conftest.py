"""One browser and one served workspace for the folder. A test that writes gets its own copy."""

import re
import shutil
import socket
import threading
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn
from axe_playwright_python.sync_playwright import Axe

from serving.server import create_app
from storage.workspace import Workspace
from tests.browser import chromium, new_page
from tests.support import new_key

WCAG_2_AA = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]
IDLE = "body:has(#loading[hidden]) main[aria-busy=false]"
OPEN = """([name, params]) => {
  history.pushState(null, "", `#${name}?${new URLSearchParams(params)}`);
  dispatchEvent(new Event("hashchange"));
}"""


class Dashboard:
    """A browser's `page` on the workspace `home`. `api` calls `/v1` with the signed-in key."""

    def __init__(self, page, url, home):
        self.page, self.url, self.home = page, url, home

    def sign_in(self, *scopes):
        """Sign in with a new key, signing out first if need be."""
        key = new_key(self.home, *scopes)
        headers = {"Authorization": f"Bearer {key}"}
        self.api = httpx.Client(
            base_url=f"{self.url}/v1", headers=headers, trust_env=False, timeout=120
        )
        if (sign_out := self.page.get_by_role("button", name="Sign out")).is_visible():
            sign_out.click()
        self.page.get_by_label("API key").fill(key)
        self.page.keyboard.press("Enter")
        return self.wait()

    def open(self, name, **params):
        """Go to a page, and return the browser's page once it has loaded."""
        self.page.evaluate(OPEN, [name, params])
        return self.wait()

    def wait(self):
        self.page.locator(IDLE).wait_for()
        return self.page

    def tile(self, label):
        """The figure of the tile that has this text."""
        return self.page.locator(".tile", has_text=re.compile(label)).locator("b")

    def check_accessibility(self):
        options = {"runOnly": WCAG_2_AA, "resultTypes": ["violations"]}
        found = Axe().run(self.page, options=options)
        assert found.violations_count == 0, f"{self.page.url}\n{found.generate_report()}"


@contextmanager
def served(home):
    """Yields the URL of the app in a thread, which starts far sooner than a process."""
    server = uvicorn.Server(uvicorn.Config(create_app(Workspace.open(home)), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def shared_server(served_home, tmp_path_factory):
    home = shutil.copytree(served_home, tmp_path_factory.mktemp("dashboard") / "home")
    with served(home) as url:
        yield url, home


@pytest.fixture
def visit(browser):
    """`visit(home)` serves a workspace, and returns its `Dashboard` at the sign-in form.

    An error in a script, a breach of the content security policy or an outside request fails.
    """
    problems = []

    def note(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            problems.append(message.text)

    def visit(home, url=None):
        url = url or stack.enter_context(served(home))
        page = stack.enter_context(new_page(url, browser=browser))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", note)
        page.goto(url)
        return Dashboard(page, url, home)

    with ExitStack() as stack:
        yield visit
    assert problems == []


@pytest.fixture
def dashboard(visit, shared_server):
    """The shared workspace, for tests that change nothing."""
    url, home = shared_server
    return visit(home, url)


@pytest.fixture
def own_dashboard(visit, home):
    """The test's own copy of it."""
    return visit(home)
