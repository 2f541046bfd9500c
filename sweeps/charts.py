"""The contents of a report's figures and tables, and the scales of their axes. Nothing is drawn here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from sweeps.scoring.intervals import Range

_MOST_POINTS = 250


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    step: float

    @classmethod
    def fractions(cls) -> "Scale":
        return cls(0, 1, 0.25)

    @classmethod
    def covering(cls, low: float, high: float, finest: float = 1e-3) -> "Scale":
        """Return a scale that covers the range in at most six round steps, each at least `finest`."""
        rough = max((high - low) / 5, finest)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        first = math.floor(low / step)
        return cls(first * step, max(math.ceil(high / step), first + 1) * step, step)

    def ticks(self) -> list[float]:
        steps = round((self.high - self.low) / self.step)
        return [round(self.low + at * self.step, 10) + 0.0 for at in range(steps + 1)]

    def at(self, value: float, length: float = 100) -> float:
        """How far along an axis of this length the value lies."""
        return round(length * max(0.0, (float(value) - self.low) / (self.high - self.low)), 1)


@dataclass(frozen=True)
class Series:
    label: str
    """The legend's text. Equal labels are shown once."""
    points: list[tuple[float, float]]
    style: int = 0
    """Selects both a colour and a dash pattern, so that series are not distinguished by colour alone."""
    mark: Literal["line", "thin", "dots", "rings"] = "line"
    radii: list[float] | None = None


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    x: Scale = Scale(0, 1, 0.2)
    y: Scale = Scale(0, 1, 0.2)
    diagonal: bool = False


@dataclass(frozen=True)
class Matrix:
    """Counts by true class, in rows, and by predicted class."""

    title: str
    names: Sequence[str]
    counts: list[list[int]]
    down: str = "True"
    across: str = "Decided"


Cell = str | int | float | Range | None


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[Cell]]
    title: str = ""


@dataclass(frozen=True)
class Figure:
    id: str
    content: Plot | Matrix | Table
    caption: str
    title: str = ""
    """By default, the title of the content is used."""
    below: Table | None = None
    on_page: bool = True
    """False for a figure that is only written as a file."""


def thinned(x: ArrayLike, y: ArrayLike) -> list[tuple[float, float]]:
    """Thin a curve to a few hundred points, evenly spaced along its length so that steep rises are kept."""
    points = np.column_stack([x, y]).astype(float)
    if len(points) > _MOST_POINTS:
        steps = np.abs(np.diff(points, axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-12)
        along = np.append(0.0, steps.sum(axis=1).cumsum())
        after = np.searchsorted(along, np.linspace(0, along[-1], _MOST_POINTS))
        # Both ends of a long straight step are kept, or its corner would be cut.
        points = points[np.unique(np.clip([after - 1, after], 0, len(points) - 1))]
    return [(across, up) for across, up in points.tolist()]
