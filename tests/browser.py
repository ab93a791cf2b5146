"""`mbcpp explore` on loopback, in a Chromium that may reach nothing else."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from helpers import MBCPP
from playwright.sync_api import expect, sync_playwright

NAMES = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
CHROMIUM = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]


@contextmanager
def _server():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [MBCPP, "explore", "--no-browser", "--port", address.split(":")[1]]
    with tempfile.TemporaryDirectory() as folder, open(log := Path(folder, "log"), "w") as file:
        server, deadline = subprocess.Popen(command, stderr=file, cwd=folder), time.monotonic() + 240
        try:
            while address not in log.read_text():
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield f"http://{address}"
        finally:
            server.terminate()
            server.wait()


@contextmanager
def explorer():
    """The page, and the list of the requests that it tried to make to other hosts."""
    with _server() as home, sync_playwright() as playwright:
        browser, outside = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET), []
        page = browser.new_page(viewport={"width": 1000, "height": 900})
        page.route(
            lambda url: not url.startswith((home, "blob:")),
            lambda route: outside.append(route.request.url) or route.abort(),
        )
        page.set_default_timeout(120_000)
        expect.set_options(timeout=120_000)
        page.goto(home)
        yield page, outside


def centre_of(page, point):
    box = page.locator(f'[data-point="{point}"]').bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag_delay_s(page, point, right, down):
    """Drag a point, and return the time from the pointer's last move to the readout's last change."""
    page.evaluate("""() => {
        window.moved = window.shown = 0;
        document.onpointermove = () => { window.moved = performance.now(); };
        new MutationObserver(() => { window.shown = performance.now(); })
            .observe(document.querySelector(".mbcpp-readout"), { childList: true });
    }""")
    x, y = centre_of(page, point)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + right, y + down, steps=8)
    page.mouse.up()
    page.wait_for_function("window.shown > window.moved && performance.now() - window.shown > 700")
    return page.evaluate("window.shown - window.moved") / 1e3
