"""One line of the result."""

import math
from dataclasses import dataclass

_LINE = "{:<46}{:>10}{:>10}{:>7}{:>8}  {}"
HEADER = _LINE.format("", "ours", "zigpy-znp", "ratio", "floor", "target")


@dataclass(frozen=True)
class Row:
    work: str
    ours: float
    theirs: float | None = None
    floor: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.ours <= self.at_most) and (
            self.at_least is None or self.ours >= self.at_least
        )

    def __str__(self) -> str:
        comparable = self.theirs and math.isfinite(self.theirs)
        ratio = f"{self.ours / self.theirs:.3f}" if comparable else ""
        target = ""
        for sign, bound in (("<=", self.at_most), (">=", self.at_least)):
            if bound is not None:
                target = f"{sign} {_figure(bound)} {'met' if self.met else 'MISSED'}"
        figures = _figure(self.ours), _figure(self.theirs), ratio, _figure(self.floor)
        return _LINE.format(self.work, *figures, target).rstrip()


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return "never"
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
