"""Exposure and actual over expected deaths by policy year, with the package actxps.

compare_actxps.py runs this in an environment that has it. Arguments: POLICIES BASIS START END OUT.
"""

import sys
from importlib.metadata import version

import actxps
import polars as pl

policies, basis, start, end, out = sys.argv[1:]
census = pl.read_csv(policies, try_parse_dates=True).select(
    "status",
    "amount",
    pol_num="id",
    issue_date="issue",
    term_date=pl.when(pl.col("status") != "A").then("exit"),
)
# Without a target status, no exposure runs on after an event.
central, initial = (
    actxps.ExposedDF(census, end, start, target_status=status, default_status="A")
    for status in ([], "D")
)
rates = pl.read_csv(basis).select(q="q_independent", pol_yr=pl.col("policy_year").cast(pl.UInt32))
initial.data = initial.data.join(rates, "pol_yr")
by_lives, by_amounts = (
    initial.group_by("pol_yr").exp_stats(expected="q", wt=weight).data
    for weight in (None, "amount")
)
study = by_lives.select("pol_yr", events="claims", exposure_initial="exposure", smr="ae_q")
study = study.join(by_amounts.select("pol_yr", smr_amount="ae_q"), "pol_yr")
study.join(central.data.group_by("pol_yr").agg(pl.sum("exposure")), "pol_yr").write_csv(out)
print(version("actxps"))
