"""Policy-year exposure and actual over expected deaths beside actxps's, on simulated policies."""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from measure import measure, print_table

import decrement
from decrement.datasets.simulation import FIRST_DAY, LAST_DAY, write_cohort

LIVES = 100_000
FIGURES = {
    "events": "Deaths",
    "exposure": "Central exposure",
    "exposure_initial": "Initial exposure",
    "smr": "A/E",
    "smr_amount": "A/E by amounts",
}
# Each set of policies takes in one more convention on which the two differ.
POLICIES = {
    "alike": f"issue >= '{FIRST_DAY}' and issue < '{LAST_DAY}' and not leap_day",
    "and issued on the last day": f"issue >= '{FIRST_DAY}' and not leap_day",
    "and on 29 February": f"issue >= '{FIRST_DAY}'",
    "and before the window": "id > 0",
}
TOLERANCE = 1e-6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter that has actxps")
    actxps = (parser.parse_args().python, Path(__file__).with_name("actxps_exposure.py"))
    warnings.simplefilter("ignore", decrement.TableWarning)
    apart = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = write_cohort(Path(temporary), lives=LIVES, seed=1).parent
        chosen, basis, result = (folder / f"{name}.csv" for name in ("chosen", "basis", "actxps"))
        lines = (f"{year},{0.008 + 0.002 * year:.3f}\n" for year in range(1, 16))
        basis.write_text("policy_year,q_independent\n" + "".join(lines))
        policies = pd.read_csv(folder / "policies.csv")
        policies["leap_day"] = policies.issue.str.endswith("02-29")
        for name, query in POLICIES.items():
            policies.query(query).to_csv(chosen, index=False)
            version = measure(*actxps, chosen, basis, FIRST_DAY, LAST_DAY, result).output.strip()
            theirs, ours = pd.read_csv(result, index_col="pol_yr"), by_policy_year(chosen, basis)
            apart[name] = (ours - theirs).abs().max()
            totals = (f"{each.exposure.sum():,.3f}" for each in (theirs, ours))
            print(f"{name}: {' years in actxps, '.join(totals)} here")
    print(f"\n{LIVES:,} policies; actxps {version}. The largest difference in a policy year:\n")
    rows = [[name, *(f"{each[figure]:.2g}" for figure in FIGURES)] for name, each in apart.items()]
    print_table(["Policies", *FIGURES.values()], rows)
    if not (apart["alike"] < TOLERANCE).all():
        raise SystemExit("The two differ under the same conventions.")


def by_policy_year(policies: Path, basis: Path) -> pd.DataFrame:
    study = {
        "input": {
            "path": str(policies),
            "kind": "records",
            "censored": ["A", "L"],
            "columns": {"issue": "issue"},
        },
        "causes": {"death": ["D"]},
        "time": {"start": FIRST_DAY, "end": LAST_DAY, "scale": "duration"},
        "grid": {"calendar": "pooled"},
        "standard": {"table": str(basis), "exposure": "initial", "by": ["duration"]},
    }
    release = decrement.open_release(decrement.run(study, policies.with_name("out"), direct=True))
    figures = release[["events", "exposure", "exposure_initial"]].squeeze(drop=True).to_dataframe()
    for name in ("smr", "smr_amount"):
        figures[name] = release[name].sel(segment=[f"duration {n}" for n in figures.index]).values
    return figures.set_axis(figures.index + 1)[list(FIGURES)]


if __name__ == "__main__":
    main()
