"""Cumulative incidence on the `flchain` example, beside Aalen and Johansen's from R's survfit."""

import shutil
import tempfile
import tomllib
import warnings
from importlib.resources import files
from pathlib import Path

import pandas as pd
from measure import measure, print_table

import decrement

EXAMPLE = Path(str(files("decrement.datasets.examples") / "flchain"))
ENDINGS = {"incidence": "", "lower": "_lower", "upper": "_upper"}
SHOWN_YEARS = (5, 10, 13)
TOLERANCE = 1e-3


def main() -> None:
    if not shutil.which("Rscript"):
        raise SystemExit("R is needed: apt-get install r-cran-survival")
    warnings.simplefilter("ignore", decrement.TableWarning)
    causes = tomllib.loads((EXAMPLE / "study.toml").read_text())["causes"]
    cause_of = {chapter: cause for cause, chapters in causes.items() for chapter in chapters}
    given = pd.read_csv(EXAMPLE / "flchain.csv")
    lives = pd.DataFrame(
        {"followup": given.futime / 365.25, "status": given.chapter.map(cause_of).fillna("alive")}
    )
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "lives.csv"), Path(folder, "result.csv")
        lives.to_csv(paths[0], index=False)
        version = measure("Rscript", Path(__file__).with_name("survfit.R"), *paths).output
        theirs = pd.read_csv(paths[1], index_col=["years", "cause"]).drop("(s0)", level="cause")
    table = decrement.tabulate(lives, kind="records", censored="alive", time={"scale": "duration"})
    table = decrement.life_table(decrement.estimate(table)).squeeze()
    table = table.assign_coords(age=table.age + 1).rename(age="years")
    ours = pd.DataFrame(
        {name: table[f"cumulative_incidence{end}"].to_series() for name, end in ENDINGS.items()}
    ).loc[theirs.index]
    rows = [
        [cause, str(years), *(interval(each.loc[years, cause]) for each in (theirs, ours))]
        for cause in causes
        for years in SHOWN_YEARS
    ]
    apart = (ours - theirs).abs().max()
    print(f"{len(lives):,} lives; survival {version}\n")
    print_table(["Cause", "Years", "survfit", "Ours"], rows)
    print(f"\nLargest difference in years 1 to 13:\n{apart.to_string()}")
    if apart.max() > TOLERANCE:
        raise SystemExit("The two differ by more than grouping by years explains.")


def interval(row: pd.Series) -> str:
    return f"{row['incidence']:.4f} ({row['lower']:.4f} to {row['upper']:.4f})"


if __name__ == "__main__":
    main()
