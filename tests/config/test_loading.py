import pytest

from decrement.config.loading import as_study, load_study
from decrement.config.toml import key_lines
from decrement.errors import Refusal

INPUT = '[input]\npath = "a.csv"\nkind = "exposures"\n'


def refusal(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(Refusal) as raised:
        load_study(path)
    return str(raised.value)


@pytest.mark.parametrize(
    ("more", "line", "words"),
    [
        ('[estimate]\nmethd = "DEG"', 5, 'no key "methd" under [estimate]. Did you mean "method"?'),
        ("[lifetable]", 4, 'no section [lifetable]. Did you mean "life_table"?'),
        ('[columns]\nage = "x"', 4, "Write it as [input.columns]"),
        ('birth = "dob"', 4, "belongs under [input.columns]"),
        ('title = "T"', 4, "belongs above the first section"),
        ('[time]\nscale = "durations"', 5, 'Did you mean "duration"?'),
        ('[time]\nstart = "soon"', 5, "should be a number or a date such as 2024-12-31"),
        ("[time]\nstart = 2020-01-01\nend = 2019-01-01", 4, "[time]: end 2019-01-01 is before"),
        ("[grid]\nage = [\n0,\n5000]", 5, "item 2 of age under [grid] is 5000, but should be at"),
        ("[grid]\ncalendar = [2000, 1990]", 5, "1990 follows 2000"),
        ('[grid]\ncalendar = "pool"', 5, 'Did you mean "pooled"?'),
        ('[grid]\ncalendar = [2000, "x"]', 5, 'is "x", but should be a whole number'),
        ("[schedule]", 4, "cron under [schedule] is missing"),
        ('[schedule]\ncron = "0 25 * * *"', 5, "bad hour"),
        ('[schedule]\ncron = "0 3 31 2 *"', 5, "bad day"),
        ('[schedule]\ncron = "0 3 LW * *"', 5, 'bad day, "LW"'),
        ('[schedule]\ncron = "R(0-30) 3 * * *"', 5, "chance"),
        ('[schedule]\ncron = "monthly"', 5, "five parts"),
        ('[schedule]\ncron = "0 3 1 * *"\ntimezone = "Europe/Roma"', 6, '"Europe/Rome"?'),
        ('[compute]\nscheduler = "processes"', 5, '"threads", "cluster" or an address'),
        ("sheet = Data", 4, "Put text in quotes"),
        ("sheet = “Data”", 4, "straight quotes"),
        ("sheet: 1", 4, "name = value"),
        ('kind = "records"', 4, "only once"),
        ("[time]\nend = 31/12/2020", 5, "year-month-day"),
        ("[time]\nend = 2021-02-30", 5, "a date that exists"),
        ('[causes]\nheart disease = ["I"]', 5, "spaces in quotes"),
        ('censored = ["A"', 4, "missing quote, comma or bracket"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_mend(tmp_path, more, line, words):
    (said, *_) = message = refusal(tmp_path, INPUT + more).split("\n")
    assert said.startswith(f"study.toml, line {line}: ")
    assert words in " ".join(message)
    assert sum(each.startswith("study.toml") for each in message) == 1


def test_all_mistakes_are_reported_at_once_in_the_order_of_the_file(tmp_path):
    said = refusal(tmp_path, '[grid]\nopen_age = -1\n[input]\npth = "a"\nkind = "record"\n')
    assert [line.split(":")[0][-1] for line in said.splitlines()] == ["2", "4", "5"]


def test_a_missing_kind_is_refused_with_the_choices(tmp_path):
    assert '"records", "exposures"' in refusal(tmp_path, '[input]\npath = "a.csv"')


def test_an_empty_study_lacks_its_input(tmp_path):
    assert "[input] is missing" in refusal(tmp_path, "")


@pytest.mark.parametrize("path", [r"C:\Users\me\a.csv", r"data\new.csv", r"data\policies.csv"])
def test_backslashes_in_double_quotes_are_explained(tmp_path, path):
    said = refusal(tmp_path, INPUT.replace("a.csv", path))
    assert "line 2" in said
    assert "backslash" in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_is_read_as_editors_on_windows_save_it(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(f'title = "Décès"\n{INPUT}', encoding, newline="\r\n")
    assert load_study(tmp_path).title == "Décès"


def test_another_encoding_is_refused_rather_than_guessed(tmp_path):
    said = refusal(tmp_path, f"{INPUT}# Décès".encode("cp1252"))
    assert said.startswith("study.toml, line 4: the text is not in UTF-8")


def test_a_data_file_given_as_the_study_points_to_init(tmp_path):
    (tmp_path / "a.csv").write_text("age,events\n")
    with pytest.raises(Refusal, match="decrement init"):
        load_study(tmp_path / "a.csv")


def test_a_missing_study_is_refused(tmp_path):
    with pytest.raises(Refusal, match="no such study file"):
        load_study(tmp_path)


def test_paths_start_from_the_study_file_or_for_a_mapping_from_here(tmp_path, monkeypatch):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "study.toml").write_text(INPUT)
    monkeypatch.chdir(tmp_path)
    assert as_study("sub/study.toml").input.folder == tmp_path / "sub"
    assert as_study({"input": {"path": "a.csv", "kind": "exposures"}}).input.folder == tmp_path


def test_lines_are_found_past_multiline_values_and_in_inline_tables():
    text = 'a = """\n[fake]\n"""\n[b."c d"]\ne = [\n[1],\n]\nf = {g = 1}\n'
    lines = key_lines(text)
    assert ("fake",) not in lines
    assert [lines["b", "c d", "e"], lines["b", "c d", "f", "g"]] == [5, 8]
