"""The public functions' keywords and help. Their work is done in `flows`.

A new key of the study needs a keyword and an entry in the docstring of its function, and no more.
"""

# With this, help() shows a keyword's type by its short name.
from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, ParamSpec, Protocol, TypeAlias, TypeVar, get_args, get_type_hints

import pandas as pd
import xarray as xr

from decrement.config.estimate import Method, Timing
from decrement.config.forecast import ForecastModel
from decrement.config.graduate import LawName
from decrement.config.grid import Grid
from decrement.config.input import Columns
from decrement.config.life_table import Sex
from decrement.config.standard import PopulationName
from decrement.config.time import Time
from decrement.errors import Refusal, listing, suggest
from decrement.flows import runner
from decrement.flows.notebook import Keys, apply_stage, review_table, tabulate_data, warn
from decrement.transforms.estimate import STAGE as ESTIMATE
from decrement.transforms.forecast import STAGE as FORECAST
from decrement.transforms.graduate import STAGE as GRADUATE
from decrement.transforms.life_table import STAGE as LIFE_TABLE
from decrement.transforms.standard import STAGE as STANDARD
from decrement.transforms.stationary import STAGE as STATIONARY
from decrement.transforms.values import STAGE as VALUES


class ArrowFrame(Protocol):
    """An Arrow table, a Polars frame, or another that exports an Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Part: TypeAlias = pd.DataFrame | ArrowFrame | xr.Dataset | str | os.PathLike[str]
Data: TypeAlias = Part | Sequence[Part]
Texts = str | int | Sequence[str | int]
_P = ParamSpec("_P")
_R = TypeVar("_R")


def _public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Refuse a wrong or missing keyword as a study's key is refused, in place of a `TypeError`."""
    parameters = inspect.signature(function).parameters
    known = [name for name, each in parameters.items() if each.kind != each.POSITIONAL_ONLY]
    required = [
        name
        for name, each in parameters.items()
        if each.kind == each.KEYWORD_ONLY and each.default is each.empty
    ]

    @functools.wraps(function)
    def call(*arguments: _P.args, **keys: _P.kwargs) -> _R:
        for key in (key for key in keys if key not in known):
            mend = _mend_for_keyword(key, known)
            raise Refusal(f'decrement.{function.__name__} has no keyword "{key}". {mend}')
        for key in (key for key in required if key not in keys):
            choices = get_args(get_type_hints(function)[key])
            mend = f"Set it to one of {listing(choices)}." if choices else "Add it."
            raise Refusal(f'decrement.{function.__name__} needs the keyword "{key}". {mend}')
        return function(*arguments, **keys)

    return call


def _mend_for_keyword(key: str, known: list[str]) -> str:
    sections = {"time": Time.model_fields, "grid": Grid.model_fields}
    if "columns" in known:
        sections["columns"] = Columns.model_fields
    for name, fields in sections.items():
        if key in fields:
            return f'It belongs in tabulate, as {name}={{"{key}": ...}}.'
    return suggest(key, known)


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
        A study file, its folder, or a dict with the same keys (docs/reference/study.md).
    out
        The folder for checkpoints and releases; by default ``out`` beside the study.
    direct
        Run without Prefect. The release is the same, and no server has to start.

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
    OSError
        If a scheduler, server or store does not answer, or a file changes while it is read.

    Examples
    --------
    >>> _ = Path("deaths.csv").write_text("age,events,exposure\\n60,10,1000\\n")
    >>> study = {"input": {"path": "deaths.csv", "kind": "exposures"}}
    >>> (decrement.run(study, "out", direct=True) / "table.nc").exists()
    True
    """
    outcome = runner.run(study, out, direct=direct)
    warn(outcome.notes)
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
    derived: Mapping[str, Keys] | None = None,
    lives: Keys | None = None,
    terminations: Keys | None = None,
    timing: Mapping[str, Timing] | None = None,
    temporary: str | None = None,
    standard: Data | Keys | None = None,
    compute: Keys | None = None,
    on_bad_row: Literal["refuse", "set-aside"] = "refuse",
    unstated_age: Literal["set-aside", "spread"] = "set-aside",
    labels: Mapping[str, str | int] | None = None,
    only: Mapping[str, Texts] | None = None,
    leave_out: Mapping[str, Texts] | None = None,
    rename: Mapping[str, Mapping[str, str | int]] | None = None,
    per: float | None = None,
    zero_marks: Texts = (),
    population_at: Literal["start", "end"] | None = None,
    row_is_event: bool | None = None,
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

    This is the first stage. It gives events and exposure (person-years), for `estimate`. Messages
    name keys as a study file does: "under [grid]" means in ``grid=``, and "under [input.columns]"
    in ``columns=``.

    Parameters
    ----------
    data
        A pandas, Arrow or Polars frame, a Dataset, a path or glob, or a list of them. A table
        that is put on a new grid keeps its time scale.
    kind
        What a row is. ``"records"``: one life's spell of observation. The other kinds are cells
        with an ``age``. ``"exposures"`` have ``events`` and ``exposure``; ``"movements"`` have
        ``events``, ``at_start``, ``entries`` and ``exits``; ``"probabilities"`` have
        ``q_independent``, ``q_dependent`` or ``rate``.
    columns
        The column for each role, as in ``{"exit": "left", "group": ["sex"]}``. A role that is
        not listed is looked for under its own name. Records need a ``status``, and enough of
        ``birth``, ``entry``, ``exit`` (dates or decimal years), ``entry_age``, ``exit_age`` and
        ``followup`` to fix the spell and the age. They may have an ``id``, a ``count`` and an
        ``amount``; list ``issue`` if duration starts before entry. Cells may have ``calendar`` and
        ``cause``. ``group`` lists every column to break the figures down by. The other roles are
        in docs/reference/study.md.
    censored
        Status codes for leaving with no event. A blank status is always censored.
    causes
        Each cause with its codes, as in ``{"cancer": ["C"], "other": "*"}``, where ``"*"`` is all
        the others. By default each code that is not censored is a cause.
    time
        The window and the clock. ``start`` and ``end`` cut the spells. With ``"scale":
        "duration"``, the dimension ``age`` counts the time since issue or entry, in years or by
        ``"step": "month"`` or ``"quarter"``. ``followup_unit`` may be ``"days"`` or ``"months"``.
        The other keys are ``age_basis``, ``age_changes``, ``year``, ``exit_day``,
        ``select_period`` and ``extracted`` (docs/records.md).
    grid
        The classes, which by default are single years. ``age`` lists lower edges, of durations
        too, and ``open_age`` starts an open class. ``calendar`` lists the edges of periods, or is
        ``"pooled"``. ``add_totals`` lists group columns to sum over, and ``rolling`` is the length
        of overlapping periods.
    episodes
        Events that recur, as in ``{"path": frame, "cause": "sickness"}``. The frame has ``id``,
        ``start`` and perhaps ``end``.
    timing
        Causes that act on anniversaries, as in ``{"lapse": "end"}``: at the ``"start"`` or the
        ``"end"`` of the year, or ``"start-and-during"`` or ``"during-and-end"``. Records then have
        the lives at risk counted on each anniversary. `estimate` remembers it.
    derived
        New columns, as in ``{"band": {"from": "amount", "edges": [0, 1e5]}}``.
    lives
        With the role ``life``, how its policies count once, as in ``{"ended_by": ["death"]}``.
    terminations
        Exits that are held apart, as in ``{"path": claims, "keep": "earliest"}``. The frame has
        ``id``, ``exit`` and ``status``.
    temporary
        Cells: the cause from which lives return. `estimate` remembers it.
    standard
        A standard table, or the keywords of `compare_with_standard` as in ``{"table": frame, "by":
        ["duration"]}``, to make that comparison here. For records this is the exact way, since it
        follows each life's age, duration and year. By duration it adds ``relative_survival``.
    compute
        Where records are tabulated, as in ``{"workers": 4}``.
    on_bad_row
        Refuse bad rows, or leave them out with a warning.
    unstated_age
        Cells: leave out events of unstated age, or spread them over the ages.
    labels
        Cells: labels that have no column, as in ``{"sex": "male"}``.
    only, leave_out
        The rows to read or to skip, as in ``{"geo": ["DK", "SE"]}``.
    rename
        New labels for old ones, by role or column, as in ``{"age": {"Infants": "0"}}``.
    per
        Cells: what rates and probabilities are divided by, such as 1000.
    zero_marks
        What a table of cells writes for a figure of 0, such as ``["-"]``.
    population_at
        Cells: the exposures are head counts at this end of each year.
    row_is_event
        Cells: each row is one event. It is usually a key of one of `tables`.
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
        ``events`` and ``exposure``, or what else the input gives, in memory. Each group column is
        a coordinate along ``group``. The counts of rows and events are in the attributes.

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
    return tabulate_data(data, _given(tabulate, locals()))


@_public
def estimate(
    table: xr.Dataset,
    /,
    *,
    method: Method | None = None,
    compare: Sequence[Method] = (),
    assumption: Literal["constant-force", "uniform-single", "uniform-multiple"] = "constant-force",
    conversion: Literal["constant-force", "uniform", "at-start"] = "constant-force",
    timing: Mapping[str, Timing] | None = None,
    temporary: str | None = None,
    mean_duration: float | None = None,
) -> xr.Dataset:
    """Add crude rates with their intervals, and one-year probabilities.

    Parameters
    ----------
    table
        A table from `tabulate`.
    method
        The estimator of ``q_independent``, the chance of leaving within a year if no other cause
        acted. The default, ``"DEG"``, takes it from events over exact exposure; for movements the
        default is ``"DMG"``. ``"DEA"`` and ``"DMA"`` use initial exposure. The others are
        ``"nearest"``, ``"DMG-uniform"``, ``"DMG-exact"``, ``"wittstein"`` and
        ``"balducci-linear"`` (docs/choosing-a-method.md).
    compare
        Methods to set side by side in ``q_compared``.
    assumption
        How the causes share a year, which links independent and dependent probabilities.
    conversion
        How a rate S becomes a probability: ``1 - exp(-S)``, ``S / (1 + S/2)`` or ``S / (1 + S)``.
    timing
        Causes that act at the start or the end of the year, as in ``{"lapse": "end"}``; by default
        those given to `tabulate`, which is the place for it if the input is records.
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
    return apply_stage(ESTIMATE, table, _given(estimate, locals()))


@_public
def graduate(
    table: xr.Dataset,
    /,
    *,
    method: Literal["whittaker", "whittaker-2d", "standard", "best", "none", LawName] = "whittaker",
    select_method: Literal["whittaker", "standard", "best", "none", LawName] | None = None,
    standard: Data | Keys | None = None,
    basis: str | None = None,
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
    keep_spikes: bool = True,
    causes: Mapping[str, Keys] | None = None,
    compare_groups: Sequence[tuple[str, str]] | None = None,
) -> xr.Dataset:
    """Add smooth rates and probabilities, and the tests of their fit.

    Parameters
    ----------
    table
        A table from `estimate`.
    method
        Whittaker-Henderson along age, or over age and calendar; a smooth ratio to `standard`; a
        law; or the best of `laws`. The laws are ``"exponential"``, ``"gompertz"``, ``"makeham"``,
        ``"de-moivre"``, ``"achard"``, ``"quadratic"``, ``"kannisto"``, ``"weibull"``, ``"siler"``
        and ``"heligman-pollard"``.
    select_method
        The method for a select table; by default a Whittaker surface, or the ratio to `standard`.
    standard, basis
        The standard table, or a dict of the keywords of `compare_with_standard`; and which of its
        ``bases`` to take.
    ages
        The first and last age to fit. Other ages keep their crude rates.
    extrapolate_to
        Carry the graduation on to this age, adding ages if the table ends sooner.
    order, calendar_order, duration_order
        Order of the differences along age, calendar time and a select table's duration.
    smoothing, calendar_smoothing, duration_smoothing
        Weight of those differences; by default chosen from the data.
    laws
        The laws among which ``method="best"`` picks by Akaike's information criterion.
    old_age_law, old_age_from, old_age_fit_from
        A law for the oldest ages, the age at which it takes over, and the first age that it is
        fitted on, by default 15 years lower.
    min_events
        A curve with fewer events is not fitted.
    widen_intervals
        Widen the intervals where events scatter more than Poisson counts do.
    keep_spikes
        Keep the first year of life, and the spikes of a cause with timing, off the curve.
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
    return apply_stage(GRADUATE, table, _given(graduate, locals()))


@_public
def compare_with_standard(
    experience: xr.Dataset,
    /,
    *,
    table: Data | Keys | None = None,
    own_total: Texts = (),
    factor: float | Data | Keys | None = None,
    improvement: float | Data | Keys | None = None,
    base_year: int | None = None,
    exposure: Literal["central", "initial"] = "central",
    population: PopulationName | Data | Keys | None = None,
    ages: tuple[int, int] | None = None,
    causes: Texts | None = None,
    groups: Mapping[str, str] | None = None,
    year: int | None = None,
    by: Sequence[Texts] | None = None,
    factors: Texts = (),
    age_band: int = 5,
    credibility_probability: float = 0.9,
    credibility_tolerance: float = 0.05,
    bases: Mapping[str, Keys] | None = None,
) -> xr.Dataset:
    """Add expected events, actual over expected, and age-standardised rates.

    Actual over expected is ``smr``, the standardised mortality ratio.

    Parameters
    ----------
    experience
        A table from `estimate` or `graduate`. Only its cells are used; to follow each life of
        some records, give these keywords to `tabulate` as ``standard``.
    table
        The standard: anything that `tabulate` takes, with ``age`` and either ``rate``,
        ``q_independent``, or ``events`` and ``exposure``. It may also have ``calendar``, ``cause``
        and ``group``. To name or relabel its columns, give a dict such as ``{"path": frame,
        "columns": {"group": "sex"}, "rename": {"age": {99: "99+"}}}``.
    own_total
        In place of `table`: the group columns over which the table's own rates are summed. If it
        has those totals as groups, each group's differences from its total are given too.
    factor
        What the standard's figures are multiplied by: a number, or a table with ``factor``.
    improvement, base_year
        The share by which they fall each year after this one: a number, or a table.
    exposure
        With ``"initial"``, expect ``q`` times an exposure in which events run on to the year's end.
    population
        The standard population, with ``age`` and ``population``, given likewise; or
        ``"esp-2013"``, ``"who-2000"``, ``"us-2000"`` or ``"segi"``.
    ages
        The first and last age to compare or standardise.
    causes
        The causes to compare. If the standard has none, their sum is set against it.
    groups
        The standard's label for each that differs, as in ``{"F": "female"}``.
    year
        Use this year of the standard for every period.
    by
        The breakdowns, by group columns, ``"age"``, ``"duration"`` and ``"calendar"``, as in
        ``["age", ["sex", "calendar"]]``.
    factors
        Group columns and clocks for a Poisson regression, which gives ``relativity``.
    age_band
        Width in years of the bands in a breakdown by age.
    credibility_probability, credibility_tolerance
        Full credibility is this chance of lying within this relative error of the truth.
    bases
        Several standards by name, each a dict of these keywords.

    Returns
    -------
    xarray.Dataset
        Given a standard, the table with ``expected_events`` by cell, and ``smr`` with its limits
        along ``segment``: ``"all"``, then each breakdown, which ``segment_by`` names. Given a
        `population`, the table with ``rate_standardised``.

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
    return apply_stage(STANDARD, experience, _given(compare_with_standard, locals()))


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
    """Add life tables, survival and cumulative incidence, from graduated rates where there are any.

    Parameters
    ----------
    table
        A table from `estimate` or a later stage. Its last class is taken as open.
    rules
        How rates become probabilities. A given ``ax`` takes precedence.
    radix
        ``lx`` at the first age.
    sex
        For ``"hmd"``, where the labels do not tell: ``"female"``, ``"male"`` or ``"both"``, for all
        groups or for each label.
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
        The table with ``nqx``, ``lx``, ``ex`` (life expectancy) and the other columns, for each
        period and group. ``survival`` and ``cumulative_incidence`` are at the end of each class.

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
    return apply_stage(LIFE_TABLE, table, _given(life_table, locals()))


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
        ``{"path": frame, "columns": {"rate": "births"}}`` to name its columns.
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
        The table with ``stationary_share`` and ``birth_rate``; given fertility, also the net
        reproduction rate ``nrr``, ``growth_rate`` and their kin.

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
    return apply_stage(STATIONARY, table, _given(stationary, locals()))


@_public
def forecast(
    table: xr.Dataset,
    /,
    *,
    model: ForecastModel = "lee-carter",
    ages: tuple[int, int] | None = None,
    horizon: int = 30,
    skip_years: Sequence[int] = (),
    backtest: int | None = None,
    improvement: float | Data | Keys | None = None,
    base_year: int | None = None,
    groups: Mapping[str, str] | None = None,
) -> xr.Dataset:
    """Forecast the rates of each cause and group, and life expectancy along them.

    Parameters
    ----------
    table
        A table by single calendar years, from `estimate` or a later stage.
    model
        ``"lee-carter"``, ``"cbd"`` (Cairns-Blake-Dowd) or ``"apc"`` (age-period-cohort), each
        fitted by Poisson likelihood; or ``"scale"``, which applies `improvement` to the last
        year's rates.
    ages
        The first and last age to forecast; by default all.
    horizon
        How many years after the table's last to forecast.
    skip_years
        Years to leave out of the fit.
    backtest
        Also fit without this many of the last years, and score the forecast of them.
    improvement
        For ``"scale"``: the share by which rates fall each year, or a table with ``age`` and
        ``improvement``, as `compare_with_standard` takes it.
    base_year
        For ``"scale"``: the year whose rates are carried forward, by default the last. A table
        with pooled periods or no years needs it.
    groups
        For ``"scale"``: the scale's label for each of the table's that differs.

    Returns
    -------
    xarray.Dataset
        The table with ``forecast_rate``, ``forecast_ex`` and ``forecast_cohort_ex`` along
        ``forecast_year``, and the observed ``improvement``. A fitted model also gives their 95%
        limits, its parameters and its residuals.

    Notes
    -----
    The period terms follow a random walk with drift (docs/methods/forecasts.md).

    Examples
    --------
    >>> cells = pd.DataFrame({"age": 70, "calendar": range(2010, 2020), "exposure": 1e5})
    >>> cells["events"] = 2000 * 0.98 ** (cells.calendar - 2019)
    >>> crude = decrement.estimate(decrement.tabulate(cells, kind="exposures"))
    >>> decrement.forecast(crude, horizon=2).forecast_rate.values.ravel().round(6).tolist()
    [0.0196, 0.019208]
    """
    return apply_stage(FORECAST, table, _given(forecast, locals()))


@_public
def present_values(
    table: xr.Dataset,
    /,
    *,
    interest: float,
    payments_per_year: int = 1,
    term: int | None = None,
    deferred: int = 0,
    cohort: bool = False,
    standard: Data | Keys | None = None,
) -> xr.Dataset:
    """Add the present values of an annuity, and of an insurance against each cause.

    Parameters
    ----------
    table
        A table from `estimate` or a later stage. Without life tables, it is valued on the default
        ones.
    interest
        The effective yearly rate, such as 0.05.
    payments_per_year
        In how many equal parts the annuity of 1 a year is paid, each in advance.
    term
        For how many years payments and cover last once they have begun; by default for life.
    deferred
        How many years pass before they begin.
    cohort
        Follow each life through the later years and along the table's `forecast`.
    standard
        A standard table, or a dict of the keywords of `compare_with_standard`, to give the values
        on it too.

    Returns
    -------
    xarray.Dataset
        The table with ``annuity_due`` and ``insurance``, also by amounts and in the select period.
        Given a standard, also ``annuity_due_standard`` and ``annuity_ratio``.

    Notes
    -----
    The annuity is the sum of ``v**k * l(x + k) / l(x)``, with survival linear between whole ages.
    An insurance pays at the end of the year of leaving (docs/methods/values.md).

    Examples
    --------
    >>> q = pd.DataFrame({"age": [98, 99], "q_independent": [0.5, 1]})
    >>> given = decrement.estimate(decrement.tabulate(q, kind="probabilities"))
    >>> decrement.present_values(given, interest=0.25).annuity_due.squeeze().values
    array([1.4, 1. ])
    """
    return apply_stage(VALUES, table, _given(present_values, locals()))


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
    return review_table(table)


def _given(function: Callable[..., Any], arguments: Keys) -> dict[str, Any]:
    """The keywords that are not at their defaults, since the schema may tell the two apart."""
    return {
        name: value
        for name, each in inspect.signature(function).parameters.items()
        if each.kind == each.KEYWORD_ONLY
        and not (type(value := arguments[name]) is type(each.default) and value == each.default)
    }
