"""Runs one stage for the Python functions, on a table that a user may have reshaped."""

import functools
import inspect
import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from decrement.config.estimate import Estimate
from decrement.config.input import Input
from decrement.config.loading import parse_study, sources
from decrement.config.section import Section
from decrement.config.standard import Standard
from decrement.config.study import Study
from decrement.datasets import canonical as reshaped
from decrement.datasets.flags import Flag, flag_warnings
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.table import (
    AGE_BASIS,
    ASSUMPTIONS,
    INPUT_KIND,
    TEMPORARY_CAUSE,
    TIME_SCALE,
    TIME_STEP,
    assumptions_of,
    chunked_if_large,
    kind_of,
    with_assumptions,
)
from decrement.datasets.upgrading import restored, upgraded
from decrement.errors import Refusal, TableWarning
from decrement.flows.compute import Workspace
from decrement.flows.stage_files import files_of
from decrement.flows.stages import STAGES, VARIABLES, run_stage
from decrement.inputs.working_files import temporary_folder
from decrement.transforms.estimate import STAGE as ESTIMATE
from decrement.transforms.estimator import uses_of
from decrement.transforms.graduate import STAGE as GRADUATE
from decrement.transforms.graduate.probabilities import implied_figures
from decrement.transforms.life_table import STAGE as LIFE_TABLE
from decrement.transforms.rates import probabilities_from_rates, require_cause, total_probability
from decrement.transforms.stage import Stage
from decrement.transforms.standard import STAGE as STANDARD
from decrement.transforms.tabulate import STAGE as TABULATE
from decrement.transforms.totals import STAGE as TOTALS
from decrement.transforms.values import STAGE as VALUES

Keys = Mapping[str, Any]

# The attributes in which a table keeps each stage's keys, and the stages yet to be reviewed.
_SETTINGS = "stage_settings"
_UNREVIEWED = "unreviewed"

_COVARIANCE = "rate_graduated_covariance"


def tabulate_data(data: object, keys: Keys) -> xr.Dataset:
    """Tabulate, add the totals, and compare with the standard if there is one."""
    study = _study_of(data, _with_standard(keys))
    settings = study.tabulation()
    with temporary_folder(study.compute.scratch) as folder:
        workspace = Workspace(folder, study.compute)
        table, found = run_stage(TABULATE, settings, None, files_of(settings), workspace)
        for cause in study.estimate.timing:
            require_cause(cause, table["cause"], "timing")
        table = with_assumptions(table.compute(), study.estimate).assign_attrs(vars(found.counts))
    aside = [
        Note(TABULATE.name, f"Set aside, from line {rows.runs[0][0]}: {rows.reason}.", True)
        for rows in found.set_aside
    ]
    if grid_keys := TOTALS.settings(study):
        table = TOTALS.apply(table, grid_keys)
        found.notes.extend(TOTALS.review(table, grid_keys))
    table = _noted(table, [*aside, *found.notes, *flag_warnings(table)])
    return reshaped.with_axes_stated(_compared(table, study.standard) if study.standard else table)


def apply_stage(stage: Stage, given: xr.Dataset, keys: Keys) -> xr.Dataset:
    """Run a stage on whatever a user has made of a table."""
    found = reshaped.canonical(given, VARIABLES)
    table, lazy = restored(upgraded(found.table)), reshaped.is_lazy(given)
    _check_order(table, stage)
    _check_period(found, keys)
    keys = _with_standard(keys)
    with _refusing_missing_variables(stage):
        if stage is ESTIMATE:
            table, keys = _with_temporary(table, _remembered_timing(table) | dict(keys), found)
            notes: list[Note] = []
        else:
            table, notes = _up_to_date(table, found)
        settings = _settings(stage, keys)
        _check_cut(table, stage, keys)
        known = [] if lazy or _UNREVIEWED in table.attrs else flag_warnings(_worded(table))
        table, read = _run(stage, table if lazy else chunked_if_large(table), settings)
        if lazy and _UNREVIEWED not in table.attrs:
            text = (
                "The table is lazy, so its warnings wait for decrement.review, which computes it."
            )
            warn([Note(stage.name, text, warning=True)])
        waiting = [*table.attrs.get(_UNREVIEWED, "").splitlines(), stage.name]
        table = _noted(table.assign_attrs({_UNREVIEWED: "\n".join(waiting)}), [*notes, *read.notes])
        if not lazy:
            table = _reviewed(table.compute(), known)
    return reshaped.with_axes_stated(table, found.unlabelled)


def review_table(given: xr.Dataset) -> xr.Dataset:
    """Compute a lazy table, and review the stages that it has been through."""
    found = reshaped.canonical(given, VARIABLES)
    table = _reviewed(restored(found.table.compute()), [])
    return table.isel(dict.fromkeys(found.unlabelled, 0), drop=True)


def _with_standard(keys: Keys) -> Keys:
    """The keys, with a `standard` that is just a table made into the keys of a comparison."""
    standard = keys.get("standard")
    if standard is not None and (
        not isinstance(standard, Mapping) or "path" in standard or isinstance(standard, xr.Dataset)
    ):
        return {**keys, "standard": {"table": standard}}
    return keys


def _study_of(data: object, keys: Keys) -> Study:
    """The keywords of `tabulate`, each in its section. A table that comes back keeps its clock."""
    sections = {key: value for key, value in keys.items() if key not in Input.model_fields}
    sections["input"] = {key: keys[key] for key in keys if key not in sections} | {"path": data}
    sections["estimate"] = {
        "temporary": sections.pop("temporary", None) or None,
        "timing": sections.pop("timing", None) or {},
    }
    if isinstance(data, xr.Dataset):
        stated = restored(data).attrs
        names = {"scale": TIME_SCALE, "step": TIME_STEP, "age_basis": AGE_BASIS}
        clock = {key: stated[name] for key, name in names.items() if name in stated}
        sections["time"] = clock | dict(keys.get("time", {}))
    return parse_study(sections, Path.cwd())


def _compared(table: xr.Dataset, settings: Standard) -> xr.Dataset:
    """A table that has just been tabulated, set against the standard whose sums it carries."""
    known = flag_warnings(table)
    table, read = _run(STANDARD, table, settings)
    return _reviewed(_noted(table, read.notes).assign_attrs({_UNREVIEWED: STANDARD.name}), known)


def _settings(stage: Stage, keys: Keys) -> Section:
    section = stage.name.replace(" ", "_")
    # No later stage looks at [input], but a study must have one.
    sections = {"input": {"kind": "exposures"}, section: dict(keys)}
    if stage in (GRADUATE, VALUES) and "standard" in keys:
        sections["standard"] = sections[section].pop("standard")
    if stage is VALUES:
        # A cohort needs a forecast, which the stage looks for in the table.
        sections["forecast"] = {}
    study: Study = parse_study(sections, Path.cwd())
    if stage is VALUES and (valuation := study.valuation()):
        return valuation
    if stage is not GRADUATE:
        return getattr(study, section)
    if (settings := study.graduation()) is None or (study.standard and not settings.needs_standard):
        raise Refusal(
            'standard= of decrement.graduate needs method="standard"; set that or remove it.'
        )
    return settings


def _run(stage: Stage, table: xr.Dataset, settings: Section) -> tuple[xr.Dataset, Reconciliation]:
    """The stage's result, which keeps its keys; of a side table, only that there was one."""
    before, workspace = (table, Reconciliation()), Workspace(Path())
    result, read = run_stage(stage, settings, before, files_of(settings), workspace)
    keys = settings.model_dump(mode="json", exclude_defaults=True)
    for (*sections, key), _ in sources(settings):
        functools.reduce(lambda outer, name: outer[str(name)], sections, keys)[str(key)] = key
    kept = json.dumps(_kept_keys(table) | {stage.name: keys})
    return result.assign_attrs(table.attrs | result.attrs | {_SETTINGS: kept}), read


def _kept_keys(table: xr.Dataset) -> dict[str, Any]:
    return json.loads(table.attrs.get(_SETTINGS, "{}"))


def _has_been_through(table: xr.Dataset, stage: Stage) -> bool:
    # A published table brings some of the estimate stage's variables with it.
    return any(name in table for name in (["q_total"] if stage is ESTIMATE else stage.adds))


def _check_order(table: xr.Dataset, stage: Stage) -> None:
    """Refuse a stage whose result would sit beside figures that no longer follow from it."""
    has_crude_rates = "rate" in table and table.attrs.get(INPUT_KIND) != "probabilities"
    if stage is not ESTIMATE and not (has_crude_rates or _has_been_through(table, ESTIMATE)):
        raise Refusal("The table has no estimates yet. Pass it through decrement.estimate first.")
    for later in STAGES[STAGES.index(stage) :]:
        # The comparison follows from the counts alone.
        if _has_been_through(table, later) and (later is stage or later is not STANDARD):
            raise Refusal(
                f"The table has been through decrement.{later.function.__name__} already. "
                "Start from the table as it was before that."
            )


def _check_cut(table: xr.Dataset, stage: Stage, keys: Keys) -> None:
    """Refuse figures that reach into the ages or years which were cut from the table."""
    if (
        stage is STANDARD
        and keys.keys() & {"table", "own_total", "bases"}
        and reshaped.select_covers_more(table)
    ):
        raise Refusal(
            "Ages or years were cut from the table, but its select table still covers them all. "
            "Use ages= here, or time= of tabulate; or leave the select table out, with "
            'drop_dims(["entry_age", "duration"]).'
        )
    first, width = table["calendar"].values, table["calendar_width"].values
    methods = [each.get("method") for each in (keys, *_own_keys(stage, keys))]
    joins_years = "whittaker-2d" in methods or keys.keys() & {"cohorts", "survivors"}
    if joins_years and (first[1:] > (first + width)[:-1]).any():
        raise Refusal(
            "cohorts, survivors and whittaker-2d need every year, but some were dropped from the "
            "table. Keep an unbroken slice of calendar."
        )


def _check_period(found: reshaped.Canonical, keys: Keys) -> None:
    if keys.get("project_years") and "population" not in keys and "calendar" in found.unlabelled:
        raise Refusal(
            "The table has lost its period, so its exposure gives no population to project. "
            "Leave out drop=True, pool years with grid= of tabulate, or give population."
        )


def _own_keys(stage: Stage, keys: Keys) -> list[Keys]:
    return [dict(each) for each in keys.get("causes", {}).values()] if stage is GRADUATE else []


@contextmanager
def _refusing_missing_variables(stage: Stage) -> Iterator[None]:
    """Which variables a stage reads depends on its keys, so a missing one shows only when read."""
    try:
        yield
    except KeyError as error:
        name = re.match(r"(?:No variable named ')?(\w*)", str(error.args[0])).group(1)  # type: ignore[union-attr]
        if name not in VARIABLES:
            raise
        raise Refusal(
            f"decrement.{stage.function.__name__} needs {name} here, which the table lacks. "
            "Keep it when you pick variables."
        ) from error


def _remembered_timing(table: xr.Dataset) -> dict[str, Any]:
    """The timing that `tabulate` was given, for the causes that the table still has."""
    timing = json.loads(table.attrs.get(ASSUMPTIONS, "{}")).get("timing", {})
    kept = {cause: at for cause, at in timing.items() if cause in table["cause"].values}
    return {"timing": kept} if kept else {}


def _with_temporary(
    table: xr.Dataset, keys: Keys, found: reshaped.Canonical
) -> tuple[xr.Dataset, dict[str, Any]]:
    """The table and the keys of `estimate`, with the temporary cause if the table still has it."""
    remembered = json.loads(table.attrs.get(ASSUMPTIONS, "{}")).get("temporary")
    cause = table.attrs.get(TEMPORARY_CAUSE) or remembered
    is_lost = "events_away" in table or ("time_away" in table and ASSUMPTIONS not in table.attrs)
    if is_lost and not cause and "temporary" not in keys:
        raise Refusal(
            "The table has time_away, but has lost the attribute that says for which cause. "
            "Name that cause as temporary= of decrement.estimate."
        )
    if cause and "cause" in found.changed and cause not in table["cause"].values:
        if "cause" in found.unlabelled or kind_of(table) == "movements":
            raise Refusal(
                f'The estimates need the temporary cause "{cause}". Keep it among the causes that '
                "you pick, and leave out drop=True."
            )
        table = table.drop_vars(["time_away", "events_away"], errors="ignore")
        table.attrs = {key: each for key, each in table.attrs.items() if key != TEMPORARY_CAUSE}
        return table, {k: v for k, v in keys.items() if k not in ("temporary", "mean_duration")}
    return table, ({"temporary": remembered} if remembered else {}) | dict(keys)


def _up_to_date(table: xr.Dataset, found: reshaped.Canonical) -> tuple[xr.Dataset, list[Note]]:
    """An estimated table, in which no figure is left that was made from causes or ages now gone."""
    table = reshaped.checked(table, reshaped.rates_checked(table))
    changed = set(found.changed)
    notes: list[Note] = []
    for dim, shows in ({} if reshaped.made_on(table) else _signs_of_picking(table)).items():
        if shows.chunks is not None:
            message = (
                f"The table was cut along {dim}, and has lost its attributes. Compute it first."
            )
            table = reshaped.checked(table, [(shows, message)])
        elif shows.any():
            changed.add(dim)
    if ASSUMPTIONS not in table.attrs and _has_default_assumptions(table):
        table = with_assumptions(table, Estimate())
    redo = _has_been_through(table, LIFE_TABLE) and changed & {"age", "cause"}
    if redo:
        if LIFE_TABLE.name not in _kept_keys(table):
            raise Refusal(
                "The life tables were made on other ages or causes than the table now has. "
                "Pick those before decrement.life_table."
            )
        table = _without(table, LIFE_TABLE)
    if "cause" in changed:
        table, notes = _among_picked_causes(table, replace(found, changed=changed))
    if redo:
        # The group or year that a gap was measured from may be gone too.
        keys = {k: v for k, v in _kept_keys(table)[LIFE_TABLE.name].items() if k != "gap"}
        table, _ = _run(LIFE_TABLE, table, _settings(LIFE_TABLE, keys))
    return table, notes


def _signs_of_picking(table: xr.Dataset) -> dict[str, xr.DataArray]:
    """Where the figures show that causes or the oldest ages were left out after they were made."""
    signs = {"age": table["nqx"].isel(age=-1) < 1} if "nqx" in table else {}
    if "q_total" in table and "q_dependent" in table:
        signs["cause"] = reshaped.differ(table["q_total"], total_probability(table["q_dependent"]))
    return signs


def _has_default_assumptions(table: xr.Dataset) -> bool:
    """Whether the probabilities show it. Those of movements do not depend on the conversion."""
    names = ("q_independent", "q_dependent")
    if reshaped.is_lazy(table) or not {"rate", *names} <= set(table):
        return False
    expected = probabilities_from_rates(table["rate"], Estimate())
    return table.attrs.get(INPUT_KIND) in ("records", "exposures") and not any(
        reshaped.differ(table[name], q).any() for name, q in zip(names, expected[:2], strict=True)
    )


def _without(table: xr.Dataset, stage: Stage, keep: Sequence[str] = ()) -> xr.Dataset:
    """The table without the variables, flags and dimensions that the stage added."""
    rest = table.drop_vars(set(stage.adds) - set(keep), errors="ignore")
    own = {dim for entry in stage.adds.values() for dim in entry.dims} & set(rest.dims)
    rest = rest.drop_dims(own - {dim for values in rest.values() for dim in values.dims})
    if "flag" in rest:
        bits = sum(flag.mask for flag in Flag if flag.stage == stage.name)
        rest["flag"] = rest["flag"].copy(data=rest["flag"].data & ~bits)
    return rest


def _among_picked_causes(
    table: xr.Dataset, found: reshaped.Canonical
) -> tuple[xr.Dataset, list[Note]]:
    """The figures that join the causes, made again as if the others were exits with no event."""
    notes = []
    if _has_been_through(table, STANDARD):
        table = _without(table, STANDARD)
        text = "The comparison with a standard was made on other causes, and is left out."
        notes.append(Note(STANDARD.name, text, warning=True))
    if ASSUMPTIONS in table.attrs or kind_of(table) not in ("records", "exposures"):
        table = _estimated_again(table, found)
    else:
        # The rates of these kinds hold whatever was assumed.
        table = table.drop_vars(
            [n for n in VARIABLES if re.match("(select_)?q_", n) and n in table]
        )
        text = "The probabilities were made on other causes and unknown assumptions, and are gone."
        notes.append(Note(ESTIMATE.name, text, warning=True))
    if _COVARIANCE in table:
        table = _with_own_covariance(table)
        if _COVARIANCE not in table:
            text = (
                "The graduation's errors were those of other causes, so life expectancy has no "
                "limits. To have them, pick the causes before decrement.graduate."
            )
            notes.append(Note(GRADUATE.name, text, warning=True))
    return table, notes


def _estimated_again(table: xr.Dataset, found: reshaped.Canonical) -> xr.Dataset:
    """The crude and graduated probabilities, under the same assumptions for the causes left."""
    keys = assumptions_of(table).model_dump(exclude_defaults=True)
    if "timing" in keys and "cause" in found.unlabelled:
        raise Refusal("The table has timing, which needs the cause's name. Leave out drop=True.")
    causes = table["cause"].values
    keys["timing"] = {cause: at for cause, at in keys.get("timing", {}).items() if cause in causes}
    table, keys = _with_temporary(table, keys, found)
    if "mean_duration" in keys:
        table = table.drop_vars("time_away", errors="ignore")
    is_published = kind_of(table) == "probabilities"
    table = _without(table, ESTIMATE, ["q_independent", "select_q_independent"] * is_published)
    table, _ = _run(ESTIMATE, table, _settings(ESTIMATE, keys))
    for use in uses_of(table):
        if use.name("rate", "_graduated") in table:
            again = implied_figures(table, use, assumptions_of(table))
            table = GRADUATE.adds.add_to(table, **{n: q for n, q in again.items() if n in table})
    return table


def _with_own_covariance(table: xr.Dataset) -> xr.Dataset:
    """The covariance is summed over the causes. A fit that gives the same rates gives it anew."""
    keys, table = _kept_keys(table).get(GRADUATE.name), table.drop_dims("other_age")
    if keys is None or reshaped.is_lazy(table):
        return table
    own = {c: each for c, each in keys.get("causes", {}).items() if c in table["cause"].values}
    with suppress(Refusal):
        settings = _settings(GRADUATE, keys | {"causes": own, "compare_groups": ()})
        again, _ = _run(GRADUATE, _without(table, GRADUATE), settings)
        same = again.sizes["age"] == table.sizes["age"]
        if same and not reshaped.differ(again["rate_graduated"], table["rate_graduated"]).any():
            return table.assign({_COVARIANCE: again[_COVARIANCE]})
    return table


def _worded(table: xr.Dataset) -> xr.Dataset:
    """The table for notes and no figures, which may then name a time scale that is not known."""
    return table.assign_attrs({TIME_SCALE: "age or duration"} | table.attrs)


def _reviewed(table: xr.Dataset, known: Sequence[Note]) -> xr.Dataset:
    """The table with the findings of the stages that wait for their review."""
    waiting, worded = table.attrs.pop(_UNREVIEWED, "").splitlines(), _worded(table)
    notes = [note for note in flag_warnings(worded) if note not in known]
    for stage in STAGES:
        if stage.name in waiting and _has_been_through(table, stage):
            notes += stage.review(worded, _settings(stage, _kept_keys(table)[stage.name]))
    return _noted(table, notes)


def _noted(table: xr.Dataset, notes: Sequence[Note]) -> xr.Dataset:
    warn(notes)
    findings = [*table.attrs.get("findings", "").splitlines(), *(note.text for note in notes)]
    return table.assign_attrs(findings="\n".join(dict.fromkeys(findings)))


def warn(notes: Sequence[Note]) -> None:
    """Raise the warnings at the line of the user's call."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, "decrement.api"):
        depth, frame = depth + 1, frame.f_back
    for note in notes:
        if note.warning:
            warnings.warn(note.text, TableWarning, stacklevel=depth)
