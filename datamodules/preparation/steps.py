"""The user's own preprocessing: functions that take an MNE Raw and return one.

A step sees the signals of one recording. It is given no label, no event, no subject and no file name.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from datamodules.channels import canonical, usable_rows
from datamodules.errors import DataError
from datamodules.preparation.interpolation import dead_rows, standard_positions
from datamodules.preparation.segments import Span, finite_spans, spans
from datamodules.readers.arrays import scaled_signal
from datamodules.readers.labels import disambiguated, is_dummy, is_electrode
from datamodules.readers.mne_raw import is_join
from datamodules.readers.signal import Signal
from datamodules.records import Event, Recording
from datamodules.settings import Step

BYTES_PER_VALUE = 24
"""Peak memory per sample in a step: MNE's float64 samples, one copy of them, and our float32 input and output."""
_UV_PER_VOLT = 1e6
_OTHER_TYPES = {"eog": "eog|loc|roc", "ecg": "e[ck]g", "emg": "emg|chin"}
_GLOBAL_STATE = Lock()
"""Guards MNE's log level and NumPy's random state."""


class _Channel(NamedTuple):
    row: int
    label: str
    kind: str


def after_steps(recording: Recording) -> Recording:
    """Return the `Recording` for the output of `run_steps`, which is already cropped and carries its own bad marks."""
    return Recording(path=recording.path, subject=recording.subject)


def run_steps(steps: Sequence[Step], signal: Signal, recording: Recording, *, marks_flat: bool) -> Signal:
    """Run the steps on the whole recording, in memory. Times in the result still refer to the original file."""
    import mne

    channels = _channels(signal)
    with _GLOBAL_STATE, mne.use_log_level("warning"):
        raw, segments = _as_raw(signal, recording, channels, marks_flat)
        seconds = raw.n_times / signal.sfreq
        for step in steps if segments else ():
            with _seeded():
                raw = step.call(raw)
            if not isinstance(raw, mne.io.BaseRaw):
                raise DataError(
                    f"data.steps: {step.kind} returned {'None' if raw is None else f'a {type(raw).__name__}'}. "
                    "It must return an MNE Raw."
                )
            if abs(raw.n_times - seconds * raw.info["sfreq"]) > len(segments):
                raise DataError(
                    f"data.steps: {step.kind} changed the recording's length from {seconds:g} s to "
                    f"{raw.n_times / raw.info['sfreq']:g} s, which would move its labels. Keep the length, and mark "
                    "what should be left out with an annotation whose name starts with BAD."
                )
        if not segments:
            return replace(signal, samples=0, runs=((0, 0.0),))
        return _as_signal(raw, channels, segments, signal.sfreq)


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed NumPy's global generator, which MNE uses without a `random_state`, so that prediction matches training."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        yield
    finally:
        np.random.set_state(state)


def _channels(signal: Signal) -> dict[str, _Channel]:
    """Return the channels keyed by the names that a step sees, which do not depend on the file's spelling."""
    found: dict[str, _Channel] = {}
    for row, label in enumerate(disambiguated(signal.channels)):
        if not is_dummy(label):
            others = (kind for kind, pattern in _OTHER_TYPES.items() if re.search(pattern, label, re.IGNORECASE))
            kind = "eeg" if signal.is_eeg[row] or is_electrode(label) else next(others, "misc")
            name = canonical(label) if kind == "eeg" else label
            found[f"{label}#{row}" if name in found else name] = _Channel(row, label, kind)
    return found


def _as_raw(
    signal: Signal, recording: Recording, channels: dict[str, _Channel], marks_flat: bool
) -> tuple[Any, list[Span]]:
    """Return a Raw and its segments. They are joined as by `mne.concatenate_raws`, so filters do not cross joins."""
    import mne

    rows, usable = [channel.row for channel in channels.values()], usable_rows(signal, recording.bad_channels)
    dead = dead_rows(signal, recording, list(usable)) if marks_flat else []
    good = np.array([row in usable and row not in dead for row in rows])
    is_eeg = np.array([channel.kind == "eeg" for channel in channels.values()])
    segments, blocks = [], [np.zeros((len(rows), 0), np.float32)]
    for span in spans(signal, recording):
        block = signal.read(rows, span.first, span.stop)
        for part in finite_spans(span, [block[good & is_eeg]], signal.sfreq):
            segments.append(part)
            blocks.append(np.nan_to_num(block[:, part.first - span.first : part.stop - span.first], copy=False))
    info = mne.create_info(list(channels), signal.sfreq, [channel.kind for channel in channels.values()])
    info["bads"] = [name for name, is_good in zip(channels, good, strict=True) if not is_good]
    info.set_montage(standard_positions(), on_missing="ignore", verbose="error")
    samples = np.concatenate(blocks, axis=1, dtype=np.float64)
    samples /= _gains(info)[:, None]
    raw = mne.io.RawArray(samples, info)
    for onset in _firsts(segments)[1:] / signal.sfreq:
        raw.annotations.append([onset] * 2, [0.0] * 2, ["BAD boundary", "EDGE boundary"])
    return raw, segments


def _as_signal(raw: Any, channels: dict[str, _Channel], segments: list[Span], file_sfreq: float) -> Signal:
    sfreq, samples = float(raw.info["sfreq"]), np.empty((len(raw.ch_names), raw.n_times), np.float32)
    for row, gain in enumerate(_gains(raw.info)):
        samples[row] = raw.get_data([row])[0] * gain
    labels = [channels[name].label if name in channels else name for name in raw.ch_names]
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    joined_seconds = _firsts(segments) / file_sfreq
    starts = [segment.start_seconds for segment in segments]

    def in_the_file(seconds: float) -> float:
        index = max(0, int(np.searchsorted(joined_seconds, seconds, side="right")) - 1)
        return float(starts[index] + seconds - joined_seconds[index])

    notes = raw.annotations
    marked = zip(notes.onset - raw.first_time, notes.duration, map(str, notes.description), strict=True)
    return replace(
        scaled_signal("data.steps", samples, labels, sfreq, [1.0] * len(labels)),
        is_eeg=tuple(kind in ("eeg", "csd") and name not in raw.info["bads"] for name, kind in kinds),
        runs=tuple(zip(np.round(joined_seconds * sfreq).astype(int).tolist(), starts, strict=True)),
        annotations=tuple(
            Event(start_seconds=in_the_file(onset), stop_seconds=in_the_file(onset + duration), label=label)
            for onset, duration, label in marked
            if not is_join(label)
        ),
    )


def _firsts(segments: Sequence[Span]) -> np.ndarray:
    """Return the sample at which each segment starts once the segments are joined."""
    return np.cumsum([0, *(segment.stop - segment.first for segment in segments[:-1])])


def _gains(info: Any) -> np.ndarray:
    """Return each channel's factor from MNE's unit (volts, for voltages) to ours."""
    return np.array([1.0 if kind == "misc" else _UV_PER_VOLT for kind in info.get_channel_types()])
