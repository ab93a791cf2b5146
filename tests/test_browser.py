"""`mbcpp explore` in a real Chromium, on loopback."""

import os
import shutil
import socket
import subprocess
import time

import pytest
from helpers import MBCPP, unavailable
from playwright.sync_api import expect, sync_playwright

from mbcpp.app.explore import VIEWS

CHROMIUM = next(
    filter(None, map(shutil.which, [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"])), None
)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page(tmp_path):
    if not CHROMIUM:
        unavailable("no Chromium was found. Install it, or set CHROMIUM to its path")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (
        open(tmp_path / "log", "w") as log,
        subprocess.Popen([MBCPP, "explore", "--no-browser", "--port", str(port)], stderr=log, cwd=tmp_path) as server,
    ):
        try:
            deadline = time.monotonic() + 240
            while f"127.0.0.1:{port}" not in (tmp_path / "log").read_text():
                assert server.poll() is None and time.monotonic() < deadline, (tmp_path / "log").read_text()
                time.sleep(0.2)
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
                    viewport={"width": 1000, "height": 900}
                )
                page.route(
                    lambda url: not url.startswith((f"http://127.0.0.1:{port}", "blob:")), lambda route: route.abort()
                )
                page.set_default_timeout(120_000)
                expect.set_options(timeout=120_000)
                page.goto(f"http://127.0.0.1:{port}")
                yield page
        finally:
            server.terminate()


def pixels(page):
    expect(page.locator(".widget-progress, .widget-hprogress").first).to_be_hidden()
    return page.locator("img.widget-image").evaluate(
        "async image => [...new Uint8Array(await (await fetch(image.src)).arrayBuffer())].join()"
    )


def test_a_control_changes_each_view(page):
    picture = page.locator("img.widget-image")
    for index, name in enumerate(VIEWS):
        if index:
            old = picture.get_attribute("src")
            page.get_by_label("View").select_option(label=name.replace(" ", "\u00a0"))
            expect(picture).not_to_have_attribute("src", old)
        before, old = pixels(page), picture.get_attribute("src")
        page.locator(".noUi-handle").first.press("ArrowRight")
        expect(picture).not_to_have_attribute("src", old)
        assert pixels(page) != before, name
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=f"{folder}/view{index:02}.png", full_page=True)

    page.get_by_label("Carriers (GHz)").fill("<b>high</b>")
    page.keyboard.press("Enter")
    expect(page.get_by_text("This setting is impossible")).to_contain_text("<b>high</b>")
    assert "Traceback" not in page.inner_text("body")
