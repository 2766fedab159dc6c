"""The `[estimate]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from decrement.config.section import Section, Text

# Each has the function of its name in transforms/estimate/methods.py.
Method = Literal[
    "DEG",
    "DEA",
    "nearest",
    "DMA",
    "DMG-uniform",
    "DMG",
    "DMG-exact",
    "wittstein",
    "balducci-linear",
]
Timing = Literal["start", "end", "start-and-during", "during-and-end"]


class Estimate(Section):
    """How rates and probabilities are estimated."""

    method: Method | None = None
    """The estimator of `q_independent`. By default `"DEG"`, or `"DMG"` for movements, or `"DMA"`
    for counts with initial exposure."""
    compare: tuple[Method, ...] = ()
    """Methods to set side by side in `q_compared`."""
    assumption: Literal["constant-force", "uniform-single", "uniform-multiple"] = "constant-force"
    """How the causes share a year, which links independent and dependent probabilities: each
    has a constant force, or is spread evenly in its own table, or in the table of all causes."""
    conversion: Literal["constant-force", "uniform", "at-start"] = "constant-force"
    """How DEG and graduation turn a rate S into a probability: `1 - exp(-S)`, `S / (1 + S/2)`
    or `S / (1 + S)`."""
    timing: dict[str, Timing] = Field(default_factory=dict)
    """Causes that act at the start or the end of the year of age or duration, as in
    `{ lapse = "end" }`. For records, `"start-and-during"` and `"during-and-end"` time the events
    that are dated on the anniversary, and measure the rest against exposure."""
    temporary: Text | None = None
    """Exposures and movements: the cause from which lives return, such as sickness. Records
    name it under `[episodes]` instead."""
    mean_duration: float | None = Field(default=None, gt=0, le=100)
    """Mean years away in one spell of the `temporary` cause, if the input has no `time_away`."""

    def method_for(self, kind: str) -> str:
        """The method in force for this kind of input."""
        return self.method or ("DMG" if kind == "movements" and not self.temporary else "DEG")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for method in self.compare:
            if self.compare.count(method) > 1:
                raise ValueError(f'compare lists "{method}" twice; remove one')
        if self.mean_duration is not None and self.temporary is None:
            raise ValueError("mean_duration needs temporary, the name of the cause that it is for")
        return self
