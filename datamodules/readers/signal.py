"""An opened recording, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
    """Oddities that do not stop the file from being read."""
