"""Store recordings that are in memory as a cohort in the workspace, so that workers and later runs can read them."""

import csv
import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datamodules.preparation.cache import key_of
from datamodules.readers import stored
from datamodules.readers.arrays import label_text
from datamodules.readers.objects import is_in_memory, signal_from_object
from datamodules.readers.signal import Samples, Signal
from datamodules.records import ReadHints
from infra.files import write_atomic
from infra.workspace import Workspace
from sweeps.errors import Refused

_USUAL_WINDOW_SECONDS = 4.0


class _Entry(NamedTuple):
    signal: Signal
    subject: str
    labels: list[str]
    """One label for the whole recording, or one for each epoch."""


def store_cohort(
    workspace: Workspace, recordings: Any, subjects: Iterable[Any], labels: Iterable[Any] | None, hints: ReadHints
) -> dict[str, Any]:
    """Store the recordings, and return the `data` section of a spec that reads them.

    Files are named by a hash of their content, so the same data always gives the same section.
    """
    subjects, labels = _listed(subjects, "subjects"), None if labels is None else _listed(labels, "labels")
    if is_in_memory(recordings):
        entries = _by_subject(signal_from_object("recordings", recordings, hints), subjects, labels)
    else:
        entries = _one_by_one(list(recordings), subjects, labels, hints)

    workspace.create()
    folder = workspace.root / "cohorts"
    rows: list[Sequence[str]] = [("path", "subject", "label", "events")]
    longest_segments, in_time = [], False
    for entry in entries:
        signal = entry.signal
        name = _store(folder, _signal_bytes(signal), stored.SUFFIX)
        if len(set(entry.labels)) == 1:
            rows.append((name, entry.subject, entry.labels[0], ""))
        else:
            rows.append((name, entry.subject, "", _store(folder, _events_table(entry), ".csv")))
            in_time = True
        longest_segments.append(max(np.diff([first for first, _ in signal.runs], append=signal.samples)) / signal.sfreq)
    manifest = folder / f"manifest-{key_of(rows)[:16]}.csv"
    write_atomic(manifest, _table(rows))

    data: dict[str, Any] = {"dataset": "manifest", "path": str(manifest)}
    if in_time:
        data["task"] = "classify"
    if min(longest_segments) < _USUAL_WINDOW_SECONDS:
        data["window_seconds"] = float(min(longest_segments))
    return data


def _listed(values: Iterable[Any], name: str) -> list[Any]:
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        raise Refused(f"{name}: pass a list, with an entry for each recording.")
    return list(values)


def _one_by_one(
    recordings: list[Any], subjects: list[Any], labels: list[Any] | None, hints: ReadHints
) -> Iterator[_Entry]:
    if not recordings:
        raise Refused("recordings: the list is empty. Pass at least one recording for each subject.")
    _check_counts(len(recordings), "recordings", subjects, labels)
    for index, held in enumerate(recordings):
        signal = signal_from_object(f"recordings[{index}]", held, hints)
        if labels is None:
            own = _own_labels(signal, f"recordings[{index}]")
        else:
            own = [_text(label, f"labels[{index}]") for label in np.ravel(labels[index]).tolist()]
        if len(own) not in (1, len(signal.runs)):
            raise Refused(
                f"labels[{index}]: it has {len(own)} labels for {len(signal.runs)} epoch(s). Give one label for each "
                "epoch."
            )
        yield _Entry(signal, _text(subjects[index], f"subjects[{index}]"), own)


def _by_subject(signal: Signal, subjects: list[Any], labels: list[Any] | None) -> Iterator[_Entry]:
    """Split one object that holds all subjects' epochs by subject. Each epoch has a subject and a label."""
    _check_counts(len(signal.runs), "epochs", subjects, labels)
    people = np.array([_text(subject, "subjects") for subject in subjects])
    texts = _own_labels(signal, "recordings") if labels is None else [_text(label, "labels") for label in labels]
    for subject in dict.fromkeys(people.tolist()):
        epochs = np.flatnonzero(people == subject).tolist()
        yield _Entry(_epochs_of(signal, epochs), subject, [texts[epoch] for epoch in epochs])


def _epochs_of(signal: Signal, epochs: list[int]) -> Signal:
    length = signal.samples // len(signal.runs)

    def read(picks: Sequence[int], start: int, stop: int) -> Samples:
        parts = [signal.read(picks, epoch * length, (epoch + 1) * length) for epoch in epochs]
        return np.concatenate(parts, axis=1)[:, start:stop]

    return replace(signal, samples=length * len(epochs), read=read).in_epochs(length)


def _check_counts(count: int, things: str, subjects: list[Any], labels: list[Any] | None) -> None:
    for name, values in (("subjects", subjects), ("labels", labels)):
        if values is not None and len(values) != count:
            raise Refused(f"{name}: there are {len(values)} entries for {count} {things}. Give one entry for each.")


def _own_labels(signal: Signal, name: str) -> list[str]:
    labels = [event.label for event in signal.annotations]
    covered = sum(event.stop_seconds - event.start_seconds for event in signal.annotations)
    if len(labels) != len(signal.runs) or not np.isclose(covered, signal.samples / signal.sfreq):
        raise Refused(f"labels: they are required, because {name} is not an MNE Epochs with events of its own.")
    return labels


def _text(value: Any, name: str) -> str:
    text = "" if value is None else label_text(value)
    if text.lower() in ("", "nan", "<na>"):
        raise Refused(f"{name}: a value is missing. Fill it in, or leave that recording out.")
    return text


def _signal_bytes(signal: Signal) -> bytes:
    """Serialise a signal. Annotations may name the patient, so only the times of the bad stretches are kept."""
    bad = [
        event.model_copy(update={"label": "bad"})
        for event in signal.annotations
        if event.label.lower().startswith("bad")
    ]
    stream = io.BytesIO()
    stored.write_signal(stream, replace(signal, annotations=tuple(bad)))
    return stream.getvalue()


def _events_table(entry: _Entry) -> bytes:
    starts = [seconds for _, seconds in entry.signal.runs]
    stops = [*starts[1:], entry.signal.samples / entry.signal.sfreq]
    return _table([("onset", "stop", "label"), *zip(starts, stops, entry.labels, strict=True)])


def _table(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def _store(folder: Path, content: bytes, suffix: str) -> str:
    name = hashlib.sha256(content).hexdigest()[:24] + suffix
    if not (folder / name).exists():
        write_atomic(folder / name, content)
    return name
