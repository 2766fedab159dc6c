"""Disclosure control: stand-ins for small counts before all estimates, and withholding after them.

Nothing after the first of these stages sees a small count. So two inputs that differ only in
such counts give the same release, whatever stages and variables there are.
"""

from decrement.datasets import variables
from decrement.transforms.disclosure.stand_ins import replace_small_counts
from decrement.transforms.disclosure.thin import withhold_thin
from decrement.transforms.disclosure.withholding import withhold
from decrement.transforms.stage import Stage

STAND_INS = Stage(
    name="stand-ins",
    settings=lambda study: study.publish.suppression(),
    function=replace_small_counts,
    adds=variables.STAND_INS,
)
THIN = Stage(name="thin tables", settings=lambda study: study.floors(), function=withhold_thin)
STAGE = Stage(
    name="disclosure",
    settings=lambda study: study.publish if study.publish.suppress_below else None,
    function=withhold,
)
