"""An opened recording, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datamodules.records import Event

Samples = NDArray[np.float32]


@dataclass(frozen=True)
class Signal:
    """The header of a recording, and a way to read any part of it. It holds nothing that names the patient."""

    channels: tuple[str, ...]
    """Every signal in the file, in its order and spelling. A name may repeat."""
    is_eeg: tuple[bool, ...]
    """False for dummies, triggers, ECG, EOG, EMG and whatever is not a voltage."""
    sfreq: float
    samples: int
    read: Callable[[Sequence[int], int, int], Samples]
    """(channel indices, first sample, last sample + 1) -> microvolts, (channels, samples). Missing values are NaN."""
    runs: tuple[tuple[int, float], ...] = ((0, 0.0),)
    """The first sample and the start in seconds of each segment that was recorded without a gap."""
    annotations: tuple[Event, ...] = ()
    native_sfreq: tuple[float, ...] | None = None
    """Each channel's own rate, where the file mixes rates. `read` gives them all at `sfreq`."""
    problems: tuple[str, ...] = ()
    """Warnings that do not stop the file from being read."""
    unit_uv: tuple[float | None, ...] = ()
    """The microvolts per unit that was assumed for each channel. None for a channel that is not a voltage."""
    skipped: tuple[str, ...] = ()
    """The columns of a table that were not read as signals."""

    def with_problems(self, *problems: str) -> "Signal":
        return replace(self, problems=(*self.problems, *problems))

    def in_epochs(self, length: int, labels: Sequence[str] = ()) -> "Signal":
        """Return the signal split into epochs of `length` samples. Each is a segment, and its label an annotation."""
        starts = range(0, self.samples, length)
        labelled = [
            Event(start_seconds=first / self.sfreq, stop_seconds=(first + length) / self.sfreq, label=label)
            for first, label in zip(starts, labels, strict=False)
            if label
        ]
        return replace(self, runs=tuple((first, first / self.sfreq) for first in starts), annotations=tuple(labelled))
