"""A published table gives one of rate, independent and dependent probability; add the others."""

from dataclasses import replace

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.flags import Flag, with_flag
from decrement.errors import Refusal
from decrement.models.competition import Competition
from decrement.transforms.estimate.rates import SELECT
from decrement.transforms.estimate.variables import VARIABLES
from decrement.transforms.probabilities import across_causes, competition, total_probability

_GIVEN = ("q_independent", "q_dependent", "rate")


def complete_published(table: xr.Dataset, settings: Estimate) -> xr.Dataset:
    """The table with rates and all three probabilities, and so its select table if it has one."""
    if settings.method or settings.compare or settings.temporary:
        raise Refusal(
            "[estimate] method, compare and temporary need events, which a table of "
            "probabilities does not have. Remove them."
        )
    if not any(name in table for name in _GIVEN):
        raise Refusal("The table has no events, q_independent, q_dependent or rate to start from.")
    model = _model(table, settings)
    for prefix in ("", SELECT):
        if any(prefix + name in table for name in _GIVEN):
            table = _complete(table, model, prefix)
    certain = (table["q_total"] == 1) & table["rate"].isnull()
    return with_flag(table, Flag.CERTAIN_TO_LEAVE, certain)


def _model(table: xr.Dataset, settings: Estimate) -> Competition:
    """With no exposure to go by, the rate is the one that the assumption implies."""
    model = competition(table["cause"], settings)
    if settings.conversion == "constant-force":
        return replace(model, conversion=model.assumption.central)
    if settings.assumption != "constant-force":
        raise Refusal(
            f'[estimate] assumption = "{settings.assumption}" already fixes the rates of a table '
            "of probabilities. Remove conversion."
        )
    return model


def _complete(table: xr.Dataset, model: Competition, prefix: str) -> xr.Dataset:
    independent, dependent, rate = (table.get(prefix + name) for name in _GIVEN)
    if independent is not None:
        dependent = across_causes(model.dependent, independent)
    elif dependent is not None:
        independent = across_causes(model.independent, dependent)
    else:
        independent, dependent = across_causes(
            model.probabilities, table[prefix + "rate"], results=2
        )
    found = {
        "rate": across_causes(model.rates, independent) if rate is None else rate,
        "q_independent": independent,
        "q_dependent": dependent,
        "q_total": total_probability(dependent),
    }
    return VARIABLES.add_to(table, **{prefix + name: values for name, values in found.items()})
