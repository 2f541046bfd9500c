"""Decide which of a recording's windows to drop for their amplitude, without using labels or other recordings."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from datamodules.readers.signal import Samples

RejectUv = float | Literal["auto"] | None
AUTO_POWER_RATIO = 4.0
"""`auto` drops a window whose power on any channel is above this multiple of that channel's median."""
_FLAT_POWER = 1e-6  # µV². What a filter leaves of a constant channel is rounding error.


def amplitudes_of(windows: Samples) -> Samples:
    """(windows, channels, samples) -> (windows, 1 + channels): the largest peak-to-peak value, and each variance."""
    return np.column_stack([np.ptp(windows, axis=-1).max(axis=-1), windows.var(axis=-1)])


def rejected(
    amplitudes: Samples, reject_uv: RejectUv, limits_uv: tuple[float, float], *, spares_quietest: bool
) -> NDArray[np.bool_]:
    """Return a mask of the windows to drop. `amplitudes` covers the whole recording; `limits_uv` is the feature's."""
    peak_to_peak, power = amplitudes[:, 0], amplitudes[:, 1:]
    dropped = (peak_to_peak < limits_uv[0]) | (peak_to_peak >= limits_uv[1])
    if reject_uv == "auto":
        usual = np.median(power, axis=0)
        live = usual > _FLAT_POWER
        ratio = (power[:, live] / usual[live]).max(axis=1, initial=0.0)
        # With many channels, every window may exceed the limit on some channel. Always keep the quietest window.
        dropped |= (ratio > AUTO_POWER_RATIO) & (ratio > ratio.min())
    elif reject_uv:
        dropped |= peak_to_peak >= reject_uv
    if spares_quietest and dropped.all():
        dropped[peak_to_peak.argmin()] = False
    return dropped
