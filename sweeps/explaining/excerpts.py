"""The short pieces of signal on which a model is probed. Each holds one label."""

from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from datamodules.cohort.cohort import UNLABELLED, Cohort
from datamodules.preparation.cache import cleaned, home_of
from datamodules.preparation.conditioning import Conditioning
from datamodules.preparation.segments import true_runs
from datamodules.readers.signal import Samples, Signal
from datamodules.records import Recording

_LONGEST_SECONDS = 32.0
_MOST_OF_A_PERSON = 4
"""The limit for each person and label. Each excerpt goes through the model a few hundred times."""


class Excerpt(NamedTuple):
    recording: int
    """The recording's index in the cohort."""
    start_seconds: float
    stop_seconds: float
    label: int
    """The label's index among the cohort's labels."""
    person: str


def choose_excerpts(cohort: Cohort, window_seconds: float, groups: NDArray[np.int64]) -> list[Excerpt]:
    """Choose excerpts from the middle of each run of one label, spread evenly over each person's runs.

    `groups` has -1 for each label to leave out.
    """
    most_windows = max(1, int(_LONGEST_SECONDS // window_seconds))
    found: dict[tuple[str, int], list[Excerpt]] = defaultdict(list)
    for index, checked in enumerate(cohort.recordings):
        for begin, length in checked.segments:
            starts = begin + window_seconds * np.arange(int(length / window_seconds + 1e-6))
            labels = cohort.label_windows(index, starts, window_seconds)
            for label in np.unique(labels[(labels != UNLABELLED) & (groups[labels] >= 0)]).tolist():
                for first, stop in true_runs(labels == label):
                    count = min(stop - first, most_windows)
                    start = float(starts[first + (stop - first - count) // 2])
                    excerpt = Excerpt(index, start, start + count * window_seconds, label, checked.person)
                    found[checked.person, label].append(excerpt)
    chosen = []
    for excerpts in found.values():
        places = np.linspace(0, len(excerpts) - 1, min(len(excerpts), _MOST_OF_A_PERSON))
        chosen += [excerpts[round(place)] for place in places]
    return chosen


def read_excerpts(cohort: Cohort, excerpts: list[Excerpt], conditioning: Conditioning, cache: Path) -> list[Samples]:
    """Read each excerpt as (channels, samples), cleaned, referenced and filtered as for training."""

    @lru_cache(maxsize=1)
    def opened(index: int) -> tuple[Signal, Recording]:
        checked = cohort.recordings[index]
        return cleaned(home_of(cache, checked.recording, checked.digest), checked.recording, conditioning)

    samples = []
    for excerpt in excerpts:
        signal, recording = opened(excerpt.recording)
        part = recording.model_copy(
            update={"start_seconds": excerpt.start_seconds, "stop_seconds": excerpt.stop_seconds}
        )
        segments = conditioning.after_cleaning().segments(signal, part)
        length = round((excerpt.stop_seconds - excerpt.start_seconds) * conditioning.sfreq)
        # A user's step may have marked all of an excerpt as bad. It is then probed as silence.
        pieces = [segment.samples for segment in segments] or [np.zeros((len(conditioning.channels), 1), np.float32)]
        samples.append(fitted_to(np.concatenate(pieces, axis=1), length))
    return samples


def fitted_to(samples: Samples, length: int) -> Samples:
    """Cut the signal to this length, or extend it by mirroring."""
    return np.pad(samples[:, :length], ((0, 0), (0, max(0, length - samples.shape[1]))), mode="symmetric")
