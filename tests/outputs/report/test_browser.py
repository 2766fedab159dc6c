"""The report in headless Chromium."""

import json

import pytest

from decrement.outputs.formats.html import REPORT, write
from tests.browser import chromium
from tests.outputs.report.publications import AWKWARD, EVERY_STAGE, experience, publication_of

GROUPS = (AWKWARD[0], "W" * 120)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    table = experience(calendar=(2018, 2019, 2020), causes=AWKWARD, groups=GROUPS)
    write(publication_of(table, title=AWKWARD[0] + "x" * 80, **EVERY_STAGE), folder)
    return (folder / REPORT).as_uri()


@pytest.fixture(scope="module")
def page(browser, address):
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(address)
    return browser


def emulate(page, width, media="screen"):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})


def of_each(page, selector, expression):
    script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
    return page.execute_script(script, selector)


def test_the_page_asks_for_nothing_and_logs_nothing(page, address):
    events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert {each["request"]["url"] for each in sent if each["documentURL"] == address} == {address}
    assert page.get_log("browser") == []


@pytest.mark.parametrize("width", [375, 700, 1400])
def test_nothing_runs_off_the_screen(page, width):
    emulate(page, width)
    assert of_each(page, "html", "e.scrollWidth - e.clientWidth") == [0]
    labels = of_each(page, ".chart text", "e.getBoundingClientRect().toJSON()")
    assert min(box["left"] for box in labels) >= 0
    assert min(box["height"] for box in labels) >= 10


def test_labels_stay_text(page):
    assert page.title == AWKWARD[0] + "x" * 80
    assert of_each(page, "main script, h4 *, option *", "e.tagName") == []
    titles = set(of_each(page, "h4", "e.textContent"))
    assert titles >= {f"{cause} · {group}" for cause in AWKWARD for group in GROUPS}


def test_print_unfolds_the_tables_and_gives_a_line_to_sign(page):
    def visible():
        return of_each(page, "details table, .signature", "e.checkVisibility()")

    emulate(page, 700)
    assert visible() == [True, False, False]
    emulate(page, 700, "print")
    assert visible() == [True, True, True]
