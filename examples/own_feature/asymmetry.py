"""A feature of one's own: a band's log power on each electrode, and its asymmetry between the hemispheres."""

import numpy as np
from scipy.signal import welch

PAIRS = [("Fp1", "Fp2"), ("F3", "F4"), ("C3", "C4"), ("P3", "P4"), ("O1", "O2")]


def power_and_asymmetry(windows, sfreq, channel_names, low_hz=8, width_hz=10):
    """`windows` is (n_windows, n_chans, n_times) in µV. The result has a row for each window."""
    hz, density = welch(windows, sfreq, nperseg=round(sfreq))
    power = np.log(density[..., (hz >= low_hz) & (hz < low_hz + width_hz)].mean(axis=-1) + 1e-12)
    of = dict(zip(channel_names, power.T, strict=True))
    asymmetry = [of[right] - of[left] for left, right in PAIRS if left in of and right in of]
    return np.column_stack([power, *asymmetry])
