"""Find recordings that hold the same signal, even in another format, unit, rate or channel order."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from datamodules.cohort.reading import Reading

_SAME = 0.9
_ROWS = 512


def components(count: int, pairs: Sequence[tuple[int, int]]) -> list[int]:
    """For each item, the first item that the pairs join it to."""
    left, right = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    _, group = connected_components(
        coo_array((np.ones(len(left)), (left, right)), shape=(count, count)), directed=False
    )
    _, first = np.unique(group, return_index=True)
    return [int(index) for index in first[group]]


def originals(readings: Sequence[Reading]) -> list[int]:
    """For each recording, the first one that holds its signal: itself, unless it is a copy."""
    pairs = []
    by_file, by_channel = defaultdict(list), defaultdict(list)
    for index, reading in enumerate(readings):
        by_file[reading.digest].append(index)
        for name in reading.sketch:
            by_channel[name].append(index)
    for indices in by_file.values():
        pairs += [(a, b) for at, a in enumerate(indices) for b in indices[:at] if _overlap(readings[a], readings[b])]
    for name, indices in by_channel.items():
        # Only the phases are compared: two signals that share a strong rhythm differ at every other frequency.
        spectra = np.fft.rfft(np.diff([readings[index].sketch[name] for index in indices], axis=1))[:, 1:]
        phases = spectra / (np.abs(spectra) + 1e-2)
        vectors = np.concatenate([phases.real, phases.imag], axis=1).astype(np.float32) / np.sqrt(spectra.shape[1])
        for at in range(0, len(indices), _ROWS):
            rows, columns = np.nonzero(np.abs(vectors[at : at + _ROWS] @ vectors.T) > _SAME)
            pairs += [(indices[at + row], indices[column]) for row, column in zip(rows, columns, strict=True)]
    return components(len(readings), pairs)


def _overlap(a: Reading, b: Reading) -> bool:
    """Whether two stretches of one file share any time."""
    if not a.stretches or not b.stretches:
        return False
    return max(a.stretches[0][0], b.stretches[0][0]) < min(a.stop_seconds, b.stop_seconds) - 1e-6
