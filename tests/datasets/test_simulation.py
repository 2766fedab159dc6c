import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import decrement
from decrement.config.loading import load_study
from decrement.datasets import simulation
from decrement.datasets.examples import write_example
from decrement.datasets.simulation import write_cohort
from decrement.errors import Refusal
from decrement.transforms.estimate import estimate
from tests.records import tabulate_study


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    """The estimates of a plain simulated study, and the true rates as its comments state them."""
    folder = tmp_path_factory.mktemp("cohort")
    path = write_cohort(folder, lives=300_000, seed=1, file_format="parquet", plain=True)
    study = load_study(path)
    table, _ = tabulate_study(study, folder / "scratch")
    table = estimate(table, study.estimate).sel(age=slice(50, 84))
    laws = re.search(r"death: (.*)\n.*lapse: (.*)", path.read_text())
    a, c, female, male, lapse = map(float, re.findall(r"\d[\d.e-]*", " ".join(laws.groups())))
    b = table.group.copy(data=[female, male])
    death = a + b * c**table.age * (c - 1) / np.log(c)
    return table, death.where(table.cause == "death", lapse)


def test_deg_recovers_the_true_rates(estimated):
    table, truth = estimated
    expected = (truth * table.exposure).sum(["age", "calendar"])
    deviation = (table.events.sum(["age", "calendar"]) - expected) / np.sqrt(expected)
    assert expected.min() > 3000
    assert abs(deviation).max() < 3


@pytest.mark.parametrize(("rate", "most"), [("rate", 0.975), ("rate_amount", 0.995)])
def test_the_intervals_cover_the_true_rates(estimated, rate, most):
    table, truth = estimated
    covered = (table[f"{rate}_lower"] <= truth) & (truth <= table[f"{rate}_upper"])
    assert 0.945 < covered.mean() < most


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    return write_cohort(folder, lives=150_000, seed=1, file_format="parquet")


def test_actual_over_expected_under_the_true_laws_is_one_by_every_clock(book, monkeypatch):
    monkeypatch.chdir(book.parent)
    study = tomllib.loads(book.read_text())
    study["standard"] |= {"by": ["age", "duration", "calendar", "entry_age", "group"]}
    table = decrement.open_release(decrement.run(study, "out", direct=True)).load()
    expected = table.smr_expected.where(table.smr_expected > 20)
    deviation = (table.smr_actual - expected) / np.sqrt(expected)
    assert (deviation.count("segment") > 45).all()
    assert abs(deviation).max() < 3.5
    # Amounts are skewed, so their sums need more events to be near normal.
    by_amounts = (table.smr_amount - 1) * np.sqrt(expected.where(expected > 200))
    assert abs(by_amounts).max() < 3.5 * np.exp(0.8**2 / 2)


def test_the_records_follow_the_laws_that_the_study_states(book):
    stated = book.read_text()
    assert "times 0.5 in policy year 1 and 0.75 in policy year 2" in stated
    assert "0.1 in 1, 0.07 in 2, 0.05 in 3-9, 0.6 in 10, 0.25 in 11, 0.1 in 12-15" in stated
    lives = pd.read_parquet(book.with_name("policies.parquet"))
    birth, issue, entry, left = (
        pd.to_datetime(lives[c]) for c in ("birth", "issue", "entry", "exit")
    )
    assert entry.equals(issue.clip(lower=pd.Timestamp("2015-01-01")).astype(entry.dtype))
    assert (issue < entry).mean() == pytest.approx(1 / 3, abs=0.005)

    lapsed = lives.status == "L"
    renews_on = (100 * issue.dt.month + issue.dt.day)[lapsed]
    renews_on[(renews_on == 229) & ~left.dt.is_leap_year[lapsed]] = 301
    assert renews_on.equals((100 * left.dt.month + left.dt.day)[lapsed])
    tenth = issue + pd.DateOffset(years=10)
    assert (lapsed & (left == tenth)).sum() / (left >= tenth).sum() == pytest.approx(0.6, abs=0.01)

    b = lives.sex.map({"F": 1.8e-5, "M": 3e-5})
    for year, factor in enumerate([0.5, 0.75, 1]):
        opens, closes = (issue + pd.DateOffset(years=year + n) for n in (0, 1))
        start, end = ((day.clip(entry, left) - birth).dt.days / 365.25 for day in (opens, closes))
        ultimate = (0.0005 * (end - start) + b * (1.1**end - 1.1**start) / np.log(1.1)).sum()
        deaths = ((lives.status == "D") & (opens <= left) & (left < closes)).sum()
        assert abs(deaths - factor * ultimate) < 3 * np.sqrt(deaths)


def test_the_portfolio_example_holds_the_lives_that_its_credit_names(tmp_path):
    example = write_example("portfolio", tmp_path / "example").parent
    named = re.search(r"--lives (\d+) --seed (\d+)", (example / "CREDIT.md").read_text())
    write_cohort(tmp_path, lives=int(named[1]), seed=int(named[2]))
    assert pd.read_csv(tmp_path / "policies.csv").equals(pd.read_csv(example / "policies.csv"))


def test_a_seed_gives_the_same_lives_in_both_formats_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "LIVES_PER_BLOCK", 40)
    blocks = []
    write_cohort(tmp_path / "a", lives=100, seed=5, progress=lambda *done: blocks.append(done))
    write_cohort(tmp_path / "b", lives=100, seed=5, file_format="parquet")
    write_cohort(tmp_path / "c", lives=100, seed=6)
    lives = pd.read_csv(tmp_path / "a/policies.csv", dtype=str)
    assert lives.equals(pd.read_parquet(tmp_path / "b/policies.parquet").astype(str))
    assert not lives.equals(pd.read_csv(tmp_path / "c/policies.csv", dtype=str))
    assert lives.id.tolist() == [str(number) for number in range(1, 101)]
    assert blocks == [(40, 0.4), (80, 0.8), (100, 1)]


def test_an_interrupted_simulation_leaves_nothing(tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_cohort(tmp_path, lives=10, seed=1, progress=interrupt)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["study.toml", "true_deaths.csv"])
def test_no_file_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(Refusal, match="already there"):
        write_cohort(tmp_path, lives=10, seed=1)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    "bad", [{"lives": 0}, {"lives": 10**11}, {"seed": -1}, {"file_format": "x"}]
)
def test_impossible_requests_are_refused(tmp_path, bad):
    with pytest.raises(Refusal):
        write_cohort(tmp_path, **{"lives": 10, "seed": 1} | bad)
