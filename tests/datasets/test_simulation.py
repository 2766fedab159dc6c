import re

import numpy as np
import pandas as pd
import pytest

from decrement.config.loading import load_study
from decrement.datasets import simulation
from decrement.datasets.simulation import write_cohort
from decrement.errors import Refusal
from decrement.transforms.estimate import estimate
from tests.records import tabulate_study


@pytest.fixture(scope="module")
def estimated(tmp_path_factory):
    """The estimates of a simulated study, and the true rates as its comments state them."""
    folder = tmp_path_factory.mktemp("cohort")
    path = write_cohort(folder, lives=300_000, seed=1, file_format="parquet")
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


def test_a_study_file_is_never_overwritten(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(Refusal, match="already there"):
        write_cohort(tmp_path, lives=10, seed=1)
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "bad", [{"lives": 0}, {"lives": 10**11}, {"seed": -1}, {"file_format": "x"}]
)
def test_impossible_requests_are_refused(tmp_path, bad):
    with pytest.raises(Refusal):
        write_cohort(tmp_path, **{"lives": 10, "seed": 1} | bad)
