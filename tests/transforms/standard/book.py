"""Random policies, and their clocks day by day: the slow and obvious way."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

import decrement

START, END = date(2018, 3, 1), date(2021, 10, 31)


def months_later(day, months):
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    try:
        return date(year, month + 1, day.day)
    except ValueError:
        return months_later(date(year, month + 1, 1), 1)


def completed(since, day, months=12):
    """The whole periods since a date, and the length in days of the one that holds the day."""
    count = (12 * (day.year - since.year) + day.month - since.month) // months + 1
    while months_later(since, count * months) > day:
        count -= 1
    ends = [months_later(since, n * months) for n in (count, count + 1)]
    return count, (ends[1] - ends[0]).days


def policies(seed, rows=14):
    """The first rows have the days that not every month or year has."""
    random = np.random.default_rng(seed)

    def after(days, most):
        return [day + timedelta(int(random.integers(most))) for day in days]

    birth = [date(1960, 2, 29), date(1955, 8, 31), *after([date(1950, 1, 1)] * (rows - 2), 5000)]
    issue = [date(2017, 1, 31), date(2016, 2, 29), *after([date(2014, 1, 1)] * (rows - 2), 2400)]
    entry = [*issue[:4], *after(issue[4:], 500)]
    return pd.DataFrame(
        {
            "birth": birth,
            "issued": issue,
            "entry": entry,
            "exit": [max(day, START) for day in after(entry, 1800)],
            "status": random.choice(list("DDLA"), rows),
            "sex": np.resize(["F", "M"], rows),
            "amount": random.integers(1, 9, rows),
        }
    )


def days_of(book, months_older=0):
    """A row for each day that each policy is observed, with its clocks."""
    days = []
    for life in book.itertuples():
        born = months_later(life.birth, -months_older)
        for day in pd.date_range(max(life.entry, START), min(life.exit, END)).date:
            age, days_of_age = completed(born, day)
            duration, days_of_duration = completed(life.issued, day)
            month, days_of_month = completed(life.issued, day, 1)
            days.append(
                {
                    "life": life.Index,
                    "sex": life.sex,
                    "amount": life.amount,
                    "calendar": day.year,
                    "age": age,
                    "duration": duration,
                    "month": month,
                    "entry_age": completed(born, life.issued)[0],
                    "of_age": 1 / days_of_age,
                    "of_duration": 1 / days_of_duration,
                    "of_month": 1 / 12 / days_of_month,
                    "death": day == life.exit and life.status == "D",
                }
            )
    return pd.DataFrame(days)


def tabulated(book, time=None, columns=None, **keys):
    return decrement.tabulate(
        book,
        kind="records",
        censored="A",
        causes={"death": "D", "lapse": "L"},
        columns={"issue": "issued", "group": "sex"} | (columns or {}),
        time={"start": START, "end": END} | (time or {}),
        **keys,
    )


def figures(formula, name, **axes):
    """A side table with a row for every combination of the axes."""
    rows = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    return rows.assign(**{name: formula(rows)})
