"""Variables that the values stage adds."""

from decrement.datasets.variables import TidyFile, Variable, Variables
from decrement.transforms.estimator import USES
from decrement.transforms.forecast.variables import YEAR

# Each table of values: the prefix of its names, its words, and the dimensions before cause.
_TABLES = {
    "": ("", ("age", "calendar")),
    "select_": (", in the select period", ("entry_age", "duration", "calendar")),
    "forecast_": (", from a year of the forecast", ("age", YEAR)),
}
# Each figure: its stem and ending, its meaning, and whether it goes by cause.
_FIGURES = (
    ("annuity_due", "", "present value of 1 a year, paid in advance while the life stays", False),
    ("pure_endowment", "", "present value of 1 paid if the life stays to the term's end", False),
    (
        "annuity_share_beyond",
        "",
        "share of the annuity that is paid past the end of the table or the forecast",
        False,
    ),
    ("insurance", "", "present value of 1 paid at the end of the year of leaving", True),
    ("annuity_due", "_standard", "the annuity with the standard's rates", False),
    ("annuity_ratio", "", "the annuity on the experience over that on the standard", False),
    ("insurance", "_standard", "the insurance with the standard's rates", True),
)


def _file(prefix: str, by_cause: bool, standard: bool) -> TidyFile:
    words, dims = _TABLES[prefix]
    noun = "insurances" if by_cause else "annuities"
    return TidyFile(
        prefix + noun + "_standard" * standard,
        noun.capitalize() + " on the standard" * standard + words,
        (*dims, *["cause"] * by_cause, "group"),
    )


VARIABLES = Variables(
    {
        prefix + use.name(stem, ending): Variable(
            text + words + ", by amounts" * use.amount,
            "1",
            _file(prefix, by_cause, "standard" in text),
        )
        for prefix, (words, _) in _TABLES.items()
        for use in USES
        for stem, ending, text, by_cause in _FIGURES
        if not use.select and not (use.amount and stem == "annuity_share_beyond")
    }
)
