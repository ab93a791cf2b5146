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
CHROMIUM = next((shutil.which(name) for name in NAMES if shutil.which(name)), None)
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
LAPTOP = {"width": 1366, "height": 640}  # what a browser leaves of a screen of 1366 by 768
START_S = 240  # the server may first have to compile, which takes a minute or two
WAIT_MS = 120_000  # far longer than any view takes, so that only a hang fails on a busy machine
SETTLED_MS = 700  # a readout that has not changed for this long is taken to be the last one


@contextmanager
def _server():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        _, free_port = probe.getsockname()
    address = f"127.0.0.1:{free_port}"
    command = [MBCPP, "explore", "--no-browser", "--port", str(free_port)]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with open(log, "w") as file:
            server = subprocess.Popen(command, stderr=file, cwd=folder)
        deadline = time.monotonic() + START_S
        try:
            while address not in log.read_text():
                assert server.poll() is None, log.read_text()
                assert time.monotonic() < deadline, log.read_text()
                time.sleep(0.2)
            yield f"http://{address}"
        finally:
            server.terminate()
            server.wait()


@contextmanager
def explorer():
    """The page, and the list of the requests that it tried to make to other hosts."""
    outside = []

    def refuse(route):
        outside.append(route.request.url)
        route.abort()

    with _server() as home, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport=LAPTOP)
        page.route(lambda url: not url.startswith((home, "blob:")), refuse)
        page.set_default_timeout(WAIT_MS)
        expect.set_options(timeout=WAIT_MS)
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
    page.wait_for_function(f"window.shown > window.moved && performance.now() - window.shown > {SETTLED_MS}")
    return page.evaluate("window.shown - window.moved") / 1e3
