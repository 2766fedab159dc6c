"""The disclosure stage: withholds small counts, and every figure that would give one back."""

from decrement.transforms.disclosure.stage import suppress
from decrement.transforms.stage import Stage

STAGE = Stage(
    name="disclosure",
    settings=lambda study: study.publish if study.publish.suppress_below else None,
    function=suppress,
)
