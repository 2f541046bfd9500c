"""Decide whether a subject id that appears under two labels is one subject or two.

A wrong guess either merges different subjects or leaks one subject across folds, so the user is asked if in doubt.
"""

from collections.abc import Sequence
from dataclasses import replace

from datamodules.cohort.labels import under_several_labels
from datamodules.messages import some
from datamodules.readers.roles import plain
from datamodules.records import Recording
from sweeps.intake.layouts.layout import Layout, Source

_STATES = {
    *("open", "closed", "eyesopen", "eyesclosed", "eo", "ec", "rest", "resting", "task", "baseline", "left", "right"),
    *("pre", "post", "before", "after", "on", "off", "placebo", "sham", "awake", "wake", "sleep", "asleep", "drowsy"),
    *("seizure", "ictal", "interictal", "preictal", "background", "good", "artifact", "clean", "relaxed"),
}
_GROUPS = {"h", "hc", "healthy", "cn", "ctl", "ctrl", "control", "controls", "patient", "patients"}


def with_numbering_settled(
    layout: Layout, source: Source, recordings: Sequence[Recording], *, subject_comes_first: bool = False
) -> Layout:
    shared = under_several_labels(recordings)
    if not shared or "numbering" in source.given:
        return layout
    labels = {plain(recording.label or "") for recording in recordings}
    if (subject_comes_first or labels & _STATES) and not labels & _GROUPS:
        note = (
            f"These subject ids appear under several labels, and each counts as one subject: {some(shared)}. If each "
            "group numbers its subjects separately, add --numbering by_label."
        )
        return replace(layout, notes=(*layout.notes, note))
    as_one = len({recording.subject for recording in recordings})
    apart = len({(recording.subject, recording.label) for recording in recordings})
    question = (
        f"{len(shared)} subject id(s) appear under more than one label: {some(shared)}. Choose the case that applies.\n"
        f"  Each group numbers its subjects separately ({apart} subjects): add --numbering by_label (data.numbering)\n"
        f"  The same subjects were recorded under each label ({as_one} subjects): add --numbering shared"
    )
    return replace(layout, question=question)
