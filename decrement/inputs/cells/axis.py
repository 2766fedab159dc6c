"""From the labels of a file to an axis with no holes and no overlaps."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import multimode

import numpy as np

from decrement.datasets.labels import class_label
from decrement.errors import listing
from decrement.inputs.cells.bands import Band, is_over
from decrement.models.arrays import Array, Integers


@dataclass(frozen=True)
class Axis:
    """Classes that follow one another without a gap."""

    lower: Integers
    width: Array
    places: dict[str, int] = field(default_factory=dict)
    """The class of each label."""
    overlaps: dict[str, str] = field(default_factory=dict)
    """Each label that has no class, with a label that it overlaps."""

    def name(self, place: int) -> str:
        """The class as people write it."""
        return class_label(self.lower[place], self.width[place])

    def holes(self) -> str:
        """The classes that no label names, listed for a message."""
        named = set(self.places.values())
        return listing(self.name(place) for place in range(len(self.lower)) if place not in named)


def with_over_joined(bands: dict[str, Band]) -> dict[str, Band]:
    """Classes in which "over 85" starts at 85, if that is where the class before it stops."""
    over = {label: band.lower - 1 for label, band in bands.items() if is_over(label)}
    reached = max((_upper(band) for label, band in bands.items() if label not in over), default=0)
    # A bare 80 may be the lower edge of a class that reaches a round age.
    return bands | {
        label: Band(age, math.inf)
        for label, age in over.items()
        if reached == age or (reached < age and age % 5 == 0)
    }


def are_lower_edges(bands: dict[str, Band]) -> bool:
    """Whether bare ages run 0, 1, 5, 10... or in one larger step, perhaps with a class missing."""
    if any(band.lower > 0 and band.upper not in (None, math.inf) for band in bands.values()):
        return False
    edges = sorted({band.lower for band in bands.values()})
    if edges[:3] == [0, 1, 5]:
        return all(edge % 5 == 0 for edge in edges[2:])
    steps = set(np.diff(edges).tolist())
    if not steps or min(steps) == 1:
        return False
    return len(steps) == 1 or (min(steps) in (5, 10) and all(s % min(steps) == 0 for s in steps))


def with_widths(bands: dict[str, Band], lower_edges: bool) -> dict[str, Band]:
    """Bare ages as single years, or as classes that reach the next edge."""
    edges = sorted({band.lower for band in bands.values()})
    following = dict(pairwise([*edges, math.inf]))
    return {
        label: Band(band.lower, following[band.lower] if lower_edges else band.lower + 1)
        if band.upper is None
        else band
        for label, band in bands.items()
    }


def with_skipped_classes(bands: dict[str, Band]) -> dict[str, Band]:
    """Lower edges in which a step longer than the usual one is a missing class, not a wide one."""
    steps = [_upper(band) - band.lower for band in bands.values() if band.lower >= 5]
    usual = min(multimode(steps), default=math.inf)
    return {
        label: Band(band.lower, band.lower + usual)
        if band.lower + usual < _upper(band) < math.inf
        else band
        for label, band in bands.items()
    }


def share_their_ends(bands: dict[str, Band]) -> bool:
    """Whether each class starts at the number that ends the one before, as in 0-5, 5-10, 10-15."""
    ordered = sorted(set(bands.values()), key=lambda band: band.lower)
    return len(ordered) >= 3 and all(
        before.upper is not None
        and after.upper is not None
        and before.lower < after.lower == before.upper - 1
        for before, after in pairwise(ordered)
    )


def without_their_ends(bands: dict[str, Band]) -> dict[str, Band]:
    """Classes such as 0-5 taken to stop short of 5."""
    return {label: Band(band.lower, _upper(band) - 1) for label, band in bands.items()}


def axis_of(bands: dict[str, Band]) -> Axis:
    """The axis of these classes. Of two that overlap, one that holds the other is left out."""
    overlaps = _overlaps(bands)
    kept = {label: band for label, band in bands.items() if label not in overlaps}
    classes = sorted({(band.lower, _upper(band)) for band in kept.values()})
    edges = [lower for lower, _ in classes]
    for (lower, upper), (following, end) in pairwise(classes):
        gap, step = int(following - upper), int(min(upper - lower, end - following))
        if gap:
            edges += range(int(upper), following, gap if gap % step else step)
    edges.sort()
    widths = np.diff([*edges, classes[-1][1]]) if classes else np.zeros(0)
    place = {edge: index for index, edge in enumerate(edges)}
    places = {label: place[band.lower] for label, band in kept.items()}
    return Axis(np.array(edges, np.int64), widths.astype(float), places, overlaps)


def _overlaps(bands: dict[str, Band]) -> dict[str, str]:
    labels = sorted(bands)
    lower = np.array([bands[label].lower for label in labels])
    upper = np.array([_upper(bands[label]) for label in labels])
    found = {}
    for label, start, end in zip(labels, lower, upper, strict=True):
        holds_it = (lower <= start) & (end <= upper)
        others = np.flatnonzero((lower < end) & (start < upper) & ~holds_it)
        if others.size:
            found[label] = labels[others[0]]
    return found


def _upper(band: Band) -> float:
    return band.lower + 1 if band.upper is None else band.upper
