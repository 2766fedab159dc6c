"""`only` and `leave_out`: which rows they keep, and whether the labels that they name occur."""

from dataclasses import dataclass, field
from itertools import islice

from decrement.config.input import Layout
from decrement.errors import Refusal, suggest
from decrement.inputs.files.labels import Labels, is_error
from decrement.models.arrays import Mask

_MOST_SUGGESTED = 1000


def keeps(layout: Layout, name: str, labels: Labels) -> Mask:
    """The rows that the filters on one name keep.

    A row with an error for its label may be one of those wanted, so it is kept to be rejected.
    """
    kept = set(layout.only.get(name, labels.texts)) - set(layout.leave_out.get(name, ()))
    return labels.where(kept | set(filter(is_error, labels.texts)))


@dataclass
class Selection:
    """Applies the filters, and remembers which of the labels that they name some row has."""

    met: dict[str, set[str]] = field(default_factory=dict)
    others: dict[str, list[str]] = field(default_factory=dict)
    """Some labels that occur, to suggest in place of one that does not. They are never stored."""

    def keeps(self, layout: Layout, name: str, labels: Labels) -> Mask:
        """The rows that the filters on one name keep."""
        asked = {*layout.only.get(name, ()), *layout.leave_out.get(name, ())}
        met = asked.intersection(labels.texts)
        self.add(Selection({name: met}, {name: labels.texts[:_MOST_SUGGESTED]}))
        return keeps(layout, name, labels)

    def add(self, other: "Selection") -> None:
        """Take in what other rows have shown."""
        for name, texts in other.met.items():
            self.met.setdefault(name, set()).update(texts)
        for name, some in other.others.items():
            both = dict.fromkeys([*self.others.get(name, ()), *some])
            self.others[name] = list(islice(both, _MOST_SUGGESTED))

    def require_all_met(self, layout: Layout) -> None:
        """A misspelt label would pick nothing, or pass over nothing, in silence."""
        for key in ("leave_out", "only"):
            for name, texts in getattr(layout, key).items():
                if name not in self.met:
                    raise Refusal(f'{key} names "{name}", but no file has such a column or label.')
                if absent := set(texts) - self.met[name]:
                    text = min(absent)
                    nearest = suggest(text, sorted(self.others.get(name, ())))
                    said = f'{key} names the {name} "{text}", which no row has. {nearest}'
                    raise Refusal(said.strip())
