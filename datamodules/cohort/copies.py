"""Find recordings that hold the same signal, even cropped, or in another format, unit, rate or channel order."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from datamodules.cohort.landmarks import sharing
from datamodules.cohort.reading import Reading

_SAME, _SAME_TAPERED = 0.9, 0.75
_ROWS = 512


def components(count: int, pairs: Sequence[tuple[int, int]]) -> list[int]:
    """Return, for each item, the lowest index in its connected component. `pairs` are the graph's edges."""
    if not pairs:
        return list(range(count))
    left, right = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    _, group = scipy.sparse.csgraph.connected_components(
        scipy.sparse.coo_array((np.ones(len(left)), (left, right)), shape=(count, count)), directed=False
    )
    _, first = np.unique(group, return_index=True)
    return [int(index) for index in first[group]]


def originals(readings: Sequence[Reading]) -> list[int]:
    """Return, for each recording, the index of the first one with the same signal (its own, unless it is a copy)."""
    pairs = sharing([reading.landmarks for reading in readings])
    by_file, by_channel = defaultdict(list), defaultdict(list)
    for index, reading in enumerate(readings):
        by_file[reading.digest, reading.part].append(index)
        for name in reading.sketch:
            by_channel[name].append(index)
    for indices in by_file.values():
        pairs += [(a, b) for at, a in enumerate(indices) for b in indices[:at] if _overlap(readings[a], readings[b])]
    for name, indices in by_channel.items():
        sketches = np.array([readings[index].sketch[name] for index in indices])
        plain, tapered = _phases(np.diff(sketches), 1e-2), _phases(_tapered(sketches), 1e-3)
        for at in range(0, len(indices), _ROWS):
            rows = slice(at, at + _ROWS)
            # Spectral leakage from a strong rhythm makes all recordings with that rhythm look alike. A taper prevents
            # the leakage, but leaves a short clip with so few independent values that it could match by chance. So the
            # plain and the tapered comparison must both match.
            same = (np.abs(plain[rows] @ plain.T) > _SAME) & (np.abs(tapered[rows] @ tapered.T) > _SAME_TAPERED)
            pairs += [(indices[at + row], indices[column]) for row, column in zip(*np.nonzero(same), strict=True)]
    return components(len(readings), pairs)


def _phases(rows: NDArray[np.float64], floor: float) -> NDArray[np.float32]:
    """Return vectors whose dot product is 1 if the rows' phase spectra are equal. Frequencies are weighted equally."""
    spectra = np.fft.rfft(rows)[:, 1:]
    phases = spectra / (np.abs(spectra) + floor) / np.sqrt(spectra.shape[1])
    return np.concatenate([phases.real, phases.imag], axis=1).astype(np.float32)


def _tapered(sketches: NDArray[np.float64]) -> NDArray[np.float64]:
    """Apply a Hann taper to each sketch over its own length, since a short recording's sketch is padded with zeros."""
    lengths = sketches.shape[1] - np.argmax(sketches[:, ::-1] != 0, axis=1)
    progress = np.minimum(np.arange(sketches.shape[1]) / lengths[:, None], 1)
    return np.asarray(sketches * np.sin(np.pi * progress) ** 2)


def _overlap(a: Reading, b: Reading) -> bool:
    """Whether two segments of one file share any time."""
    if not a.segments or not b.segments:
        return False
    return max(a.segments[0][0], b.segments[0][0]) < min(a.stop_seconds, b.stop_seconds) - 1e-6
