"""Sums of the cells that a derived group puts together, such as the areas of a region.

The column that the group is made from is read as one more group, so that each row is still checked
as a cell of its own, and is then summed over.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from decrement.config.input import Layout
from decrement.datasets.table import empty_table
from decrement.inputs.cells.long_table import AXES, ParsedFiles
from decrement.inputs.derived import derived_of
from decrement.inputs.files.sheet import folded_name
from decrement.models.arrays import Array, Integers


def columns_summed_over(layout: Layout) -> list[str]:
    """The columns that the groups are derived from, but for those that label the cells anyway."""
    groups = [*map(folded_name, layout.columns.group or ["group"])]
    labelling = {*groups, *(folded_name(n) for a in AXES for n in (a, *layout.columns_of(a)))}
    sources = [
        rule.source
        for name, rule in derived_of(layout).items()
        if folded_name(name) in groups and (rule.map or not layout.row_is_event)
    ]
    return [name for name in dict.fromkeys(sources) if folded_name(name) not in labelling]


def drop_unshared(parsed: ParsedFiles, layouts: list[Layout]) -> None:
    """Where one table has the derived group alone, the others can have no finer cells."""
    for name in {name for layout in layouts for name in columns_summed_over(layout)}:
        if not all(name in block.labels for block in parsed.blocks):
            for block in parsed.blocks:
                block.labels.pop(name, None)


@dataclass(frozen=True)
class GroupSums:
    """The groups that are left, and which of them each group that was read belongs to."""

    columns: list[str]
    groups: list[tuple[str, ...]]
    places: Integers

    @classmethod
    def of(
        cls, columns: list[str], groups: list[tuple[str, ...]], layouts: list[Layout]
    ) -> "GroupSums | None":
        """None if no column is to be summed over."""
        finer = {name for layout in layouts for name in columns_summed_over(layout)}
        kept = [at for at, name in enumerate(columns) if name not in finer]
        if len(kept) == len(columns):
            return None
        coarse = [tuple(group[at] for at in kept) for group in groups]
        places = {group: place for place, group in enumerate(sorted(set(coarse)))}
        return cls([columns[at] for at in kept], [*places], np.array([places[g] for g in coarse]))

    def summed(self, values: Array, axis: int) -> Array:
        """The sums along the axis of groups. One with a part that is not reported is not either."""
        order = np.argsort(self.places, kind="stable")
        starts = np.searchsorted(self.places[order], range(len(self.groups)))
        return np.add.reduceat(values.take(order, axis), starts, axis)

    def table(self, table: xr.Dataset) -> xr.Dataset:
        """A table of counts on the groups that are left. `ax` is a mean over those who leave."""

        def total(variable: xr.DataArray) -> xr.Variable:
            values = self.summed(variable.values, variable.dims.index("group"))
            return xr.Variable(variable.dims, values, variable.attrs)

        sums = {name: total(x) for name, x in table.data_vars.items() if "group" in x.dims}
        if "ax" in table:
            leaving = table["events"].sum("cause")
            years = total((table["ax"] * leaving).where(leaving > 0, 0))
            sums["ax"] = years / total(leaving).where(total(leaving) > 0)
            sums["ax"].attrs = table["ax"].attrs
        axes = empty_table(age=[0], age_width=[1], groups=self.groups, group_columns=self.columns)
        labels = {name: x.variable for name, x in axes.coords.items() if x.dims == ("group",)}
        return table.drop_dims("group").assign_coords(labels).assign(sums)
