"""What the values are made from: each cause's hazard in one step, by the phase in which it acts."""

import numpy as np
import xarray as xr

from decrement.config.estimate import Estimate
from decrement.datasets.table import INPUT_KIND, kind_of, steps_per_year
from decrement.errors import Refusal
from decrement.models.arrays import Array
from decrement.models.competition import NEARLY_ONE
from decrement.models.life_table.phases import Phases
from decrement.models.life_table.survival import EMPTYING
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimator import LIVES, Use, competition_of, timing_of
from decrement.transforms.life_table.timing import LEAVING, phase_inputs
from decrement.transforms.rates import across_causes, acting_rates, per
from decrement.transforms.variables import unlabelled

PHASE = "phase"
# A select table is read as if its ages at entry were ages, and its durations periods.
_AS_MAIN = {"entry_age": "age", "duration": "calendar"}


def hazards_of(table: xr.Dataset, use: Use) -> xr.DataArray:
    """Those of one use's figures, graduated where they are."""
    own = _as_main(table, use)
    if timing_of(table):
        by_phase = phase_inputs(own)
        hazard = _from_leaving(*(by_phase[name] for name in LEAVING))
    elif kind_of(table) == "probabilities":
        leaving = own["q_dependent"]
        hazard = _from_leaving(xr.zeros_like(leaving), leaving, xr.zeros_like(leaving))
        hazard = hazard.where(hazard.sum("cause").round() >= EMPTYING, hazard / steps_per_year(own))
    else:
        rate = own["rate"]
        if "rate_graduated" in own:
            rate = acting_rates(own["rate_graduated"], own["events"], own["exposure"], "age")
        hazard = _through_the_step(rate / steps_per_year(table))
    return unlabelled(hazard.rename({v: k for k, v in _AS_MAIN.items()}) if use.select else hazard)


def life_table_hazards(table: xr.Dataset) -> xr.DataArray:
    """Those that give the life table back, whatever its rules; past a gap, those of the rates."""
    plain = hazards_of(table, LIVES)
    if timing_of(table):
        return plain
    nqx, force = table["nqx"], table["nmx"] / steps_per_year(table)
    # In an open class nqx is 1, and the force tells how soon.
    total = (
        -xr.apply_ufunc(np.log1p, -nqx.where(nqx < 1), dask="allowed") / table["age_width"]
    ).fillna(force)
    share = per(table["ndx_cause"], table["ndx"]).where(nqx != 0, 0)
    hazard = _through_the_step(total * share)
    usable = hazard.notnull().all([PHASE, "cause"])
    if kind_of(table) == "probabilities":
        usable = usable & unlabelled(table["q_total"] < NEARLY_ONE)
    return hazard.where(usable, plain)


def forecast_hazards(table: xr.Dataset, use: Use) -> xr.DataArray:
    """Those along the forecast. Past its ages, amounts keep their last ratio to lives."""
    rate = table["forecast_rate_extended"]
    if use.amount:
        ratio = per(table["forecast_rate_amount"], table["forecast_rate"])
        ratio = apply_lazily(_filled_forward, ratio, takes=["age"], gives=["age"])
        rate = (rate * ratio).where(rate != 0, 0)
    if not (settings := timing_of(table)):
        return _through_the_step(rate)
    _require_one_phase_each(settings)
    model = competition_of(table, settings)
    dependent = across_causes(model.probabilities, rate, results=2)[1]
    none = xr.zeros_like(dependent)
    return _from_leaving(*across_causes(model.by_phase, dependent, none, none, results=3))


def _require_one_phase_each(settings: Estimate) -> None:
    for cause, timing in settings.timing.items():
        if "during" in timing:
            raise Refusal(
                f'[values] cohort = true cannot follow {cause} = "{timing}" under [estimate] '
                "timing, since the forecast does not part a cause between its instant and the "
                "rest of the year. Give the two kinds of event as two causes, or remove cohort."
            )


def _as_main(table: xr.Dataset, use: Use) -> xr.Dataset:
    """One use's variables under the names and dimensions of the main table by lives."""
    if use == LIVES:
        return table
    variables = {
        name.removeprefix("select_").replace("_amount", ""): unlabelled(table[name])
        for name in map(str, table)
        if name.startswith("select_") == use.select and ("_amount" in name) == use.amount
    }
    own = xr.Dataset(variables, {"cause": table["cause"].variable}, dict(table.attrs))
    if kind_of(table) != "probabilities":
        # Only lives in the main table have movements, from which to count those at risk.
        own.attrs[INPUT_KIND] = "exposures"
    return own.drop_dims(_AS_MAIN.values(), errors="ignore").rename(_AS_MAIN) if use.select else own


def _through_the_step(force: xr.DataArray) -> xr.DataArray:
    return unlabelled(force) * xr.DataArray([0.0, 1.0, 0.0], dims=PHASE)


def _from_leaving(*leaving: xr.DataArray) -> xr.DataArray:
    """From the part of those who start a step that each cause takes in each phase."""

    def convert(*parts: Array) -> Array:
        phases = Phases.of(np.array(parts)[..., None])
        return np.moveaxis(phases.hazard * phases.share[..., 0], 0, -1)

    return xr.apply_ufunc(
        convert,
        *map(unlabelled, leaving),
        input_core_dims=[["cause"]] * 3,
        output_core_dims=[["cause", PHASE]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {PHASE: 3}},
    )


def _filled_forward(values: Array) -> Array:
    places = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(places, axis=-1), axis=-1)
