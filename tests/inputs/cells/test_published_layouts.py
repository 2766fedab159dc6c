"""Published tables as they come, against figures worked by hand."""

import numpy as np
import pytest

import decrement
from decrement.errors import Refusal
from decrement.inputs.cells.classes import age_band


@pytest.fixture
def read(tmp_path):
    def table(text, kind="probabilities", **keys):
        (tmp_path / "input").write_text(text)
        return decrement.estimate(decrement.tabulate(tmp_path / "input", kind=kind, **keys))

    return table


def column(table, name):
    return table[name].values.ravel()


@pytest.mark.parametrize("role", ["lx", "nqx"])
@pytest.mark.parametrize("last", ["80", "80+"])
def test_a_published_life_table_comes_back(read, role, last):
    text = f"age,lx,nqx,ex\n70,100000,0.1,\n75,90000,0.2,\n{last},72000,1,8\n"
    table = decrement.life_table(read(text, columns={role: role, "ex": "ex"}))
    assert column(table, "lx") == pytest.approx([100000, 90000, 72000])
    assert column(table, "ex")[-1] == pytest.approx(8)


def test_ax_gives_the_years_lived_in_a_wide_class(read):
    text = "age,lx,ax,ex\n70-74,100000,2,\n75+,90000,8,8\n"
    table = decrement.life_table(read(text, columns={"lx": "lx", "ex": "ex"}))
    assert column(table, "ex") == pytest.approx([0.1 * 2 + 0.9 * 13, 8])


def test_survivors_that_rise_are_refused(read):
    with pytest.raises(Refusal, match=r"line 3.*more than the 900"):
        read("age,lx\n60,900\n61,950\n", columns={"lx": "lx"})


def test_initial_exposure_gives_the_quotient(read):
    table = read("age,events,at_start\n10,180,1000\n", "movements")
    assert column(table, "q_independent") == pytest.approx([0.18])


def test_initial_exposure_loses_half_the_events_of_other_causes(read):
    table = read("age,cause,events,at_start\n10,a,180,1000\n10,b,50,1000\n", "movements")
    assert column(table, "q_independent") == pytest.approx([180 / 975, 50 / 910])


def test_only_a_listed_mark_is_zero(read):
    table = read("age,events,exposure\n0,4,10\n1,-,10\n2,..,10\n", "exposures", zero_marks=["-"])
    np.testing.assert_array_equal(column(table, "events"), [4, 0, np.nan])


def test_packed_labels_are_columns(read):
    text = "sex,age\\time\t2021 \nF,Y_LT1\t0.4 ep\nF,Y1\t: c\nF,Y2\t0.2 \nM,Y2\t0.3 \n"
    table = read(text, columns={"rate": "{calendar}"}, only={"sex": "F"})
    np.testing.assert_allclose(column(table, "rate"), [0.4, np.nan, 0.2])


def test_a_row_gives_the_period_of_those_below(read):
    table = read("age;rate\n2019;\n60;0.1\n61;0.2\n2020;\n60;0.3\n61;0.4\n")
    assert column(table.sel(calendar=2020), "rate") == pytest.approx([0.3, 0.4])


def test_a_column_with_no_header_holds_ages_but_row_numbers_do_not(read):
    assert list(read(",rate\n60,0.1\n61,0.2\n")["age"]) == [60, 61]
    with pytest.raises(Refusal, match='no column "age"'):
        read(",Alter,rate\n0,60,0.1\n1,61,0.2\n")


@pytest.mark.parametrize("label", ["Age at death, 5 to 9 years", "five to nine", "[5.0, 10.0)"])
def test_ages_in_words(label):
    assert age_band(label) == (5, 10)


def test_a_released_xtbml_file_states_its_age_basis(tmp_path, read):
    (tmp_path / "cells.csv").write_text("age,events,exposure\n60,5,100\n61,6,100\n")
    (tmp_path / "study.toml").write_text(
        '[input]\npath = "cells.csv"\nkind = "exposures"\n[time]\nage_basis = "nearest"\n'
        '[publish]\nformats = ["xtbml"]\n'
    )
    decrement.run(tmp_path / "study.toml", direct=True)
    table = read(next(tmp_path.rglob("q*.xml")).read_text())
    assert "by age nearest birthday" in table.attrs["findings"]


def test_an_abridged_xtbml_file_in_parts_is_one_table(read):
    parts = "".join(
        "<Table><MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData><Values><Axis>"
        + "".join(f'<Y t="{age}">{q}</Y>' for age, q in part.items())
        + "</Axis></Values></Table>"
        for part in ({0: 0.1, 1: 0.05}, {5: 0.01, 10: 1})
    )
    text = f"<XTbML><TableName>Abridged</TableName>{parts}</XTbML>"
    lx = column(decrement.life_table(read(text)), "lx")
    assert lx == pytest.approx([100000, 90000, 85500, 84645])
    assert list(read(text, member="1")["age"]) == [0, 1]
