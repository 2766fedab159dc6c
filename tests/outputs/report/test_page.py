"""What the report says, read back from its HTML."""

from dataclasses import replace

import numpy as np
import pytest

from decrement.datasets.reconciliation import Counts, Note, Reconciliation, SetAside
from decrement.datasets.table import described
from decrement.outputs.formats.html import render_report
from decrement.transforms.standard import compare_with_standard
from tests.outputs.release.publications import make_study, publish
from tests.outputs.report.publications import (
    AWKWARD,
    EVERY_STAGE,
    Page,
    experience,
    page_of,
    publication_of,
    text,
)
from tests.tables import make_table, with_variables

ALWAYS = ["Where every row went", "Exposure", "Rates", "The table", "Provenance"]


@pytest.fixture(scope="module")
def full():
    table = experience(calendar=(2018, 2019, 2020), causes=("death", "lapse"))
    return publication_of(table, **EVERY_STAGE)


def test_a_release_holds_the_report(tmp_path):
    assert Page((publish(tmp_path, "html") / "report.html").read_text("utf-8")).sections


def test_only_the_stages_that_ran_have_sections(full):
    assert page_of(experience()).sections == ALWAYS
    assert Page(render_report(full)).sections == [
        "Life expectancy",
        *ALWAYS[:3],
        "Residuals and tests",
        "Methods compared",
        "Independent against dependent",
        "Survivors and causes",
        "The stationary population",
        *ALWAYS[3:],
    ]


def test_the_same_publication_gives_the_same_bytes_lazy_or_not(full):
    assert render_report(replace(full, table=full.table.chunk(group=1))) == render_report(full)


def test_every_chart_has_a_text_alternative_and_every_figure_a_caption(full):
    body = Page(render_report(full)).body
    charts = body.findall(".//div[@class='chart']/svg")
    assert len(charts) > 20
    assert all(chart.get("role") == "img" and chart.get("aria-label") for chart in charts)
    for figure in body.iter("figure"):
        assert figure.find(".//path") is None or figure.find("p[@class='caption']") is not None


def test_headlines_match_a_closed_form():
    table = make_table([0, 1], age_width=[1, np.inf], events=[20, 40], exposure=[1000, 2000])
    headlines = page_of(table, life_table={}).headlines
    assert headlines["Exposure"] == "3,000 years"
    assert headlines["Events"] == "60 tabulated"
    assert headlines["Life expectancy at 0"].startswith("50.00 years (")


def test_warnings_come_before_findings_and_contents():
    notes = [Note("estimate", "A finding."), Note("estimate", "A warning.", warning=True)]
    page = Page(render_report(replace(publication_of(experience()), notes=notes))).text
    assert page.index("A warning.") < page.index("A finding.") < page.index("Contents")


def test_every_row_is_accounted_for():
    aside = SetAside("a.csv", "exit before entry", [(2, 4), (9, 9)])
    reconciliation = Reconciliation(Counts(1204, 1100, 100, 4, 50, 40, 9, 1), [aside])
    page = Page(render_report(replace(publication_of(experience()), reconciliation=reconciliation)))
    assert page.table("Reconciliation") == {
        "Read": {"Rows": "1,204", "Events": "50"},
        "Used": {"Rows": "1,100", "Events": "40"},
        "Outside the window": {"Rows": "100", "Events": "9"},
        "Set aside": {"Rows": "4", "Events": "1"},
    }
    listed = {"Reason": "exit before entry", "Rows": "4", "Lines": "2-4, 9"}
    assert page.table("Rows set aside") == {"a.csv": listed}


def test_dots_lie_where_the_axes_say_and_a_rate_of_zero_is_not_a_missing_one():
    events = [1, 0, np.nan, 30, 900]
    page = page_of(make_table(range(60, 65), events=events, exposure=[1000] * 5))
    ages, rates = page.drawn("Crude rates", "dots")
    assert ages == pytest.approx([60, 63, 64], abs=0.02)
    assert rates == pytest.approx([0.001, 0.03, 0.9], rel=0.02)
    assert page.drawn("Crude rates", "zeros")[0] == pytest.approx([61], abs=0.02)
    rows = page.table("All lives")
    assert [rows[age]["rate"] for age in ("61", "62", "63")] == ["0.000000", "–", "0.030000"]


def test_the_lexis_plane_tells_no_exposure_from_no_figure():
    exposure = [[10, 10], [10, 0], [np.nan, 10]]
    table = make_table([60, 61, 62], calendar=(2000, 2001), events=[0] * 3, exposure=exposure)
    page = page_of(table)
    empty, exposed = (page.drawn("Exposure on", shape) for shape in ("tiles empty", "tiles s"))
    # A tile starts at its upper left corner.
    assert np.round(empty).T.tolist() == [[2001, 62]]
    assert np.round(exposed).T.tolist() == [[2000, 62], [2001, 61], [2001, 63]]


def test_the_verdicts_follow_the_p_values(full):
    p_values = full.table["test_p"].copy(data=np.full(full.table["test_p"].shape, 0.5))
    p_values.loc[2020, "lapse", "M"] = [0.0001, 0.049, 0.05, np.nan, 0.9]
    page = Page(render_report(replace(full, table=full.table.assign(test_p=p_values))))
    rows = page.table("Tests of the graduation")
    assert rows["lapse · M"]["Verdict"] == "fails 2 of 4"
    assert rows["lapse · M"]["Chi-square"] == "<0.001"
    assert rows["lapse · F"]["Verdict"] == "passes 5 of 5"
    assert page.headlines["Tests of the graduation"].startswith("57 of 59")


def test_actual_against_expected_marks_only_ratios_whose_interval_leaves_out_one():
    events = np.reshape([[100, 200], [100, 200]], (2, 1, 1, 2))
    publication = publication_of(
        make_table([60, 61], groups="FM", events=events, exposure=[1e4, 1e4])
    )
    settings = make_study(standard={"table": "s.csv", "population": "p.csv"}).standard
    table = compare_with_standard(
        publication.table,
        settings,
        table=make_table([60, 61], rate=[0.01, 0.01]),
        population=make_table([60, 61], rate=[1, 1]).rename(rate="population"),
    )
    page = Page(render_report(replace(publication, table=table)))
    assert page.headlines["A/E by lives"].startswith("150.0% (")
    assert page.table("By group")["group F"]["Ratio"] == "100.0%"
    assert [text(mark) for mark in page.block("By group").iter("mark")] == ["200.0%"]
    assert page.table("All causes")["M"]["Rate per 100,000 a year"] == "2,000.0"


def test_a_withheld_count_changes_nothing_in_the_page():
    def page(small):
        events = np.reshape([[small, 20], [30, 40], [50, 60]], (3, 1, 2, 1))
        table = make_table([60, 61, 62], causes="ab", events=events, exposure=[1000] * 3)
        return page_of(table, publish={"suppress_below": 10}, life_table={}, stationary={})

    three = page(3)
    assert three.html == page(7).html
    assert three.table("All lives")["60*"]["a events"] == "withheld"
    assert three.drawn("Crude rates", "dots")[0] == pytest.approx([61, 62], abs=0.02)
    assert not three.drawn("Crude rates", "zeros")[0].size
    assert three.headlines["Events"].startswith("withheld")
    assert "Events by cause" not in three.text


def test_a_total_says_which_cells_it_lacks():
    events = np.reshape([[5, np.nan], [np.nan, np.nan]], (2, 1, 2, 1))
    page = page_of(make_table([60, 61], causes="ab", events=events, exposure=[500, np.nan]))
    assert page.headlines["Exposure"] == "500 years, in 1 of 2 cells"
    assert page.table("Events by cause") == {
        "a": {"Events": "5", "Cells with no count, left out": "1"},
        "b": {"Events": "–", "Cells with no count, left out": "2"},
    }


def test_labels_stay_text():
    table = experience(causes=AWKWARD, groups=AWKWARD[:2])
    page = page_of(table, title=AWKWARD[0] + "\0", **EVERY_STAGE)
    assert text(page.body.find(".//h1")) == AWKWARD[0] + "\ufffd"
    assert len(page.body.findall(".//script")) == 2
    titles = [text(title) for title in page.block("Crude and graduated").iter("h4")]
    assert titles == [f"{cause} · {group}" for cause in AWKWARD for group in AWKWARD[:2]]


def test_a_large_table_shows_its_largest_parts_and_says_so():
    causes, groups = [f"c{n}" for n in range(20)], [f"g{n}" for n in range(70)]
    table = experience(range(80, 90), range(1990, 2000), causes, groups)
    page = page_of(table, life_table={})
    titles = [text(title) for title in page.block("Crude rates, 1999").iter("h4")]
    assert titles == [f"{cause} · {group}" for cause in causes[-6:] for group in groups[-3:]]
    for words in ("the last of 10 periods", "6 of 20 causes", "3 of 70 groups", "14 not named"):
        assert words in page.text
    assert len(page.table("Life expectancy at 80, 1999, ranked by group")) == 70


def test_a_thin_last_year_gives_way_to_the_one_before():
    table = make_table([60], calendar=(2018, 2019, 2020), events=[9], exposure=[[900, 800, 50]])
    assert page_of(table).table("All lives, 2019")["60"]["exposure, years"] == "800.0"


def test_a_cause_with_no_fit_keeps_its_crude_probabilities():
    graduate = {"method": "gompertz", "causes": {"d": {"method": "none"}}}
    page = page_of(experience(causes="abcd"), graduate=graduate)
    row = page.table("F, 2020")["70"]
    assert float(row["d q"]) == pytest.approx(-np.expm1(-int(row["d events"]) / 2000), abs=1e-6)
    assert float(row["a graduated q"]) > 0
    assert page.drawn("Probabilities by cause", "line c3")[0].size


def test_a_cause_is_listed_with_only_the_keys_that_it_sets():
    graduate = {"order": 3, "causes": {"death": {"min_events": 9}}}
    keys = page_of(experience(), graduate=graduate).table("Settings")["[graduate]"]["Keys"]
    assert "causes.death.min_events = 9" in keys
    assert "causes.death.order" not in keys


def test_select_rates_and_amounts_are_shown():
    table = make_table([60, 61], events=[5, 6], exposure=[100, 100])
    table = with_variables(
        table.assign_coords(entry_age=[58, 59], duration=[0, 1]),
        select_events=np.reshape([1.0, 2, 3, 4], (2, 2, 1, 1)),
        select_exposure=np.full((2, 2, 1), 100.0),
        events_amount=table["events"] * 10,
        events_amount_squared=table["events"] * 100,
        exposure_amount=table["exposure"] * 20,
        exposure_amount_squared=table["exposure"] * 400,
    )
    page = page_of(table)
    assert page.headlines["Exposure"] == "600 years"
    assert page.table("Select probabilities")["59"]["duration 0"] == f"{-np.expm1(-0.03):.6f}"
    assert np.ravel(page.drawn("Select rates", "line c1")) == pytest.approx([59, 0.02], rel=0.01)
    assert page.drawn("Rates by amounts", "dots")[1] == pytest.approx([0.025, 0.03], rel=0.01)


def test_probabilities_alone_need_no_exposure():
    page = page_of(make_table([0, 1, 2], q_independent=[0.1, 0.5, 1]), life_table={})
    assert "Exposure" not in [*page.sections, *page.headlines]
    assert [row["q"] for row in page.table("All lives").values()][:2] == ["0.100000", "0.500000"]


def test_durations_are_not_called_ages():
    page = page_of(
        described(experience(range(5)), kind="exposures", scale="duration"), life_table={}
    )
    assert "Duration, years" in page.text
    assert "Age, years" not in page.text


@pytest.mark.parametrize(("ages", "factor"), [([60], 1), ([60, 61], 0), ([60, 61], np.nan)])
def test_bare_tables_give_a_page_with_no_stray_number(ages, factor):
    table = experience(ages, calendar=(2018, 2019, 2020), causes="ab") * factor
    page = page_of(table, **EVERY_STAGE)
    assert not {"nan", "inf", "nan%", "None"} & set(page.text.replace(",", " ").split())
    assert 'nan%"' not in page.html
    assert ("Crude" in page.text) == (factor == 1)
