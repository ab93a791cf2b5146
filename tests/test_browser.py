"""`mbcpp explore` in a real Chromium, on loopback."""

import os

import pytest
from browser import CHROMIUM, centre_of, drag_delay_s, explorer
from helpers import unavailable
from playwright.sync_api import expect

from mbcpp.app.explore import VIEWS

pytestmark = pytest.mark.xdist_group("browser")  # so that one worker starts one browser
SCREENSHOTS = os.environ.get("SCREENSHOTS")  # a folder for a picture of each view, if they are wanted


@pytest.fixture(scope="module")
def session():
    if not CHROMIUM:
        unavailable("no Chromium was found. Install it, or set CHROMIUM to its path")
    with explorer() as opened:
        yield opened


def test_the_playground(session):
    page, outside_requests = session
    choose(page, "Playground")
    readout = page.locator(".mbcpp-readout")
    stations = page.locator("g[data-point]")
    expect(readout).to_contain_text("(0.0, 0.0) m")
    for part in (readout, page.locator(".mbcpp-scene"), page.locator("img.widget-image")):
        expect(part).to_be_in_viewport(ratio=1)
    first = readout.inner_text()
    x, y = centre_of(page, 2)
    page.mouse.click(x, y)
    expect(readout).not_to_have_text(first, use_inner_text=True)
    page.mouse.click(x, y)
    expect(readout).to_have_text(first, use_inner_text=True)

    page.locator(".mbcpp-scene").click(position={"x": 60, "y": 300}, modifiers=["Shift"])
    expect(stations).to_have_count(7)
    expect(readout).not_to_have_text(first, use_inner_text=True)
    stations.last.click(modifiers=["Shift"])
    expect(readout).to_have_text(first, use_inner_text=True)

    for point in ("ue", 0):
        before = readout.inner_text()
        drag_delay_s(page, point, -30, 40)
        assert readout.inner_text() != before
    assert not outside_requests


def pixels(page):
    expect(page.locator(".widget-progress, .widget-hprogress").first).to_be_hidden()
    return page.locator("img.widget-image").evaluate(
        "async image => [...new Uint8Array(await (await fetch(image.src)).arrayBuffer())].join()"
    )


FIRST_VIEWS = ["Playground", "Fig. 5: Joint and fused bands", "Choice of carriers"]
OTHER_VIEWS = [pytest.param(name, marks=pytest.mark.slow) for name in VIEWS if name not in FIRST_VIEWS]


def choose(page, name):
    menu = page.get_by_label("View")
    picture = page.locator("img.widget-image")
    if menu.input_value() != name:
        old = picture.get_attribute("src")
        menu.select_option(label=name.replace(" ", "\u00a0"))
        expect(picture).not_to_have_attribute("src", old)


@pytest.mark.parametrize("name", [*FIRST_VIEWS, *OTHER_VIEWS])
def test_a_control_changes_the_view(session, name):
    page, outside_requests = session
    picture = page.locator("img.widget-image")
    choose(page, name)
    expect(page.get_by_text("What to look for")).to_be_visible()
    before = pixels(page)
    old = picture.get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    expect(picture).not_to_have_attribute("src", old)
    assert pixels(page) != before, name
    if SCREENSHOTS:
        page.screenshot(path=f"{SCREENSHOTS}/view{list(VIEWS).index(name):02}.png", full_page=True)
    assert not outside_requests


def test_what_is_typed_is_not_taken_for_html(session):
    page, outside_requests = session
    choose(page, "Choice of carriers")
    page.get_by_label("Carriers (GHz or NR)").fill("<b>high</b>")
    page.keyboard.press("Enter")
    expect(page.get_by_text("This setting is impossible")).to_contain_text("<b>high</b>")
    assert "Traceback" not in page.inner_text("body")
    assert not outside_requests
