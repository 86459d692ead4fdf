"""How long each page of the dashboard takes in Chromium, and a search in it.

python -m benchmarks.dashboard WORKSPACE    # with a day published
"""

import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd
import psutil
import typer
from playwright.sync_api import Page, sync_playwright

from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

PAGES = "import('/static/pages/index.js').then(({ PAGES }) => PAGES)"
OPEN = "(hash) => { history.pushState(null, '', hash); dispatchEvent(new Event('hashchange')); }"
IDLE = "() => document.querySelector('body:has(#loading[hidden]) main[aria-busy=false]')"
SEARCHABLE = ".dt-container:has(.dt-search):visible"
PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def main(home: Path) -> None:
    """Print the seconds that each step takes, on the clock and of the server's and browser's CPU.

    The server is new, so a page's first visit finds only what it prepared as it started, and what
    earlier pages asked.
    """
    keys, name = Keys(ServingDatabase(Workspace.open(home))), f"benchmark-{time.time():.0f}"
    key, rows = keys.create(name, ["all"], 0.1), []
    with _server(home) as (url, server), sync_playwright() as playwright:
        while server.cpu_percent(1) > 2:  # on a busy machine, it listens before it is prepared
            pass
        print(f"The server took {_seconds(server)['server_cpu']:.1f} seconds of CPU to start.")
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=False, args=["--disable-gpu"]
        )
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(60_000)
        for title, step, work in _steps(page, url, key):
            before = _seconds(server)
            work()
            page.wait_for_function(IDLE)  # a locator would look only twice a second
            page.evaluate(PAINTED)
            spent, errors = _seconds(server) - before, page.get_by_role("alert").count()
            rows.append({"page": title, "step": step, **spent, "errors": errors})
    keys.revoke(name)
    print(pd.DataFrame(rows).round(2).to_string(index=False))


def _steps(page: Page, url: str, key: str) -> Iterator[tuple[str, str, Callable[[], object]]]:
    """Yield two visits to each page and a search. A page about one thing is opened by a link."""
    yield "Sign in", "form", partial(page.goto, f"{url}/#nowhere", wait_until="commit")
    yield "Sign in", "Plotly", partial(page.wait_for_function, "() => window.Plotly")
    page.get_by_label("API key").fill(key)
    yield "Sign in", "enter", partial(page.keyboard.press, "Enter")
    pages = page.evaluate(PAGES)
    hashes = {each["name"]: f"#{each['name']}" for each in pages if each["group"]}
    for each in sorted(pages, key=lambda each: not each["group"]):
        if each["name"] not in hashes:
            print(f"No page links to {each['title']}.", file=sys.stderr)
            continue
        for step in ("first", "again"):
            yield each["title"], step, partial(page.evaluate, OPEN, hashes[each["name"]])
        links = page.locator("main a").evaluate_all("(links) => links.map((link) => link.hash)")
        hashes = {link[1:].partition("?")[0]: link for link in links} | hashes
        if page.locator(f"{SEARCHABLE} td").count():
            yield each["title"], "search", partial(_search, page)
        if each["name"] in ("tomorrow", "payments"):  # one with charts, and one without
            yield each["title"], "reload", page.reload


def _search(page: Page) -> None:
    table = page.locator(SEARCHABLE).first
    table.get_by_label("Search").fill(table.locator("tr:last-child td").first.inner_text())
    page.wait_for_function("() => location.hash.includes('.search=')")


def _seconds(server: psutil.Process) -> pd.Series:
    browser = [each for each in psutil.Process().children(True) if "chrom" in each.name()]
    cpu = {"server_cpu": [server], "browser_cpu": browser}
    spent = {name: sum(sum(each.cpu_times()[:2]) for each in cpu[name]) for name in cpu}
    return pd.Series({"clock": time.perf_counter(), **spent})


@contextmanager
def _server(home: Path) -> Iterator[tuple[str, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    serve = [sys.executable, "-m", "flexcast", "serve", "--home", str(home), "--port", str(port)]
    with subprocess.Popen(serve) as server:
        try:
            while server.poll() is None and socket.socket().connect_ex(("127.0.0.1", port)):
                time.sleep(0.2)
            yield f"http://127.0.0.1:{port}", psutil.Process(server.pid)
        finally:
            server.terminate()


if __name__ == "__main__":
    typer.run(main)
