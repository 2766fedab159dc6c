"""Each control of the report in headless Chromium, against the release's table.nc."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import decrement
from tests.browser import chromium
from tests.outputs.report.publications import AWKWARD

AREAS = ("north", "south", "east", "=1+1", AWKWARD[0], "a, b")
AGES = range(60, 70)
pytestmark = pytest.mark.filterwarnings("ignore::decrement.TableWarning")


def released(folder, study):
    release = decrement.run(study, folder, direct=True)
    return (release / "report.html").as_uri(), decrement.open_release(release).load()


@pytest.fixture(scope="module")
def areas(tmp_path_factory):
    """Six areas in two regions by sex, with totals and a few small counts."""
    index = pd.MultiIndex.from_product([AREAS, ("F", "M"), (2019, 2020, 2021), AGES])
    cells = index.to_frame(index=False, name=["area", "sex", "calendar", "age"])
    place = cells.area.map(AREAS.index)
    cells["region"], cells["exposure"] = np.where(place < 3, "R1", "R2"), 2000.0
    rates = 0.02 * 1.1 ** (cells.age - 60) * (1 + place / 10)
    cells["events"] = np.random.default_rng(1).poisson(rates * cells.exposure)
    cells.loc[0, "events"] = 2
    columns = ["region", "area", "sex"]
    study = {
        "input": {"path": cells, "kind": "exposures", "columns": {"group": columns}},
        "grid": {"add_totals": columns},
        "life_table": {},
        "standard": {"table": pd.DataFrame({"age": AGES, "rate": 0.04})},
        "publish": {"formats": ["html"], "suppress_below": 5},
    }
    return released(tmp_path_factory.mktemp("areas"), study)


@pytest.fixture(scope="module")
def policies(tmp_path_factory):
    """A select study with amounts, two causes and a basis for each."""
    random, size = np.random.default_rng(2), 3000
    entry = random.uniform(2015, 2018, size)
    records = pd.DataFrame(
        {
            "birth": entry - random.uniform(50, 60, size),
            "entry": entry,
            "exit": entry + random.uniform(0.1, 4, size),
            "status": random.choice(["alive", "death", "lapse"], size),
            "sex": random.choice(["F", "M"], size),
            "amount": random.integers(1, 50, size) * 1000,
        }
    )
    bases = {
        name: {"table": pd.DataFrame({"age": range(45, 70), "rate": rate}), "causes": [cause]}
        for name, cause, rate in (("deaths", "death", 0.15), ("lapses", "lapse", 0.2))
    }
    study = {
        "input": {
            "path": records,
            "kind": "records",
            "censored": ["alive"],
            "columns": {"group": "sex"},
        },
        "time": {"select_period": 2},
        "standard": {"bases": bases},
        "publish": {"formats": ["html"]},
    }
    return released(tmp_path_factory.mktemp("policies"), study)


class Reader:
    def __init__(self, browser):
        self.browser = browser

    def open(self, address):
        self.browser.get("about:blank")
        self.browser.get_log("performance")
        self.browser.get(address)
        self.wait(lambda _: self.find("#explorer").is_displayed())

    def wait(self, condition):
        return WebDriverWait(self.browser, 60, 0.05).until(condition)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def pick(self, **choices):
        for name, words in choices.items():
            Select(self.find(f"select[name={name.replace('_', '-')}]")).select_by_visible_text(
                words
            )

    def rows(self, name):
        """The text of each cell by row and column."""
        script = """return [...document.querySelectorAll(arguments[0])]
            .map(row => [...row.cells].map(cell => cell.innerText))"""
        head, *rows = self.browser.execute_script(script, f"#table-{name} tr")
        return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}

    def column(self, name, heading):
        return [numbers(row[heading])[0] for row in self.rows(name).values()]


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,.]*", text)] or [np.nan]


def near(values, decimals):
    return pytest.approx(np.asarray(values, float), abs=0.51 * 10.0**-decimals, nan_ok=True)


def by_hand(actual, expected):
    """Per cent with Garwood's limits, the two sums, and the credibility."""
    actual, expected = float(actual.sum()), float(expected.sum())
    counts = actual, chi2.ppf(0.025, 2 * actual) / 2, chi2.ppf(0.975, 2 * actual + 2) / 2
    credibility = min(1, (actual / 1082.2) ** 0.5)
    return [*(100 * each / expected for each in counts), actual, expected, credibility]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as chrome:
        yield chrome


@pytest.fixture
def reader(browser):
    yield Reader(browser)
    assert browser.get_log("browser") == []
    events = [json.loads(each["message"])["message"] for each in browser.get_log("performance")]
    sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    asked = {each["request"]["url"] for each in sent if each["documentURL"].startswith("file:")}
    assert all("/report.html" in url for url in asked)


def test_a_group_is_reached_by_its_columns_and_set_beside_its_total(reader, areas):
    address, table = areas
    reader.open(address)
    reader.pick(column_1=AWKWARD[0], column_2="M", calendar="2020")
    own, total = (
        table.sel(calendar=2020, cause="all", group=group)
        for group in (f"R2 / {AWKWARD[0]} / M", "Total / Total / M")
    )
    assert reader.column("age", "events") == near(own.events, 0)
    assert reader.column("age", "crude rate") == near(own.rate, 6)
    assert reader.column("age", "life expectancy") == near(own.ex, 2)
    assert reader.column("age", "crude rate\nTotal / Total / M") == near(total.rate, 6)
    reader.pick(beside="R1 / east / F")
    trend = table.ex.sel(age=60, group="R1 / east / F")
    assert reader.column("calendar", "Life expectancy at 60\nR1 / east / F") == near(trend, 2)

    # The dots lie where the frame's scale puts the rates.
    low, high, log = map(float, reader.find("#chart-rate svg").get_attribute("data-up").split())
    drawn = re.findall(r",(\d+)h0", reader.find("#chart-rate path.dots").get_attribute("d"))
    places = np.log10(own.rate) if log else own.rate
    assert list(map(int, drawn)) == near(1000 * (high - places) / (high - low), 0)


def test_areas_are_ranked_across_regions_against_the_whole(reader, areas):
    address, table = areas
    reader.open(address)
    reader.pick(column_2="M")
    ex = table.sel(age=60, calendar=2021)
    men = ex.isel(group=(ex.sex == "M") & (ex.is_total == 0)).sortby("ex", ascending=False)
    whole = ex.ex.sel(group="Total / Total / M")
    rows = reader.rows("ranking")
    assert list(rows) == list(men.group.values)
    assert reader.column("ranking", "Value") == near(men.ex, 2)
    sides = np.select([men.ex_lower > whole, men.ex_upper < whole], ["above", "below"], "")
    assert [row["Against the whole"] for row in rows.values()] == list(sides)
    reader.pick(among="region", measure="Actual over expected")
    segments = ["group R2 / Total / M", "group R1 / Total / M"]
    assert reader.column("ranking", "Value") == near(100 * table.smr.sel(segment=segments), 1)
    reader.find("#table-ranking tbody button").send_keys(Keys.ENTER)
    assert "R2 / Total / M" in reader.find("#table-age .caption").text
    assert reader.browser.switch_to.active_element.text == "R2 / Total / M"


def test_the_pivot_sums_each_group_once_and_no_withheld_count(reader, areas):
    address, table = areas
    reader.open(address)
    reader.pick(rows="sex", columns="period", length="in full")
    cells = table.isel(group=(table.is_total == 0) & (table.sex == "M")).sel(calendar=2020)
    shown = numbers(reader.rows("pivot")["M"]["2020"])
    assert shown == near(by_hand(cells.events, cells.expected_events), 1)
    reader.pick(column_1="north", column_2="F", rows="age")
    assert reader.rows("pivot")["60-64"]["2019"] == "–"
    cells = table.sel(group="R1 / north / F", calendar=2019, age=slice(65, 69))
    shown = numbers(reader.rows("pivot")["65-69"]["2019"])
    assert shown == near(by_hand(cells.events, cells.expected_events), 1)
    reader.pick(calendar="2019", columns="nothing")
    assert reader.column("pivot", "Actual") == near([np.nan, cells.events.sum()], 0)
    assert reader.rows("age")["60"]["events"] == "withheld"
    reader.pick(groups="all groups", periods="all periods")
    published = table.smr.sel(segment=["age 60-64", "age 65-69"])
    assert reader.column("pivot", "Ratio") == near(100 * published, 1)


def test_a_select_study_opens_on_age_at_entry_by_duration(reader, policies):
    address, table = policies
    reader.open(address)
    reader.pick(cause="lapse")
    own = table.sel(basis="lapses", cause="lapse")
    cells = own.sel(entry_age=slice(55, 59), duration=1)
    shown = numbers(reader.rows("pivot")["55-59"]["1"])
    assert shown == near(by_hand(cells.select_events, cells.select_expected_events), 1)
    reader.pick(rows="sex", columns="nothing", weight="amounts", basis="deaths")
    own = table.sel(basis="deaths", cause="death")
    ratios = own.sel(segment=["group F", "group M"])
    assert reader.column("pivot", "Ratio") == near(100 * ratios.smr_amount, 1)
    assert reader.column("pivot", "Credibility") == near(ratios.smr_amount_credibility, 2)
    reader.pick(column_0="M", duration="1")
    rates = own.select_rate_amount.sel(group="M", duration=1)
    assert reader.column("entry_age", "crude rate") == near(rates, 6)
    reader.pick(columns="duration")
    assert "does not hold" in reader.find("#pivot").text


def test_the_address_keeps_the_view_past_a_link_to_a_section(reader, areas):
    reader.open(areas[0])
    reader.pick(column_1="a, b", calendar="2019", rows="sex")
    before = reader.rows("age"), reader.rows("pivot")
    reader.find("nav li a").send_keys(Keys.ENTER)
    reader.wait(lambda browser: "#view" in browser.current_url)
    reader.open(reader.browser.current_url)
    assert (reader.rows("age"), reader.rows("pivot")) == before
    reader.open(areas[0] + "#view&group=gone&rows=%3Cb%3E")
    assert "Total / Total / Total" in reader.find("#table-age .caption").text


def test_the_table_is_saved_with_labels_as_text(reader, areas, tmp_path):
    address, table = areas
    reader.open(address)
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    reader.browser.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    reader.pick(rows="area", calendar="2020")
    reader.find("#table-pivot > button").send_keys(Keys.ENTER)
    text = reader.wait(
        lambda _: (file := tmp_path / "pivot.csv").exists() and file.read_text("utf-8-sig")
    )
    rows = {row["area"]: row for row in csv.DictReader(io.StringIO(text))}
    assert set(rows) == {*AREAS, "'=1+1"} - {"=1+1"}
    cells = table.sel(calendar=2020, group="R2 / a, b / Total")
    ratio = cells.events.sum() / cells.expected_events.sum()
    assert float(rows["a, b"]["ratio"]) == pytest.approx(float(ratio))


def test_the_pointer_and_the_arrow_keys_read_out_figures(reader, areas):
    address, table = areas
    reader.open(address)
    whole = table.sel(group="Total / Total / Total")
    reader.find("#chart-rate svg").send_keys(Keys.END, Keys.ARROW_LEFT)
    cell = whole.sel(age=68, calendar=2021, cause="all")
    assert numbers(reader.find(".readout").text) == near(
        [68, cell.rate, cell.rate_lower, cell.rate_upper], 6
    )
    fixed = reader.find("#section-2 .chart > svg")
    reader.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", fixed)
    ActionChains(reader.browser).move_to_element(fixed).perform()
    readout = reader.find(".readout").text
    assert readout.startswith("Year: 2020")
    assert f"Total / Total / Total: {float(whole.ex.sel(age=60, calendar=2020)):.2f}" in readout


def test_with_scripts_off_the_ranking_is_there_and_no_control_is(reader, areas):
    reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        reader.browser.get("about:blank")
        reader.browser.get(areas[0])
        assert not reader.find("select").is_displayed()
        assert "R1 / south / Total" in reader.find("table.ranked").text
    finally:
        reader.browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})
