"""All that a model knows of its data."""

from dataclasses import dataclass
from typing import Literal, get_args

Layout = Literal["signal", "spectrogram", "vector", "grid", "epoch"]
LAYOUTS: tuple[Layout, ...] = get_args(Layout)
Task = Literal["classify", "regress"]


@dataclass(frozen=True)
class Shape:
    """One window's dimensions, without the batch.

    signal       (planes, n_chans, n_times)    microvolts; a plane for each band, or one
    spectrogram  (n_chans, n_freqs, n_frames)  magnitudes that sum to 1 over frequency
    vector       (n,)
    grid         (seconds, 4, 5, bins)         log magnitudes; empty cells are zero
    epoch        (2, n)                        the chosen quantizer's output, then the bilevel quantizer's
    """

    layout: Layout
    dims: tuple[int, ...]
    n_outputs: int
    sfreq: float
    n_parts: int = 1
    """The number of bands that are concatenated along the first axis."""
    task: Task = "classify"
    """A classifier has an output for each class. A regression has one."""
