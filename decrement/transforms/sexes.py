"""Tells the sex of each group from its labels, in several languages."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from decrement.datasets.table import group_coordinates

_SPELLINGS = {
    "female": "f w k female females woman women girls femme femmes féminin frau frauen weiblich "
    "femmina femmine donne mujer mujeres mulheres feminino vrouw vrouwen kvinder kvinner kvinnor "
    "kobiety naiset ženy",
    "male": "m h male males man men boys homme hommes masculin mann männer männlich maschio maschi "
    "uomini hombre hombres varones homens masculino mannen mænd menn män mężczyźni miehet muži",
    "both": "t total totals both bothsexes person persons people allpersons combined unisex "
    "ensemble insgesamt totale totaal ambos",
}
_SEX_OF = {word: sex for sex, words in _SPELLINGS.items() for word in words.split()}


@dataclass(frozen=True)
class Sexes:
    """The sex of each group."""

    labels: list[str]
    """As the column of sexes has them."""
    sexes: list[str | None]
    """What each label means, if that is known: female, male or both."""
    strata: list[tuple[str, ...]]
    """The labels in the other columns."""


def find_sexes(table: xr.Dataset, given: Mapping[str, str] | None = None) -> Sexes:
    """Read the group column that best names the sexes, by the `given` labels or by spelling."""
    names = group_coordinates(table) or ["group"]
    columns = {name: list(table[name].values) for name in names}
    read = {name: _sexes_of(labels, given or {}) for name, labels in columns.items()}

    def merit(name: str) -> tuple[bool, bool, bool, int]:
        found = set(read[name]) - {None}
        named = bool(given) and not set(columns[name]).isdisjoint(given or {})
        return named, name.casefold() in ("sex", "gender"), None not in read[name], len(found)

    best = max(names, key=merit)
    others = [labels for name, labels in columns.items() if name != best]
    strata = [tuple(labels[at] for labels in others) for at in range(table.sizes["group"])]
    return Sexes(columns[best], read[best], strata)


def _sexes_of(labels: list[str], given: Mapping[str, str]) -> list[str | None]:
    spelt = {label: _SEX_OF.get("".join(label.casefold().split())) for label in set(labels)}
    letters = {label.casefold() for label in spelt if len(label) == 1 and label not in given}
    # H and M are hombre and mujer, and M beside L and S is a size: a letter needs its partner.
    doubtful = {"h", "m"} <= letters or any(letter not in _SEX_OF for letter in letters)
    if doubtful and not {"m", "f"} <= letters:
        spelt = {label: None if len(label) == 1 else sex for label, sex in spelt.items()}
    if {"female", "male"} & set(spelt.values()):
        spelt = {
            label: "both" if label.casefold() == "all" else sex for label, sex in spelt.items()
        }
    return [given.get(label, spelt[label]) for label in labels]
