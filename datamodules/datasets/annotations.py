"""Events from the annotations inside the recordings, such as those of EDF+."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from datamodules.datasets.events import is_background, marks_bad
from datamodules.datasets.headers import open_header
from datamodules.errors import DataError
from datamodules.messages import some
from datamodules.records import Recording
from datamodules.settings import DataSettings


def _matches(label: str, pattern: str) -> bool:
    # Equality comes first, because a label may itself hold brackets.
    return label.casefold() == pattern.casefold() or fnmatchcase(label.casefold(), pattern.casefold())


def with_annotations(
    recordings: Sequence[Recording], patterns: Sequence[str], settings: DataSettings, notes: list[str]
) -> list[Recording]:
    """Add each annotation that matches a pattern to its recording's events."""
    seen: Counter[str] = Counter()
    annotated = []
    markers = 0
    readable = False
    for recording in recordings:
        signal = open_header(recording, settings)
        readable |= signal is not None
        found = signal.annotations if signal else ()
        seen.update(event.label for event in found)
        chosen = [
            event
            for event in found
            if any(_matches(event.label, pattern) for pattern in patterns)
            and not is_background(event.label, settings)
            and not marks_bad(event.label)
        ]
        timed = [event for event in chosen if event.stop_seconds > event.start_seconds]
        markers += len(chosen) - len(timed)
        events = sorted([*(recording.events or ()), *timed], key=lambda event: event.start_seconds)
        annotated.append(recording.model_copy(update={"events": tuple(events)}))

    unmatched = [pattern for pattern in patterns if not any(_matches(label, pattern) for label in seen)]
    if readable and unmatched:
        commonest = some((label for label, _ in seen.most_common()), 10)
        mend = f"The files hold: {commonest}." if seen else "The files hold none; list the events in a manifest."
        raise DataError(f"data.annotations: no annotation matches {some(map(repr, unmatched))}. {mend}")
    if markers and not any(recording.events for recording in annotated):
        raise DataError(
            "data.annotations: the matching annotations have no duration, so they label no time. "
            "Give onsets and durations in a manifest's events files."
        )
    if markers:
        notes.append(f"Left out {markers} matching annotation(s) without a duration.")
    return annotated
