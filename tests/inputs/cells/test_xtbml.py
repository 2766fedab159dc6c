"""Made-up figures in the layouts of the Society of Actuaries' collection."""

from math import inf

import pytest

import decrement
from decrement.config.input import TableSource
from decrement.errors import Refusal
from decrement.inputs.cells.side_tables import read_side_table
from tests.inputs.cells.studies import flat, read_study, study_in


def xtbml(*tables, name="A table", content="Insured Lives Mortality", doctype=""):
    return (
        f'\ufeff<?xml version="1.0" encoding="utf-8"?>{doctype}\n<XTbML><ContentClassification>'
        f"<ContentType>{content}</ContentType><TableName>{name}</TableName></ContentClassification>"
        f"{''.join(tables)}</XTbML>"
    )


def table_of(axes, values, scaling=0, about=""):
    names = "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
    return (
        f"<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor>{names}"
        f"<TableDescription>{about}</TableDescription></MetaData>"
        f"<Values>{values}</Values></Table>"
    )


def along(first, *values, step=1):
    cells = "".join(f'\n<Y t="{first + n * step}">{value}</Y>' for n, value in enumerate(values))
    return f"<Axis>{cells}</Axis>"


def across(first, *rows):
    return "".join(f'<Axis t="{t}">{row}</Axis>' for t, row in enumerate(rows, first))


def standard(folder, text, roles=("rate", "q_independent"), **keys):
    (folder / "t.xml").write_text(text, "utf-8")
    return read_side_table(TableSource(path=str(folder / "t.xml"), **keys), roles)[0]


LAPSES = table_of(["Duration"], along(1, 0.2, 0.1), about="Maximum Policy Duration: 2 and over")
ULTIMATE = table_of(["Age"], along(41, 0.3, "", 1))
SELECT = table_of(
    ["Age", "Duration"],
    f'<Axis t="39">{along(1, "", 0.1)}</Axis><Axis t="40">{along(1, 0.15, 0.2)}</Axis>',
)


def test_xtbml_gives_its_ultimate_table_and_its_select_one_from_duration_0(tmp_path):
    (tmp_path / "t.csv").write_text(xtbml(SELECT, ULTIMATE), "utf-8")
    table, _ = read_side_table(study_in(tmp_path).input, ["rate", "q_independent"])
    assert (flat(table.age), flat(table.q_independent)) == ([41, 42, 43], [0.3, None, 1])
    assert table.select_q_independent.dims == ("entry_age", "duration", "cause", "group")
    assert (flat(table.entry_age), flat(table.duration)) == ([39, 40], [0, 1])
    assert flat(table.select_q_independent) == [None, 0.1, 0.15, 0.2]


def test_several_xtbml_files_are_groups_named_for_their_tables(tmp_path):
    (tmp_path / "1.xml").write_text(xtbml(SELECT, ULTIMATE, name="men"), "utf-8")
    (tmp_path / "2.xml").write_text(xtbml(ULTIMATE, name="girls"), "utf-8")
    table, _ = read_side_table(study_in(tmp_path, path='"*.xml"').input, ["q_independent"])
    assert flat(table.group) == ["girls", "men"]
    assert flat(table.select_q_independent.sel(entry_age=40, duration=0)) == [None, 0.15]
    assert flat(table.select_q_independent.sel(entry_age=40, duration=1)) == [0.3, 0.2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            xtbml(ULTIMATE, name="&a;", doctype='<!DOCTYPE XTbML [<!ENTITY a "b">]>'),
            "never expanded",
        ),
        (xtbml(ULTIMATE)[:-20], "damaged"),
        (xtbml(ULTIMATE, content="Projection Scale"), "not probabilities"),
        (xtbml(SELECT), "no ultimate"),
        (xtbml(LAPSES), 'scale = "duration"'),
        (xtbml(ULTIMATE, name="Adjustment Factors"), "Give it as factor"),
        (xtbml(ULTIMATE, name="Cancer Claim Cost Tables"), "claim costs"),
        (xtbml(ULTIMATE, name="Monthly Waiver Incidence Rates"), "for months"),
        (xtbml(table_of(["Age"], along(0, 1, 0.99, 0.97))), "survivors"),
        (xtbml(table_of(["Year", "Age"], across(3, along(30, 0.2)))), "years since then"),
        (xtbml(table_of(["Age"], along(0, 0.5, 7))), "line 4: q_independent"),
        (xtbml(table_of(["Age"], along(0, 0.5), scaling=3)), "ScalingFactor"),
        (xtbml(table_of(["Month"], along(0, 0.5))), '"Month"'),
    ],
)
def test_xtbml_that_cannot_be_trusted_is_refused(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    with pytest.raises(Refusal, match=words):
        read_study(study_in(tmp_path, kind="probabilities"))


@pytest.mark.parametrize("first", [0, 1])
def test_durations_count_from_where_the_file_starts_them(tmp_path, first):
    table = standard(tmp_path, xtbml(table_of(["Duration"], along(first, 0.2, 0.1))))
    assert table.q_independent.dims == ("duration", "calendar", "cause", "group")
    assert (flat(table.duration), flat(table.duration_width)) == ([0, 1], [1, 1])


def test_a_table_by_duration_is_the_input_of_a_study_by_duration(tmp_path):
    (tmp_path / "t.csv").write_text(xtbml(LAPSES), "utf-8")
    table, _ = read_study(study_in(tmp_path, '[time]\nscale = "duration"', "probabilities"))
    assert (flat(table.age), flat(table.age_width)) == ([0, 1], [1, inf])
    assert flat(table.q_independent) == [0.2, 0.1]


@pytest.mark.parametrize(
    ("name", "about", "select"),
    [
        ("AMC00", "", [0.1, 0.2, 0.3, 0.4]),
        ("AM92", "", [0.1, 0.4, 0.3, None]),
        ("A table", "values of q[x-t]+t", [0.1, 0.4, 0.3, None]),
    ],
)
def test_the_cmi_lists_select_rates_by_age_at_selection_or_attained(tmp_path, name, about, select):
    rows = across(40, along(1, 0.1, 0.2), along(1, 0.3, 0.4))
    only = "Duration</AxisName><MinScaleValue>3</MinScaleValue><MaxScaleValue>3</MaxScaleValue>"
    ultimate = table_of(["Age", "Duration"], along(42, 0.5)).replace("Duration</AxisName>", only)
    text = xtbml(table_of(["Age", "Duration"], rows, about=about), ultimate, name=name)
    table = standard(tmp_path, text)
    assert (flat(table.entry_age), flat(table.select_q_independent)) == ([40, 41], select)
    assert (flat(table.age), flat(table.q_independent)) == ([42], [0.5])


def test_the_years_of_a_claim_are_durations(tmp_path):
    rows = across(3, along(30, 0.2), along(30, 0.1))
    table = standard(tmp_path, xtbml(table_of(["Year", "Age"], rows)))
    assert (flat(table.entry_age), flat(table.duration)) == ([30], [2, 3])
    assert flat(table.select_q_independent) == [0.2, 0.1]


@pytest.mark.parametrize(
    ("first", "about", "keys", "edges", "widths"),
    [
        (32, "", {}, [30, 35, 40], [5, 5, 5]),
        (32, "Maximum Age: 40 and over", {}, [30, 35, 40], [5, 5, inf]),
        (30, "Central ages", {}, [28, 33, 38], [5, 5, 5]),
        (30, "", {}, [30, 35, 40], [5, 5, inf]),
        (32, "", {"bare_ages": "lower-edges"}, [32, 37, 42], [5, 5, inf]),
    ],
)
def test_central_ages_are_the_middles_of_classes(tmp_path, first, about, keys, edges, widths):
    text = xtbml(table_of(["Age"], along(first, 0.1, 0.2, 0.3, step=5), about=about))
    table = standard(tmp_path, text, **keys)
    assert (flat(table.age), flat(table.age_width)) == (edges, widths)


@pytest.mark.parametrize(
    ("name", "about", "basis"),
    [
        ("CSO, ANB", "", "nearest"),
        ("CSO, ALB", "Derived from the table by age nearest birthday", "last"),
        ("A table", "Basis: Age Next Birthday", "next"),
        ("Albania", "Basis: Age Exact", None),
    ],
)
def test_the_age_basis_is_the_declared_one(tmp_path, name, about, basis):
    table = standard(tmp_path, xtbml(table_of(["Age"], along(0, 0.1), about=about), name=name))
    assert table.attrs.get("age_basis") == basis


def test_a_projection_scale_gives_improvements(tmp_path):
    rows = across(60, along(2020, 0.01, -0.002))
    text = xtbml(table_of(["Age", "Year"], rows), content="Projection Scale")
    table = standard(tmp_path, text, ["improvement"])
    assert (flat(table.calendar), flat(table.improvement)) == ([2020, 2021], [0.01, -0.002])
    changes = xtbml(table_of(["Age"], along(0, *[-0.02] * 10)), content="Projection Scale")
    with pytest.raises(Refusal, match="signs reversed"):
        standard(tmp_path, changes, ["improvement"])
    with pytest.raises(Refusal, match="improvement is needed"):
        standard(tmp_path, xtbml(ULTIMATE), ["improvement"])


def test_member_picks_among_the_tables_of_a_file(tmp_path):
    each = {"Female": 0.1, "Male": 0.2}
    text = xtbml(*(table_of(["Age"], along(0, q), about=sex) for sex, q in each.items()))
    with pytest.raises(Refusal, match='2: "Male"'):
        standard(tmp_path, text)
    for member in ("male", "2", "Ma*"):
        assert flat(standard(tmp_path, text, member=member).q_independent) == [0.2]
    assert flat(standard(tmp_path, text, member="*").group) == ["Female", "Male"]


def test_a_bad_select_value_is_refused_by_its_line(tmp_path):
    with pytest.raises(Refusal, match=r'line 5: .* 15 at age "40"'):
        standard(tmp_path, xtbml(SELECT.replace("0.15", "15"), ULTIMATE))


def test_fertility_cannot_come_from_a_table_by_duration(tmp_path):
    with pytest.raises(Refusal, match="rate is needed"):
        standard(tmp_path, xtbml(LAPSES), ["rate"])


@pytest.mark.parametrize("time", ['scale = "duration"', "select_period = 2"])
def test_a_releases_own_xtbml_reads_back(tmp_path, time):
    lives = (f"1950.5,2000,{2000.3 + n / 4},{'D' * (n % 2) or 'A'}" for n in range(20))
    (tmp_path / "t.csv").write_text("\n".join(["birth,entry,exit,status", *lives]))
    (tmp_path / "study.toml").write_text(
        'title = "Risk factors"\n[input]\npath = "t.csv"\nkind = "records"\ncensored = ["A"]\n'
        f'[time]\n{time}\n[publish]\nformats = ["xtbml"]\n'
    )
    ours = decrement.open_release(decrement.run(tmp_path / "study.toml", direct=True))
    (file,) = {path.resolve() for path in tmp_path.rglob("*.xml")}
    table, _ = read_side_table(TableSource(path=str(file)), ["q_independent"])
    assert flat(table["duration" if "scale" in time else "age"]) == flat(ours.age)
    assert len(table.data_vars) == 1 + ("select" in time)
    for name, figures in table.data_vars.items():
        assert flat(figures) == flat(ours[name])
