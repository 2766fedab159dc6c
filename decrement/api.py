"""A run, and each of its stages, as functions for use from Python.

A new key of the study needs a keyword and an entry in the docstring of its function, and no more.
"""

import functools
import inspect
import json
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, ParamSpec, Protocol, TypeAlias, TypeVar

import pandas as pd
import xarray as xr

from decrement.config.estimate import Estimate, Method
from decrement.config.graduate import LawName
from decrement.config.grid import Grid
from decrement.config.input import Input
from decrement.config.life_table import Sex
from decrement.config.loading import parse_study
from decrement.config.section import Section
from decrement.config.study import Study
from decrement.config.time import Time
from decrement.datasets import canonical as reshaped
from decrement.datasets.flags import Flag, flag_warnings
from decrement.datasets.reconciliation import Note, Reconciliation
from decrement.datasets.table import (
    ASSUMPTIONS,
    INPUT_KIND,
    TEMPORARY_CAUSE,
    TIME_SCALE,
    assumptions_of,
    chunked_if_large,
    kind_of,
    with_assumptions,
)
from decrement.datasets.upgrading import restored, upgraded
from decrement.errors import Refusal, TableWarning, suggest
from decrement.flows import runner
from decrement.flows.compute import Workspace
from decrement.flows.stages import STAGES, VARIABLES, files_of, run_stage
from decrement.transforms.estimate import STAGE as ESTIMATE
from decrement.transforms.graduate import STAGE as GRADUATE
from decrement.transforms.life_table import STAGE as LIFE_TABLE
from decrement.transforms.rates import (
    graduated_probabilities,
    probabilities_from_rates,
    total_probability,
)
from decrement.transforms.stage import Stage
from decrement.transforms.standard import STAGE as STANDARD
from decrement.transforms.stationary import STAGE as STATIONARY
from decrement.transforms.tabulate import STAGE as TABULATE


class ArrowFrame(Protocol):
    """An Arrow table, a Polars frame, or another that exports an Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Part: TypeAlias = pd.DataFrame | ArrowFrame | xr.Dataset | str | os.PathLike[str]
Data: TypeAlias = Part | Sequence[Part]
Keys = Mapping[str, Any]
Texts = str | int | Sequence[str | int]
_P = ParamSpec("_P")
_R = TypeVar("_R")

# The attributes in which a table keeps each stage's keys, and the stages yet to be reviewed.
_SETTINGS = "stage_settings"
_UNREVIEWED = "unreviewed"
_COVARIANCE = "rate_graduated_covariance"


def _public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Refuse a wrong or missing keyword as a study's key is refused, in place of a `TypeError`."""
    parameters = inspect.signature(function).parameters
    known = [name for name, each in parameters.items() if each.kind != each.POSITIONAL_ONLY]

    @functools.wraps(function)
    def call(*arguments: _P.args, **keys: _P.kwargs) -> _R:
        for key in (key for key in keys if key not in known):
            mend = suggest(key, known)
            for name, section in (("time", Time), ("grid", Grid)):
                if key in section.model_fields:
                    mend = f'It belongs in tabulate, as {name}={{"{key}": ...}}.'
            raise Refusal(f'decrement.{function.__name__} has no keyword "{key}". {mend}')
        if "kind" in known and "kind" not in keys:
            parse_study({"input": {}}, Path.cwd())
        return function(*arguments, **keys)

    return call


@_public
def run(
    study: str | os.PathLike[str] | Keys,
    out: str | os.PathLike[str] | None = None,
    *,
    direct: bool = False,
) -> Path:
    """Run a study, and give the path of the release that it publishes.

    Parameters
    ----------
    study
        A study file, its folder, or a dict with the same keys.
    out
        The folder for checkpoints and releases; by default ``out`` beside the study.
    direct
        Run without Prefect.

    Returns
    -------
    pathlib.Path
        The release's folder, for `open_release`.

    Raises
    ------
    Refusal
        If the study or its input is bad.
    Held
        If the release fails a gate.

    Examples
    --------
    >>> _ = Path("deaths.csv").write_text("age,events,exposure\\n60,10,1000\\n")
    >>> study = {"input": {"path": "deaths.csv", "kind": "exposures"}}
    >>> (decrement.run(study, "out", direct=True) / "table.nc").exists()
    True
    """
    outcome = runner.run(study, out, direct=direct)
    _warn(outcome.notes)
    return outcome.release


@_public
def tabulate(
    data: Data,
    *,
    kind: Literal["records", "exposures", "movements", "probabilities"],
    columns: Mapping[str, Texts] | None = None,
    censored: Texts | None = None,
    causes: Mapping[str, Texts] | None = None,
    time: Keys | None = None,
    grid: Keys | None = None,
    episodes: Keys | None = None,
    temporary: str | None = None,
    compute: Keys | None = None,
    on_bad_row: Literal["refuse", "set-aside"] = "refuse",
    unstated_age: Literal["set-aside", "spread"] = "set-aside",
    labels: Mapping[str, str | int] | None = None,
    only: Mapping[str, Texts] | None = None,
    leave_out: Mapping[str, Texts] | None = None,
    per: float | None = None,
    tables: Sequence[Keys] = (),
    totals: Texts | None = None,
    bare_ages: Literal["single-years", "lower-edges"] | None = None,
    absent: Literal["not-reported", "zero"] = "not-reported",
    member: Texts | None = None,
    sheet: Texts | None = None,
    range: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    title_rows: int | None = None,
    footer_rows: int | None = None,
    column_names: Texts | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["day-first", "month-first", "year-first"] | None = None,
    two_digit_years_until: int | None = None,
    date_numbers: Literal["years", "excel", "excel-1904", "sas", "r"] | None = None,
) -> xr.Dataset:
    """Put records or cells on a grid of age, calendar time, cause and group.

    Parameters
    ----------
    data
        A pandas, Arrow or Polars frame, a Dataset, a path or glob, or a list of them. A table
        that is put on a new grid keeps its time scale.
    kind
        What a row is: a spell, a cell, a year of age, or a cell of a published table.
    columns
        The column for each role, as in ``{"exit": "left", "group": ["sex"]}``. A role that is
        not listed is looked for under its own name.
    censored
        Status codes for leaving with no event.
    causes
        Each cause with its codes. By default each code that is not censored is a cause.
    time
        The window and the clock, as in ``{"start": 2015.0, "scale": "duration"}``.
    grid
        The classes, as in ``{"age": [0, 1, 5], "calendar": "pooled"}``.
    episodes
        Events that recur, as in ``{"path": frame, "cause": "sickness"}``.
    temporary
        Cells: the cause from which lives return. `estimate` remembers it.
    compute
        Where records are tabulated, as in ``{"workers": 4}``.
    on_bad_row
        Refuse bad rows, or leave them out with a warning.
    unstated_age
        Cells: leave out events of unstated age, or spread them over the ages.
    labels
        Cells: labels that have no column, as in ``{"sex": "male"}``.
    only, leave_out
        Cells: the rows to read or to skip, as in ``{"geo": ["DK", "SE"]}``.
    per
        Cells: what rates and probabilities are divided by, such as 1000.
    tables
        Cells: the keys of each of several parts that are laid out differently.
    totals
        Cells: the labels that mark totals, in place of "Total" and the like.
    bare_ages
        Cells: what an age written as one number is.
    absent
        Cells: what a cell with no row is.
    member, sheet, range
        The files of a zip archive, the sheets of a workbook, and a sheet's cells (``"B6:U132"``).
    encoding, separator, title_rows, footer_rows, decimal
        How a text file is written. Each is detected if it is left out.
    column_names
        Names for the columns of a file that has no header.
    date_order, two_digit_years_until, date_numbers
        How to read 05/10/1960, the last year that two digits stand for, and what a plain number
        in a column of times counts.

    Returns
    -------
    xarray.Dataset
        ``events`` and ``exposure``, or what else the input gives, in memory. The counts of rows
        and events are in its attributes.

    Notes
    -----
    Each spell is cut exactly at birthdays and new years, on the Lexis plane (docs/records.md).

    Examples
    --------
    >>> lives = pd.DataFrame({"entry_age": 60, "exit_age": [60.5, 62], "status": ["D", "alive"]})
    >>> table = decrement.tabulate(lives, kind="records", censored="alive")
    >>> table.exposure.squeeze().values
    array([1.5, 1. ])
    """
    keys = _given(tabulate, locals())
    sections = {key: keys.pop(key) for key in [*keys] if key not in Input.model_fields}
    sections["estimate"] = {"temporary": sections.pop("temporary", None) or None}
    if isinstance(data, xr.Dataset) and (scale := restored(data).attrs.get(TIME_SCALE)):
        sections["time"] = {"scale": scale} | dict(time or {})
    study = parse_study(sections | {"input": keys | {"path": data}}, Path.cwd())
    settings = study.tabulation()
    with TemporaryDirectory() as scratch:
        workspace = Workspace(Path(scratch), study.compute)
        table, found = run_stage(TABULATE, settings, None, files_of(settings), workspace)
        table = with_assumptions(table.compute(), study.estimate).assign_attrs(vars(found.counts))
    aside = [
        Note(TABULATE.name, f"Set aside, from line {rows.runs[0][0]}: {rows.reason}.", True)
        for rows in found.set_aside
    ]
    return _noted(reshaped.with_axes_stated(table), [*aside, *found.notes, *flag_warnings(table)])


@_public
def estimate(
    table: xr.Dataset,
    /,
    *,
    method: Method | None = None,
    compare: Sequence[Method] = (),
    assumption: Literal["constant-force", "uniform-single", "uniform-multiple"] = "constant-force",
    conversion: Literal["constant-force", "uniform", "at-start"] = "constant-force",
    timing: Mapping[str, Literal["start", "end"]] | None = None,
    temporary: str | None = None,
    mean_duration: float | None = None,
) -> xr.Dataset:
    """Add crude rates with their intervals, and one-year probabilities.

    Parameters
    ----------
    table
        A table from `tabulate`.
    method
        The estimator of ``q_independent``; by default ``"DEG"``, or ``"DMG"`` for movements.
    compare
        Methods to set side by side in ``q_compared``.
    assumption
        How the causes share a year, which links independent and dependent probabilities.
    conversion
        How a rate S becomes a probability: ``1 - exp(-S)``, ``S / (1 + S/2)`` or ``S / (1 + S)``.
    timing
        Causes that act only at the start or the end of the year, as in ``{"lapse": "end"}``.
    temporary
        The cause from which lives return; by default the one given to `tabulate`.
    mean_duration
        Mean years away in a spell of that cause, if the table has no ``time_away``.

    Returns
    -------
    xarray.Dataset
        The table with ``rate``, its 95% limits, ``q_independent``, ``q_dependent`` and ``q_total``.

    Notes
    -----
    The estimators are Gini's elimination quotients (Metron, 1935), and the limits are Garwood's
    exact Poisson ones (docs/methods/quotients.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61], "events": [10, 20], "exposure": 1000})
    >>> decrement.estimate(decrement.tabulate(cells, kind="exposures")).rate.squeeze().values
    array([0.01, 0.02])
    """
    return _apply(ESTIMATE, table, _given(estimate, locals()))


@_public
def graduate(
    table: xr.Dataset,
    /,
    *,
    method: Literal["whittaker", "whittaker-2d", "best", "none", LawName] = "whittaker",
    ages: tuple[int, int] | None = None,
    extrapolate_to: int | None = None,
    order: int = 2,
    smoothing: float | None = None,
    calendar_order: int = 2,
    calendar_smoothing: float | None = None,
    duration_order: int = 2,
    duration_smoothing: float | None = None,
    laws: Sequence[LawName] = ("gompertz", "makeham", "weibull"),
    old_age_law: Literal["none", LawName] = "none",
    old_age_from: int = 95,
    old_age_fit_from: int | None = None,
    min_events: float = 5,
    widen_intervals: bool = False,
    causes: Mapping[str, Keys] | None = None,
    compare_groups: Sequence[tuple[str, str]] | None = None,
) -> xr.Dataset:
    """Add smooth rates and probabilities, and the tests of their fit.

    Parameters
    ----------
    table
        A table from `estimate`.
    method
        Whittaker-Henderson along age, or over age and calendar; a law; or the best of `laws`.
    ages
        The first and last age to fit. Other ages keep their crude rates.
    extrapolate_to
        Carry the graduation on to this age, adding ages if the table ends sooner.
    order, calendar_order, duration_order
        Order of the differences along age, calendar time and a select table's duration.
    smoothing, calendar_smoothing, duration_smoothing
        Weight of those differences; by default chosen from the data.
    laws
        The laws among which ``method="best"`` picks by AIC.
    old_age_law, old_age_from, old_age_fit_from
        A law for the oldest ages, the age at which it takes over, and the first age that it is
        fitted on, by default 15 years lower.
    min_events
        A curve with fewer events is not fitted.
    widen_intervals
        Widen the intervals where events scatter more than Poisson counts do.
    causes
        Keywords of their own for some causes, as in ``{"lapse": {"method": "none"}}``.
    compare_groups
        Pairs of groups to test for whether one table serves both.

    Returns
    -------
    xarray.Dataset
        The table with ``rate_graduated``, its limits and probabilities, and ``test_p``.

    Notes
    -----
    Both laws and smoothing are fitted by Poisson likelihood, the latter after Biessy, "Revisiting
    Whittaker-Henderson smoothing" (docs/methods/graduation.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61, 62], "events": [10, 20, 40], "exposure": 1000})
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> table = decrement.graduate(crude, method="gompertz", extrapolate_to=63)
    >>> table.rate_graduated.squeeze().values.round(3)
    array([0.01, 0.02, 0.04, 0.08])
    """
    return _apply(GRADUATE, table, _given(graduate, locals()))


@_public
def compare_with_standard(
    experience: xr.Dataset,
    /,
    *,
    table: Data | Keys | None = None,
    population: Data | Keys | None = None,
    ages: tuple[int, int] | None = None,
    causes: Texts | None = None,
    groups: Mapping[str, str] | None = None,
    year: int | None = None,
    by: Sequence[Texts] | None = None,
    age_band: int = 5,
    credibility_probability: float = 0.9,
    credibility_tolerance: float = 0.05,
) -> xr.Dataset:
    """Add expected events, actual over expected, and age-standardised rates.

    Parameters
    ----------
    experience
        A table from `estimate` or `graduate`.
    table
        The standard, with ``age`` and ``rate`` or ``q_independent``: anything that `tabulate`
        takes, or ``{"path": frame, "columns": {"rate": "mu"}}`` to name its columns.
    population
        The standard population, with ``age`` and ``population``, given likewise.
    ages
        The first and last age to compare or standardise.
    causes
        The causes to compare. If the standard has none, their sum is set against it.
    groups
        The standard's label for each that differs, as in ``{"F": "female"}``.
    year
        Use this year of the standard for every period.
    by
        The breakdowns, as in ``["age", ["sex", "calendar"]]``.
    age_band
        Width in years of the bands in a breakdown by age.
    credibility_probability, credibility_tolerance
        Full credibility is this chance of lying within this relative error of the truth.

    Returns
    -------
    xarray.Dataset
        The table with ``expected_events`` and ``smr``, or ``rate_standardised``, or both.

    Notes
    -----
    Limits are exact Poisson ones by lives, and Fay and Feuer's for amounts and standardised rates
    (docs/methods/standard-tables.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61], "events": [10, 20], "exposure": 1000})
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> standard = pd.DataFrame({"age": [60, 61], "rate": [0.02, 0.04]})
    >>> decrement.compare_with_standard(crude, table=standard).expected_events.squeeze().values
    array([20., 40.])
    """
    return _apply(STANDARD, experience, _given(compare_with_standard, locals()))


@_public
def life_table(
    table: xr.Dataset,
    /,
    *,
    rules: Literal["constant-force", "hmd", "chiang"] = "constant-force",
    radix: float = 100_000,
    sex: Sex | Mapping[str, Sex] | None = None,
    abridged: bool | Sequence[int] = False,
    cohorts: bool = False,
    gap: Keys | None = None,
    survivors: Keys | None = None,
) -> xr.Dataset:
    """Add a life table for each period and group, from graduated rates where there are any.

    Parameters
    ----------
    table
        A table from `estimate` or a later stage. Its last class is taken as open.
    rules
        How rates become probabilities. A given ``ax`` takes precedence.
    radix
        ``lx`` at the first age.
    sex
        For ``"hmd"``, where the labels do not tell: the sex of all groups, or of each label.
    abridged
        Also give wider classes: ``True`` for 0, 1, 5, 10..., or their lower edges.
    cohorts
        Also give a table for each cohort, along the diagonal of single ages and years.
    gap
        Split the gap in life expectancy from a group or year, as in ``{"group": "F"}``.
    survivors
        Follow some lives until none is left, as in ``{"lives": 1000, "age": 65}``.

    Returns
    -------
    xarray.Dataset
        The table with ``nqx``, ``lx``, ``ex`` and the other columns, also by cause.

    Notes
    -----
    The rules are a constant force in each class, the Human Mortality Database's Methods Protocol,
    version 6, or Chiang's method (docs/methods/life-tables.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61], "events": 50, "exposure": 1000})
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> decrement.life_table(crude).ex.squeeze().values
    array([20., 20.])
    """
    return _apply(LIFE_TABLE, table, _given(life_table, locals()))


@_public
def stationary(
    table: xr.Dataset,
    /,
    *,
    fertility: Data | Keys | None = None,
    female_share: float = 1 / 2.05,
    mortality_cuts: Sequence[int] = (),
    fertility_changes: Sequence[int] = (),
    population: Data | Keys | None = None,
    project_years: int | None = None,
    scheme: Keys | None = None,
) -> xr.Dataset:
    """Add the stationary population of each life table and, given fertility, the stable one.

    Parameters
    ----------
    table
        A table from `estimate` or a later stage. Without life tables, it gets the default ones.
    fertility
        Births per woman and year, with ``age`` and ``rate``: anything that `tabulate` takes, or
        ``{"path": frame, "columns": {"rate": "asfr"}}`` to name its columns.
    female_share
        The share of girls in those births.
    mortality_cuts, fertility_changes
        Changes in per cent, for each of which to give the change in the other that makes the
        population stationary.
    population
        The women to project, with ``age`` and ``population``; by default the table's own.
    project_years
        Project the population this many years; 100 if `population` is given.
    scheme
        A scheme of constant size, as in ``{"members": 1000, "entry_age": 25, "exit_age": 65}``.

    Returns
    -------
    xarray.Dataset
        The table with ``stationary_share`` and ``birth_rate``; given fertility, also ``nrr``,
        ``growth_rate`` and their kin.

    Notes
    -----
    The trade between mortality and fertility is from Zwinggi, "Zur Frage des Beharrungszustandes"
    (Metron, 1935; docs/methods/populations.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [0, 1], "events": 20, "exposure": 1000})
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> round(decrement.stationary(crude).birth_rate.item(), 6)
    0.02
    """
    keys = _given(stationary, locals())
    if project_years and population is None and "calendar_width" not in table:
        raise Refusal(
            "The table has lost its period, so its exposure gives no population to project. "
            "Leave out drop=True, pool years with grid= of tabulate, or give population."
        )
    return _apply(STATIONARY, table, keys)


@_public
def review(table: xr.Dataset) -> xr.Dataset:
    """Compute a lazy table, and give the warnings and findings that its stages had to put off.

    Parameters
    ----------
    table
        What a stage returned for a table of dask arrays.

    Returns
    -------
    xarray.Dataset
        The table in memory, with the findings in ``attrs["findings"]``.

    Examples
    --------
    >>> cells = pd.DataFrame({"age": [60, 61], "events": 1, "exposure": [10, 0]})
    >>> lazy = decrement.estimate(decrement.tabulate(cells, kind="exposures").chunk())
    >>> "Events with no exposure" in decrement.review(lazy).attrs["findings"]
    True
    """
    found = reshaped.canonical(table, VARIABLES)
    table = _reviewed(restored(found.table.compute()), [])
    return table.isel(dict.fromkeys(found.unlabelled, 0), drop=True)


def _given(function: Callable[..., Any], arguments: Keys) -> dict[str, Any]:
    """The keywords that are not at their defaults, since the schema may tell the two apart."""
    return {
        name: value
        for name, each in inspect.signature(function).parameters.items()
        if each.kind == each.KEYWORD_ONLY
        and not (type(value := arguments[name]) is type(each.default) and value == each.default)
    }


def _apply(stage: Stage, given: xr.Dataset, keys: dict[str, Any]) -> xr.Dataset:
    """Run a stage on whatever a user has made of a table."""
    found = reshaped.canonical(given, VARIABLES)
    table, lazy = restored(upgraded(found.table)), reshaped.is_lazy(given)
    _check_order(table, stage)
    with _refusing_missing_variables(stage):
        if stage is ESTIMATE:
            table, keys = _with_temporary(table, keys, found)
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
            _warn([Note(stage.name, text, warning=True)])
        waiting = [*table.attrs.get(_UNREVIEWED, "").splitlines(), stage.name]
        table = _noted(table.assign_attrs({_UNREVIEWED: "\n".join(waiting)}), [*notes, *read.notes])
        if not lazy:
            table = _reviewed(table.compute(), known)
    return reshaped.with_axes_stated(table, found.unlabelled)


def _settings(stage: Stage, keys: Keys) -> Section:
    section = stage.name.replace(" ", "_")
    # No later stage looks at [input], but a study must have one.
    study: Study = parse_study({"input": {"kind": "exposures"}, section: keys}, Path.cwd())
    return getattr(study, section)


def _run(stage: Stage, table: xr.Dataset, settings: Section) -> tuple[xr.Dataset, Reconciliation]:
    """The stage's result, which keeps its keys; of a side table, only that there was one."""
    before, workspace = (table, Reconciliation()), Workspace(Path())
    result, read = run_stage(stage, settings, before, files_of(settings), workspace)
    keys = settings.model_dump(mode="json", exclude_defaults=True, exclude=set(stage.side_tables))
    keys |= {key: key for key in stage.side_tables if getattr(settings, key) is not None}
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
        if _has_been_through(table, later):
            raise Refusal(
                f"The table has been through decrement.{later.function.__name__} already. "
                "Start from the table as it was before that."
            )


def _check_cut(table: xr.Dataset, stage: Stage, keys: Keys) -> None:
    """Refuse figures that reach into the ages or years which were cut from the table."""
    if stage is STANDARD and "table" in keys and reshaped.select_covers_more(table):
        raise Refusal(
            "Ages or years were cut from the table, but its select table still covers them all. "
            "Use ages= here, or time= of tabulate; or leave the select table out, with "
            'drop_dims(["entry_age", "duration"]).'
        )
    first, width = table["calendar"].values, table["calendar_width"].values
    methods = [each.get("method") for each in (keys, *_own_keys(stage, keys))]
    joins_years = "whittaker-2d" in methods or keys.keys() & {"cohorts", "survivors"}
    if joins_years and (first[1:] != (first + width)[:-1]).any():
        raise Refusal(
            "cohorts, survivors and whittaker-2d need every year, but some were dropped from the "
            "table. Keep an unbroken slice of calendar."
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
    for prefix, along in (("", "age"), ("select_", "entry_age")):
        if f"{prefix}rate_graduated" in table:
            rate, events, exposure = (
                table[prefix + name] for name in ("rate_graduated", "events", "exposure")
            )
            each = graduated_probabilities(rate, events, exposure, along, assumptions_of(table))
            names = (f"{prefix}q_{q}_graduated" for q in ("independent", "dependent", "total"))
            again = {name: q for name, q in zip(names, each, strict=True) if name in table}
            table = GRADUATE.adds.add_to(table, **again)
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
    _warn(notes)
    findings = [*table.attrs.get("findings", "").splitlines(), *(note.text for note in notes)]
    return table.assign_attrs(findings="\n".join(dict.fromkeys(findings)))


def _warn(notes: Sequence[Note]) -> None:
    """Raise the warnings at the line of the user's call."""
    depth, frame = 1, inspect.currentframe()
    while frame and frame.f_globals is globals():
        depth, frame = depth + 1, frame.f_back
    for note in notes:
        if note.warning:
            warnings.warn(note.text, TableWarning, stacklevel=depth)
