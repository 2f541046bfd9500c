"""Recognise a folder whose paths contain the subjects. Labels come from the paths or from the files' annotations."""

from pathlib import Path

from datamodules.datasets.events import open_header
from datamodules.datasets.paths import files_below, is_annotations_file, match_pattern
from datamodules.messages import some
from datamodules.readers.packed import ARCHIVE_SUFFIXES, must_unpack
from datamodules.records import Recording
from datamodules.settings import DataSettings
from sweeps.errors import Refused
from sweeps.intake.layouts.label_table import offers
from sweeps.intake.layouts.layout import BY_MANIFEST, Layout, Source
from sweeps.intake.layouts.numbering import with_numbering_settled
from sweeps.intake.patterns import infer_pattern

_MAY_HOLD_EPOCHS = (".set", ".fif", ".fif.gz", ".mat", ".npy", ".npz")


def recognise(source: Source) -> Layout | None:
    by_events = bool(source.given.get("annotations"))
    pattern = pattern_of(source, with_label=not by_events)
    if pattern is None or not (by_events or "{label}" in pattern):
        return None
    # A label column belongs to a label table or to tables of samples, which other layouts recognise.
    if "label_column" in source.given and "pattern" not in source.given:
        return None
    return _patterned(source, pattern, offers(source) if "pattern" not in source.given else [])


def recognise_by_epochs(source: Source) -> Layout | None:
    pattern = pattern_of(source, with_label=False)
    if pattern is None or not source.recordings or not source.recordings[0].name.lower().endswith(_MAY_HOLD_EPOCHS):
        return None
    signal = open_header(Recording(path=source.recordings[0], subject=""), source.settings(DataSettings))
    if signal is None or not len(signal.annotations) == len(signal.runs) > 1:
        return None
    if any(event.stop_seconds - event.start_seconds < 2 / signal.sfreq for event in signal.annotations):
        return None
    labels = some(sorted({event.label for event in signal.annotations}))
    layout = _patterned(source, pattern, [f"Took the labels from the epochs in the files ({labels})."])
    return Layout(layout.data | {"annotations": ["*"]}, layout.notes)


def unlabelled(source: Source) -> Layout:
    """Return a layout for data that no other layout recognises, so that it can still be inspected."""
    root = source.path
    if pattern := source.given.get("pattern"):
        loose = tuple(Recording(path=match.path, subject=match.subject) for match in match_pattern(root, str(pattern)))
        why = f"--pattern {pattern} has no {{label}}. Add it, name a table with --labels, or {BY_MANIFEST}."
        return Layout({"dataset": "folder"}, unlabelled=why if loose else None, loose=loose)
    if not source.recordings:
        raise _no_recordings(root)
    seen = some((path.relative_to(root) for path in source.recordings), 3)
    fixes = offers(source, look_above=True) or [
        f"If the paths contain the subjects and labels: {source.command('--pattern', '{label}/{subject}_*')}",
        f"If a table lists them: {source.command('--labels', 'TABLE')}",
        f"Or {BY_MANIFEST}.",
    ]
    if column := source.given.get("label_column"):
        fixes.insert(
            0, f"--label-column: the column {column} is neither in the recordings nor in a table in the folder."
        )
    if hypnogram := next(filter(is_annotations_file, files_below(root)), None):
        command = source.command("--set", "data.annotations=['*']")
        fixes.insert(0, f"To take the labels from annotations, such as those in {hypnogram.name}: {command}")
    why = "\n  ".join([f"No subjects and labels could be inferred from paths such as {seen}.", *fixes])
    notes = []
    if skipped := [file.relative_to(root) for file in source.other_texts]:
        notes.append(f"Skipped {len(skipped)} text file(s) that hold no signal: {some(skipped)}.")
    loose = tuple(Recording(path=path, subject="") for path in source.recordings)
    return Layout({"dataset": "files"}, tuple(notes), why, loose)


def pattern_of(source: Source, *, with_label: bool) -> str | None:
    """Return the pattern that the user gave, or else the one inferred from the paths."""
    if "pattern" in source.given:
        return str(source.given["pattern"])
    paths = [path.relative_to(source.path) for path in source.recordings]
    inferred = infer_pattern(paths, with_label=with_label) if paths else None
    return inferred.text if inferred and match_pattern(source.path, inferred.text) else None


def _patterned(source: Source, pattern: str, further_notes: list[str]) -> Layout:
    matches = match_pattern(source.path, pattern)
    notes = []
    if "pattern" not in source.given:
        first = matches[0]
        example = f"{first.path.relative_to(source.path).as_posix()} is subject {first.subject}"
        if first.label:
            example += f", labelled {first.label}"
        notes.append(f"Inferred the pattern {pattern}. For example, {example}. To use another pattern, pass --pattern.")
    layout = Layout({"dataset": "folder", "pattern": pattern}, (*notes, *further_notes))
    recordings = [Recording(path=match.path, subject=match.subject, label=match.label) for match in matches]
    comes_first = pattern.find("{subject}") < pattern.find("{label}")
    return with_numbering_settled(layout, source, recordings, subject_comes_first=comes_first)


def _no_recordings(root: Path) -> Exception:
    files = list(files_below(root))
    if archive := next((file for file in files if file.name.lower().endswith(ARCHIVE_SUFFIXES)), None):
        return must_unpack(archive)
    seen = f"files such as {some((file.relative_to(root) for file in files), 3)}" if files else "no files"
    return Refused(
        f"{root} holds no recordings: it has {seen}. Name a folder with EDF, BrainVision, EEGLAB, FIF, MATLAB, NumPy "
        "or text files, or with files in a vendor format that docs/formats.md lists."
    )
