"""Take bands or electrodes away from a signal, by putting another person's in their place.

Zeros would give a signal that no model has ever seen. A stranger's is ordinary EEG that says nothing of the label.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from datamodules.features.bands import Band
from datamodules.readers.signal import Samples


@dataclass(frozen=True)
class BandSwap:
    bands: Sequence[Band]
    sfreq: float

    def in_turn(self, own: Samples, strangers: Samples, order: Sequence[int]) -> Iterator[Samples]:
        """The signal without the first of `order`, then without the first two, and so on."""
        spectrum, other = scipy.fft.rfft(own), scipy.fft.rfft(strangers)
        hz = scipy.fft.rfftfreq(own.shape[1], 1 / self.sfreq)
        for place in order:
            inside = (hz >= self.bands[place].low_hz) & (hz < self.bands[place].high_hz)
            spectrum[:, inside] = other[:, inside]
            yield scipy.fft.irfft(spectrum, own.shape[1])


@dataclass(frozen=True)
class ChannelSwap:
    names: list[str]
    """Those of all the winner's members."""
    rows: Sequence[str]
    """Those of this member's signal."""

    def in_turn(self, own: Samples, strangers: Samples, order: Sequence[int]) -> Iterator[Samples]:
        """The signal without the first of `order`, then without the first two, and so on."""
        swapped = np.zeros((len(self.rows), 1), bool)
        for place in order:
            swapped[:, 0] |= [row == self.names[place] for row in self.rows]
            yield np.where(swapped, strangers, own)
