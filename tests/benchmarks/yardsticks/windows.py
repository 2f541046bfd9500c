"""Read the ADHD files, filter them, cut them into windows and score predictions of those."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft
from scipy.io import loadmat
from scipy.signal import butter, get_window, sosfiltfilt
from scipy.stats import rankdata

SFREQ = 128
CHANNELS = (
    *("Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz"),
)
BANDS = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30), "gamma": (30, 60), "whole": (0.5, 60)}
SCALING_WINDOWS = 512


def _filtered(signals, edges, kind):
    sections = butter(4, edges, kind, fs=SFREQ, output="sos")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda x: sosfiltfilt(sections, x, padlen=3 * SFREQ).astype(np.float32), signals))


def _spectrograms(windows):
    """Relative magnitudes from 4 to 50 Hz, in frames of 1 s that overlap by 90%."""
    starts = np.round(np.arange(0, windows.shape[-1] - SFREQ + 1e-6, SFREQ / 10)).astype(int)
    frames = windows[..., starts[:, None] + np.arange(SFREQ)]
    frames = (frames - frames.mean(-1, keepdims=True)) * get_window("hamming", SFREQ).astype(np.float32)
    magnitudes = np.abs(rfft(frames))[..., 4:51]
    return (magnitudes / (magnitudes.sum(-1, keepdims=True) + 1e-12)).swapaxes(-1, -2)


class Windows:
    def __init__(self, job):
        data, features = job["spec"]["data"], job["spec"]["features"]
        files = sorted(Path(data["path"]).rglob("v*.mat"))
        picks = [CHANNELS.index(name) for name in data.get("channels", CHANNELS)]
        signals = [loadmat(file)[file.stem].T[picks].astype(np.float32, order="C") for file in files]
        self.length = round(data["window_seconds"] * SFREQ)
        starts = [
            np.arange(0, x.shape[1] - self.length + 1, round(self.length * (1 - data["overlap"]))) for x in signals
        ]
        self.subject = np.repeat(np.arange(len(files)), list(map(len, starts)))
        self.has_adhd = np.array([file.parent.name.startswith("ADHD") for file in files])
        self.label = self.has_adhd[self.subject].astype(np.int64)
        assert len(self.label) == job["windows"], "eegsweep cut other windows"
        names = np.array([file.stem for file in files])[self.subject]
        tested = [np.isin(names, subjects) for subjects in job["test_subjects"]]
        assert (np.sum(tested, axis=0) == 1).all(), "eegsweep has other subjects"
        self.folds = [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tested]

        self.spectrograms = None
        if features["kind"] == "stft":
            # The second filter is the stop band from 55 to 65 Hz, which at this rate has no upper edge.
            signals = _filtered(_filtered(signals, 50, "lowpass"), 55, "lowpass")
            cut = (
                sliding_window_view(x, self.length, 1).swapaxes(0, 1)[at] for x, at in zip(signals, starts, strict=True)
            )
            self.spectrograms = np.ascontiguousarray(np.concatenate(list(map(_spectrograms, cut))))
        else:
            sets = features["bands"]["choice"] if isinstance(features["bands"], dict) else [features["bands"]]
            used = set().union(*sets)
            self.bands = {band: np.concatenate(_filtered(signals, BANDS[band], "bandpass"), axis=1) for band in used}
            before = np.cumsum([0, *(x.shape[1] for x in signals[:-1])])
            self.start = np.concatenate(starts) + before[self.subject]

    def gather(self, indices, bands):
        """(windows, bands, channels, samples), or (windows, channels, frequencies, frames)."""
        if self.spectrograms is not None:
            return self.spectrograms[indices]
        planes = [self.bands[band] for band in bands]
        batch = np.empty((len(indices), len(planes), len(planes[0]), self.length), np.float32)
        for window, start in zip(batch, self.start[indices].tolist(), strict=True):
            for at, plane in enumerate(planes):
                window[at] = plane[:, start : start + self.length]
        return batch

    def scaling(self, train, bands):
        """The mean and deviation of each band, or of each channel's frequency, in a sample of the training windows."""
        sample = self.gather(train[:: max(1, len(train) // SCALING_WINDOWS)], bands)
        axes = (0, 2, 3) if self.spectrograms is None else (0, 3)
        return sample.mean(axes, keepdims=True)[0], sample.std(axes, keepdims=True)[0]

    def class_weights(self, train):
        return (len(train) / (2 * np.bincount(self.label[train]))).astype(np.float32)

    def auroc(self, by_fold):
        """Over subjects, from the probability of ADHD in each fold's test windows."""
        subject = self.subject[np.concatenate([test for _, test in self.folds])]
        ranks = rankdata(np.bincount(subject, np.concatenate(by_fold)) / np.bincount(subject))
        patients, controls = self.has_adhd.sum(), (~self.has_adhd).sum()
        return float((ranks[self.has_adhd].mean() - (patients + 1) / 2) / controls)
