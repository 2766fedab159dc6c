"""The findings of the graduate stage, in plain words."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from decrement.config.graduate import Graduate
from decrement.datasets.flags import Flag, flagged
from decrement.datasets.labels import cell_name, number_ranges, value_range
from decrement.datasets.reconciliation import Note
from decrement.datasets.table import axis_name, scale_of
from decrement.errors import counted, listing
from decrement.models.graduation.curves import falls_after_ageing
from decrement.transforms.by_group import apply_lazily
from decrement.transforms.estimator import LIVES, USES, Use
from decrement.transforms.graduate.standard import dominant_groups

_finding = partial(Note, "graduate")
_warning = partial(_finding, warning=True)
_SIGNIFICANCE = 0.05
_MOST_NAMED = 3
_LARGE_RESIDUAL = 3
_MEANING = {
    "chi-square": "the events stray from the curve by more than chance allows",
    "signs": "the events lie on one side of the curve too often",
    "runs": "the events stay above or below the curve for long stretches",
    "cumulative deviation": "the curve is too high in one half of the ages, too low in the other",
    "serial correlation": "neighbouring ages err the same way, so the curve is too stiff",
}


def review_graduate(table: xr.Dataset, settings: Graduate) -> list[Note]:
    """What was fitted, how the tests went, and what the user might change."""
    reviews = (_fits, _spikes, _tests, _contagion, _infancy, _falling, _ranking, _kullback)
    more = (_select, _missing, _borrowed)
    return [note for review in (*reviews, *more) for note in review(table, settings)]


def _borrowed(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    if groups := dominant_groups(table, settings):
        yield _warning(
            f"Over half of the total's exposure is in {listing(groups)}, so the shape borrowed "
            "there is mostly its own crude one, and the limits are too narrow. For such groups "
            'method = "whittaker" is better.'
        )


def _fits(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    edf = table["graduation_edf"].values
    fitted = edf[np.isfinite(edf)]
    if not fitted.size:
        return
    keys = [settings.for_cause(str(cause)) for cause in table["cause"].values]
    methods = ", ".join(dict.fromkeys(each.method for each in keys if each.method != "none"))
    yield _finding(
        f"Graduated {counted(fitted.size, 'curve')} ({methods}), with "
        f"{value_range(fitted, ',.1f')} effective degrees of freedom"
        f"{' each' if fitted.size > 1 else ''}."
    )
    periods = table.sizes["calendar"]
    if any(each.method == "whittaker-2d" and periods <= each.calendar_order for each in keys):
        yield _warning(
            f"whittaker-2d cannot smooth across {counted(periods, 'period')}, so it smoothed along "
            "age alone. Use more periods under [grid], or a lower calendar_order."
        )


def _tests(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    for use in USES:
        if use.name("test_p") not in table:
            continue
        p_values, subject = table[use.name("test_p")].load(), _subject(use)
        if p_values.notnull().any():
            yield from _test_results(p_values, subject)
        elif table[use.name("graduation_edf")].notnull().any():
            yield _finding(f"The events are too few to give tests of {subject}.")


def _subject(use: Use) -> str:
    return "the " + "select " * use.select + "graduation" + " by amounts" * use.amount


def _test_results(p_values: xr.DataArray, subject: str) -> Iterator[Note]:
    made, failed = int(p_values.notnull().sum()), int((p_values < _SIGNIFICANCE).sum())
    finding = f"{failed or 'none'} failed at the {_SIGNIFICANCE:.0%} level"
    if failed:
        finding += f", where chance would fail about {made * _SIGNIFICANCE:,.1f}"
    yield _finding(f"Of {counted(made, 'test')} of {subject}, {finding}.")
    # So strict that a sound graduation is warned of in one run in twenty, however many curves.
    clear = p_values < _SIGNIFICANCE / made
    for test, meaning in _MEANING.items():
        if (where := clear.sel(test=test, drop=True)).any():
            text = f"The {test} test fails clearly for {_named(where)}: {meaning}."
            yield _warning(f"{text} Try another method, or narrower ages.")


def _contagion(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    p_values = table["test_p"].sel(test="chi-square", drop=True).load()
    scattered = p_values < _SIGNIFICANCE / max(1, int(p_values.notnull().sum()))
    if not scattered.any():
        return
    factors = 1 + table["contagion"].values[scattered.values]
    causes = table["cause"].values[scattered.any(["calendar", "group"]).values]
    if all(settings.for_cause(str(cause)).widen_intervals for cause in causes):
        advice = "The intervals are widened to match."
    else:
        advice = "If the curve has the right shape, widen_intervals = true allows for this."
    yield _finding(
        f"Events vary {value_range(factors, ',.1f')} times as much as Poisson counts for "
        f"{_named(scattered)}. {advice}"
    )


def _infancy(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    """The fall after age 0 is a step, which a smooth curve can only follow by being rough."""
    if scale_of(table) != "age" or table["age"][0] != 0 or table.sizes["age"] < 3:
        return
    residual = table["residual"].isel(age=[0, 1]).values
    missed = (residual[0] > 0) & (residual[0] - residual[1] > _LARGE_RESIDUAL)
    if missed.any():
        where = _named(table["graduation_edf"].copy(data=missed))
        yield _warning(
            f"The rate falls from age 0 more steeply than the curve for {where}. To keep the crude "
            f"rate at age 0 and smooth the rest, set ages = [1, {int(table['age'][-1])}]."
        )


def _spikes(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    for name, axis, noun in (
        ("spike", "age", axis_name(table)),
        ("select_spike", "duration", "select duration"),
    ):
        if name not in table:
            continue
        kept = (table[name] == 1).any(
            [dim for dim in table[name].dims if dim not in (axis, "cause")]
        )
        kept = kept.transpose("cause", axis).load()
        for cause, cells in zip(kept["cause"].values, kept.values, strict=True):
            if cells.any():
                whose = f' of "{cause}"' * (table.sizes["cause"] > 1)
                where = f"{noun} {number_ranges(table[axis].values[cells])}"
                yield _finding(
                    f"The rate{whose} stands out at {where}, and is kept off the curve there. "
                    "With keep_spikes = false it is smoothed."
                )


def _falling(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    """Rates by duration may well fall, so only those by age are judged."""
    if scale_of(table) != "age":
        return
    age = table["age"].values
    fitted = (table["exposure"] > 0) & (table["age_width"] < np.inf)
    keys = [settings.for_cause(str(cause)) for cause in table["cause"].values]
    last = xr.DataArray([each.ages[1] if each.ages else np.inf for each in keys], dims="cause")
    fitted = fitted & (table["age"] <= last)
    for use in (LIVES, Use(amount=True)):
        # An instant, such as retirement, need not go on rising.
        names = [use.name(stem, "_graduated") for stem in ("rate_during", "rate")]
        if (name := next((each for each in names if each in table), None)) is None:
            continue
        falls = apply_lazily(falls_after_ageing, table[name], fitted, takes=["age"], age=age) > 0
        if (falls := falls.transpose("calendar", "cause", "group").load()).any():
            yield _warning(
                f"Past the last age fitted, {_subject(use)} falls with age for {_named(falls)}, "
                "though the cause is one of old age. If the last ages are thin or under-reported, "
                'leave them out with ages under [graduate], or set old_age_law = "kannisto".'
            )
            return


def _ranking(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    if "law_aic" not in table:
        return
    aic = table["law_aic"].load()
    laws = [str(law) for law in aic["law"].values]
    ranked = aic.notnull().any("law")
    if int(ranked.sum()) > _MOST_NAMED + 1:
        wins = (table["law_rank"] == 1).sum(["calendar", "cause", "group"]).values
        counts = [f"{laws[at]} {wins[at]:,}" for at in np.argsort(-wins, kind="stable")]
        yield _finding(f"Curves for which each law is best by AIC: {', '.join(counts)}.")
        return
    for place in np.argwhere(ranked.values):
        scores = aic.values[tuple(place)]
        order = [at for at in np.argsort(scores, kind="stable") if np.isfinite(scores[at])]
        text = ", ".join(f"{laws[at]} {scores[at]:,.1f}" for at in order)
        tried = settings.for_cause(str(table["cause"].values[place[1]])).laws
        unfitted = [law for law in tried if laws.index(law) not in order]
        text += f"; no fit by {', '.join(unfitted)}" if unfitted else ""
        yield _finding(f"Laws by AIC for {cell_name(ranked, place)}, best first: {text}.")


def _kullback(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    if "kullback_p" not in table:
        return
    for pair in table["pair"].values[: 3 * _MOST_NAMED]:
        p_values = table["kullback_p"].sel(pair=pair, drop=True).load()
        made = int(p_values.notnull().sum())
        differ = p_values < _SIGNIFICANCE / max(1, made)
        if not made:
            finding = "the events are too few to say whether one table serves both"
        elif not differ.any():
            where = f" for {_named(p_values.notnull())}" if made < differ.size else ""
            finding = f"no clear difference in level{where}, so one table may serve both"
        else:
            where = f" for {_named(differ)}" if differ.size > 1 else ""
            finding = f"the levels differ{where}, so one table does not serve both"
        yield _finding(f"Kullback's test of {pair}: {finding}.")


def _select(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    """Select cells carry no flags, so their warnings are given here."""
    if "select_rate_graduated" not in table:
        return
    wanted = [settings.for_select(str(cause)).method != "none" for cause in table["cause"].values]
    given = table["select_rate_graduated"].notnull().load()
    missing = ~given.any("entry_age") & (table["select_exposure"] > 0).any("entry_age")
    missing = (missing & xr.DataArray(wanted, dims="cause")).load()
    if (missing == missing.any("duration")).all():
        missing = missing.any("duration")
    if missing.any():
        yield _warning(
            f"Graduated select rates are missing for {_named(missing)}: the events are too few to "
            "fit or to publish, or the fit did not converge. Use fewer groups or causes."
        )
    if unseen := int((given.any("cause") & ~(table["select_exposure"] > 0)).sum()):
        cells = counted(unseen, "select cell")
        yield _finding(f"The graduation fills in {cells} where nobody was exposed.")


def _missing(table: xr.Dataset, settings: Graduate) -> Iterator[Note]:
    """The curves that are missing with no flag to say so."""
    for use, along in ((Use(amount=True), "age"), (Use(select=True, amount=True), "entry_age")):
        if use.name("rate", "_graduated") in table:
            lives, amounts = (
                table[each.name("rate", "_graduated")].notnull().any(along)
                for each in (Use(select=use.select), use)
            )
            if (missing := (lives & ~amounts).load()).any():
                yield _warning(
                    f"There are no rates from {_subject(use)} for {_named(missing)}: too few ages "
                    "have amounts that left, or the fit did not converge. Try another method."
                )
    causes = table["cause"].values
    by_standard = [settings.for_cause(str(cause)).method == "standard" for cause in causes]
    if "select_events" in table and any(by_standard) and (table["exposure"] > 0).any():
        tried = table["rate_graduated"].notnull() | flagged(table, Flag.SUPPRESSED)
        tried |= flagged(table, Flag.TOO_FEW_TO_GRADUATE) | flagged(table, Flag.GRADUATION_FAILED)
        missing = ~tried.any(["age", "calendar", "group"]) & xr.DataArray(by_standard, dims="cause")
        if (missing := missing.load()).any():
            yield _warning(
                f"The standard has no ultimate rates by age for {_named(missing)}, so the years "
                "after the select period are not graduated. To graduate them, choose another "
                'method, with select_method = "standard".'
            )


def _named(where: xr.DataArray) -> str:
    """The first few curves for which the condition holds, and how many more there are."""
    places = np.argwhere(where.values)
    names = "; ".join(cell_name(where, place) for place in places[:_MOST_NAMED])
    return names + (f" and {len(places) - _MOST_NAMED:,} more" if len(places) > _MOST_NAMED else "")
