"""What a recording's annotations and triggers say about it, whichever program wrote or converted the file."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from datamodules.readers.signal import Signal
from datamodules.records import Event

COMMENT = "Comment/"
"""BrainVision's type for a marker of free text. MNE puts it in front of the text."""
STATUS = "Status"
"""BioSemi's trigger channel. Its bit 16 rises when saving resumes after a pause."""
# The boundary markers of EEGLAB, MNE, ERPLAB and BrainVision. They survive conversion to other formats.
_BOUNDARY = re.compile(r"(?:comment/)?(?:(?:bad |edge )?boundary|-99(?:\.0*)?|new segment(?:/.*)?)", re.IGNORECASE)
_BEFORE_BAD = re.compile(rf"^{COMMENT}(?=bad(?![a-z]))", re.IGNORECASE)


def is_boundary(label: str) -> bool:
    """Whether it marks a place where the signal was paused, cut or joined."""
    return _BOUNDARY.fullmatch(label.strip()) is not None


def tidied(annotations: Iterable[Event]) -> tuple[Event, ...]:
    """Remove duplicate events. An event tied to channels is stored once per channel, in EDF as `seizure@@C3`."""
    return tuple(dict.fromkeys(map(_plain, annotations)))


def _plain(event: Event) -> Event:
    label = _BEFORE_BAD.sub("", event.label.partition("@@")[0] or event.label)
    return event if label == event.label else event.model_copy(update={"label": label})


def with_marks(signal: Signal) -> Signal:
    """The signal with its annotations tidied, and with a new segment at each boundary among them."""
    annotations = tidied(signal.annotations)
    firsts = [sample_at(signal, event.start_seconds) for event in annotations if is_boundary(event.label)]
    return cut_at(replace(signal, annotations=annotations), firsts)


def sample_at(signal: Signal, seconds: float) -> int:
    """The first sample after a boundary at this time."""
    run = max(0, bisect_right(signal.runs, seconds, key=lambda run: run[1]) - 1)
    first, start_seconds = signal.runs[run]
    stop = signal.runs[run + 1][0] if run + 1 < len(signal.runs) else signal.samples
    # EEGLAB puts a boundary half way between two samples.
    return min(stop, first + max(0, math.ceil((seconds - start_seconds) * signal.sfreq - 0.25)))


def cut_at(signal: Signal, firsts: Iterable[int]) -> Signal:
    """The signal with a new segment from each of these samples. Its times stay as they were."""
    runs = dict(signal.runs)
    for first in firsts:
        if 0 < first < signal.samples:
            before, seconds = signal.runs[bisect_right(signal.runs, first, key=lambda run: run[0]) - 1]
            runs.setdefault(first, seconds + (first - before) / signal.sfreq)
    return replace(signal, runs=tuple(sorted(runs.items())))


def restarts(status: Iterable[NDArray[Any]]) -> list[int]:
    """The samples at which a BioSemi recording was resumed, from consecutive blocks of its `STATUS` channel."""
    found: list[int] = []
    done, last = 0, 0
    for block in status:
        bits = np.nan_to_num(block).astype(np.int64) >> 16 & 1
        found += (done + np.flatnonzero(np.diff(bits, prepend=last) > 0)).tolist()
        done, last = done + len(bits), bits[-1]
    return found
