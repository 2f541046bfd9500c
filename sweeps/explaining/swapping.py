"""Remove bands or electrodes from a signal by replacing them with those of another subject, the donor.

Zeros would give a signal unlike any that the model has seen. A donor's signal is ordinary EEG that carries no
information about this subject's label.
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

    def in_turn(self, own: Samples, donor: Samples, order: Sequence[int]) -> Iterator[Samples]:
        """Yield the signal with the first part in `order` replaced, then the first two, and so on."""
        spectrum, other = scipy.fft.rfft(own), scipy.fft.rfft(donor)
        hz = scipy.fft.rfftfreq(own.shape[1], 1 / self.sfreq)
        for place in order:
            inside = (hz >= self.bands[place].low_hz) & (hz < self.bands[place].high_hz)
            spectrum[:, inside] = other[:, inside]
            yield scipy.fft.irfft(spectrum, own.shape[1])


@dataclass(frozen=True)
class ChannelSwap:
    names: list[str]
    """The channels of all the winner's members."""
    rows: Sequence[str]
    """The channels of this member's signal."""

    def in_turn(self, own: Samples, donor: Samples, order: Sequence[int]) -> Iterator[Samples]:
        """Yield the signal with the first part in `order` replaced, then the first two, and so on."""
        swapped = np.zeros((len(self.rows), 1), bool)
        for place in order:
            swapped[:, 0] |= [row == self.names[place] for row in self.rows]
            yield np.where(swapped, donor, own)
