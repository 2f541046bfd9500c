"""Read events from the recordings' own annotations, such as EDF+ annotations, or from a separate EDF file."""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import takewhile
from pathlib import Path

from datamodules.datasets.events import cut_to, is_background, marks_bad, open_header
from datamodules.datasets.paths import is_annotations_file
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.preparation.segments import end_seconds
from datamodules.readers import edf
from datamodules.readers.marks import COMMENT
from datamodules.readers.signal import Signal
from datamodules.records import Event, Recording
from datamodules.settings import DataSettings


def _matches(label: str, pattern: str) -> bool:
    # Equality comes first, because a label may itself hold brackets.
    return label.casefold() == pattern.casefold() or fnmatchcase(label.casefold(), pattern.casefold())


def _matched(label: str, patterns: Sequence[str]) -> str | None:
    """Return the label if a pattern matches it. BrainVision's `Comment/seizure` may also match as `seizure`."""
    spellings = (label, label.removeprefix(COMMENT))
    return next((one for one in spellings if any(_matches(one, pattern) for pattern in patterns)), None)


def with_annotations(
    recordings: Sequence[Recording], patterns: Sequence[str], settings: DataSettings, notes: list[str]
) -> list[Recording]:
    """Add each annotation that matches a pattern to its recording's events."""
    seen: Counter[str] = Counter()
    annotated = []
    markers = early = 0
    readable = False
    beside = _files_beside([recording.path for recording in recordings], notes)
    for recording in recordings:
        signal = open_header(recording, settings)
        readable |= signal is not None
        found = list(signal.annotations if signal else ())
        for file in beside.get(recording.path, ()):
            found += annotations_from(file, recording, signal)
        had = recording.events or ()
        seen.update(event.label for event in (*found, *had))
        chosen = [event for event in chosen_events(found, patterns, settings) if event not in had]
        timed = [event for event in chosen if event.stop_seconds > event.start_seconds]
        markers += len(chosen) - len(timed)
        early += sum(event.start_seconds < 0 for event in timed)
        events = sorted(
            [*had, *filter(None, (cut_to(event, None) for event in timed))], key=lambda event: event.start_seconds
        )
        annotated.append(recording.model_copy(update={"events": tuple(events)}))

    unmatched = [pattern for pattern in patterns if not any(_matched(label, [pattern]) for label in seen)]
    if readable and unmatched:
        commonest = some((label for label, _ in seen.most_common()), 10)
        advice = (
            f"The files have these annotations: {commonest}."
            if seen
            else "The files have no annotations. List the events in a manifest."
        )
        raise DataError(f"data.annotations: no annotation matches {some(map(repr, unmatched))}. {advice}")
    if markers and not any(recording.events for recording in annotated):
        raise DataError(
            "data.annotations: the matching annotations have no duration, so they label no time. "
            "Give onsets and durations in a manifest's events files."
        )
    if markers:
        notes.append(f"Left out {markers} matching annotation(s) without a duration.")
    if early:
        notes.append(f"Trimmed {early} annotation(s) that start before their recording.")
    return annotated


def chosen_events(events: Sequence[Event], patterns: Sequence[str], settings: DataSettings) -> list[Event]:
    return [
        event.model_copy(update={"label": label})
        for event in events
        if (label := _matched(event.label, patterns)) and not is_background(label, settings) and not marks_bad(label)
    ]


def annotations_from(file: Path, recording: Recording, signal: Signal | None) -> list[Event]:
    """Return the annotations of a separate EDF file, trimmed to the recording. Hypnograms often run past its end."""
    if signal is None:
        return []
    end = end_seconds(signal)
    return [
        Event(start_seconds=max(event.start_seconds, 0), stop_seconds=min(event.stop_seconds, end), label=event.label)
        for event in edf.annotations_for(recording.path, file)
        if event.stop_seconds >= 0 and event.start_seconds < end
    ]


def _files_beside(recordings: Sequence[Path], notes: list[str]) -> dict[Path, list[Path]]:
    """Pair each annotation-only EDF with the recording in its folder whose name shares the longest prefix with it."""
    beside: dict[Path, list[Path]] = {}
    strays = []
    for folder in sorted({path.parent for path in recordings if path.parent.is_dir()}):
        here = {path for path in recordings if path.parent == folder}
        for file in filter(is_annotations_file, sorted(set(folder.glob("[!.]*")) - here)):
            shared = {path: _shared_start(path.name, file.name) for path in here}
            best = [path for path in here if shared[path] == max(shared.values()) > 0]
            if len(best) == 1:
                beside.setdefault(best[0], []).append(file)
            else:
                strays.append(file.name)
    if strays:
        notes.append(
            f"The annotations in {some(strays)} could not be matched to a single recording. Pair them with their "
            "recordings in the `events` column of a manifest."
        )
    return beside


def _shared_start(one: str, other: str) -> int:
    """Count the leading words and numbers that two names share. SC4001E0-PSG and SC4001EC-Hypnogram share two.

    The count is zero if the first name has a number and no number is shared.
    """
    first, second = (re.findall(r"\d+|[^\W\d_]+", name.casefold()) for name in (one, other))
    shared = [word for word, _ in takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))]
    has_number = any(word.isdigit() for word in first)
    return len(shared) if not has_number or any(word.isdigit() for word in shared) else 0
