"""Survey the file, folder, spec or recipe that the user names.

Lightning is slow to import, so for plain data it is imported only if a published dataset must list the files.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from datamodules.cohort.survey import Survey, survey
from datamodules.cohort.targets import GRADES, numeric_task
from datamodules.datasets import listing_class
from datamodules.datasets.listings import Listing
from datamodules.datasets.listings.manifest import columns_of
from datamodules.datasets.paths import find_recordings, match_pattern
from datamodules.datasets.sniffing import is_manifest, is_text_file
from datamodules.errors import DataError
from datamodules.readers import SUFFIXES
from datamodules.readers.formats import main_file
from datamodules.readers.tables import read_table
from datamodules.records import ReadHints, Recording
from datamodules.settings import DataSettings
from infra.workspace import Workspace
from sweeps.errors import REFUSALS, Refused, checked
from sweeps.intake.layouts import recognise
from sweeps.intake.layouts.bids import bids_recordings
from sweeps.intake.layouts.layout import Layout
from sweeps.spec.loading import load, recipes

if TYPE_CHECKING:
    from datamodules.base import EEGDataModule

WINDOWS_SECONDS = (4, 2, 1, 0.5)
"""The window lengths that `init` chooses from."""
_SPEC_SUFFIXES = (".yaml", ".yml", ".json")
_LISTING_KEYS = ("pattern", "annotations", "numbering", "label_table")


@dataclass(frozen=True)
class Target:
    survey: Survey
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    """Problems with the listing or the whole cohort that stop a sweep. Those of single recordings are in `survey`."""
    doubts: tuple[str, ...] = ()
    """Warnings about the listing, which do not stop a sweep."""


def survey_target(
    targets: Sequence[str], overrides: Mapping[str, Any], data: Path | None, workspace: Workspace
) -> Target:
    if len(targets) == 1 and _is_spec(targets[0], data):
        return _spec(targets[0], overrides, data, workspace)
    if data:
        raise Refused(f"--data replaces the data.path of a spec or recipe, and {targets[0]} is neither. Leave it out.")
    given = data_settings(overrides)
    paths = [Path(target).expanduser() for target in targets]
    if len(paths) > 1:
        return _several(paths, given)
    layout = recognise(paths[0], given)
    if layout.unlabelled is None:
        # Inspecting never creates a workspace, but an existing workspace's cache avoids reading everything twice.
        return _dataset(layout, workspace.cache if workspace.root.is_dir() else None)
    is_alone = [recording.path for recording in layout.loose] == paths
    notes = layout.notes if is_alone else (*layout.notes, layout.unlabelled)
    return Target(_loose(layout.loose, layout.data), notes)


def recordings_in(path: Path, hints: Mapping[str, Any]) -> list[Recording] | None:
    """List the recordings in a folder, manifest or multi-subject table. Returns None for a single recording."""
    if not (path.is_dir() or (path.is_file() and (is_text_file(path) or is_manifest(path)))):
        return None
    layout = recognise(path, hints)
    if [recording.path for recording in layout.loose] == [path]:
        return None
    recordings = list(layout.loose)
    defaults = ReadHints(**{name: value for name, value in hints.items() if name in ReadHints.model_fields})
    if layout.data["dataset"] == "folder" and not layout.unlabelled:
        # A file that does not match the pattern has no subject, but it is still a recording.
        matches = (
            match_pattern(path, layout.data["pattern"]) if "pattern" in layout.data and not layout.question else []
        )
        subjects = {match.path: match.subject for match in matches}
        files = [file for file in find_recordings(path)[0] if file != layout.data.get("label_table")]
        recordings = [Recording(path=file, subject=subjects.get(file, "")) for file in files]
    elif not layout.unlabelled:
        dataset = lister(layout.data)
        defaults = dataset.settings
        try:
            recordings = dataset.recordings()
        except DataError:
            if not (recordings := _recover_recordings(dataset.settings)):
                raise
    return [recording.model_copy(update={"hints": recording.hints.over(defaults)}) for recording in recordings]


def data_settings(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Strip `data.` from the overrides' keys. Without a spec there is no other section, so other keys are refused."""
    if others := [key for key in overrides if not key.startswith("data.") or key.count(".") > 1 or key == "data.path"]:
        raise Refused(
            f"--set {others[0]}: without a spec, --set takes only whole settings of data other than data.path, as in "
            "--set data.channels=common. Change other settings in a spec."
        )
    return {key.removeprefix("data."): value for key, value in overrides.items()}


def _is_spec(target: str, data: Path | None) -> bool:
    path = Path(target).expanduser()
    if target in recipes() and (data or not path.exists()):
        return True
    if path.exists() or path.is_symlink():
        return path.is_file() and path.suffix.lower() in _SPEC_SUFFIXES
    # A bare word may be a mistyped recipe name. The spec loader then suggests the closest recipe.
    return path.name == target and not target.lower().endswith((*SUFFIXES, ".xlsx"))


def _spec(source: str, overrides: Mapping[str, Any], data: Path | None, workspace: Workspace) -> Target:
    loaded = load(source, data=data, overrides=overrides)

    from sweeps.search.planning import check_sweep, survey_spec

    dataset, surveyed = survey_spec(loaded, workspace)
    problems = surveyed.refusals()
    if not problems and any(not item.faults for item in surveyed.items):
        # Check bands, shapes and folds on the usable recordings, so that a bad file does not hide those problems.
        lenient = loaded.spec.model_copy(update={"data": loaded.spec.data | {"skip_bad_files": True}})
        try:
            check_sweep(loaded._replace(spec=lenient), workspace)
        except REFUSALS as error:
            problems.append(str(error))
    return Target(surveyed, problems=tuple(problems), doubts=tuple(dataset.notes))


def _several(paths: Sequence[Path], given: Mapping[str, Any]) -> Target:
    """Survey several files. Companion files that a shell's `*` also matched, such as a .vmrk, are dropped."""
    named = set(paths)
    kept = [path for path in dict.fromkeys(paths) if main_file(path) not in named]
    root = Path(os.path.commonpath([path.absolute().parent for path in kept]))
    if not any(path.is_absolute() for path in kept):
        root = Path()
    recordings = [Recording(path=path, subject="") for path in kept]
    return Target(_loose(recordings, {"dataset": "files", "path": root, **given}))


def _loose(recordings: Sequence[Recording], data: Mapping[str, Any]) -> Survey:
    settings = checked(DataSettings, {key: data[key] for key in data if key not in _LISTING_KEYS}, "data")
    if not recordings:
        raise Refused(f"{settings.path} holds no recordings. If only its sidecars are there, download the signals.")
    asked = settings.window_seconds if "window_seconds" in data else 0.0
    return survey(recordings, settings, seconds=settings.clip_seconds or asked)


def _dataset(layout: Layout, cache: Path | None) -> Target:
    dataset = lister(layout.data)
    settings: DataSettings = dataset.settings
    seconds = settings.clip_seconds or settings.window_seconds
    try:
        recordings = dataset.recordings()
    except DataError as error:
        # A fault in a table should not hide the faults in the signals that it lists.
        if not (recordings := _recover_recordings(settings)):
            raise
        heading, *lines = str(error).split("\n  ")
        surveyed = survey(
            recordings, settings.model_copy(update={"labels": {}, "task": None}), seconds=seconds, cache=cache
        )
        return Target(surveyed, layout.notes, tuple(lines or [heading]))
    surveyed = survey(recordings, settings, seconds=seconds, cache=cache)
    notes = list(layout.notes)
    listed = [item.recording for item in surveyed.items]
    if "task" not in layout.data and (inferred := numeric_task(listed) or _task_of_events(listed, settings)):
        task, why = inferred
        told = (*notes, f"Checked the data with data.task: {task}, because {why}.")
        return _dataset(replace(layout, data=layout.data | {"task": task}, notes=told), cache)
    longest = max((length + 0.5 / one.sfreq for one in surveyed.readings() for _, length in one.segments), default=0)
    shorter = [window for window in WINDOWS_SECONDS if window <= longest < seconds]
    if shorter and not {"window_seconds", "clip_seconds"} & layout.data.keys():
        surveyed = survey(recordings, settings, seconds=shorter[0], cache=cache)
        notes.append(
            f"No recording has {seconds:g} s of continuous signal, so the data was checked with data.window_seconds: "
            f"{shorter[0]}."
        )
    problems = [layout.question] if layout.question else []
    return Target(surveyed, tuple(notes), (*problems, *surveyed.refusals()), tuple(dataset.notes))


def _task_of_events(recordings: Sequence[Recording], settings: DataSettings) -> tuple[str, str] | None:
    """Return the task that `init` would choose for events of several kinds, and why. Detection needs one kind."""
    kinds = {event.label for recording in recordings for event in recording.events or ()} - {settings.background}
    if settings.task or len(kinds) < 2:
        return None
    return "screen" if {"good", "artifact"} <= kinds <= set(GRADES) else "classify", "the events are of several kinds"


def lister(data: Mapping[str, Any]) -> "Listing[Any] | EEGDataModule[Any]":
    """Return the object that lists the recordings of a `data` section."""
    if listing := listing_class(str(data.get("dataset"))):
        return listing(checked(listing.Settings, data, "data"), [])

    from sweeps.spec.building import open_dataset

    return open_dataset(data, {})


def _recover_recordings(settings: DataSettings) -> list[Recording]:
    """Return the recordings that can still be found in a BIDS dataset or manifest whose listing failed."""
    if settings.dataset == "bids":
        return list(bids_recordings(settings.path))
    if settings.dataset != "manifest":
        return []
    recordings = []
    subject_column, label_column = columns_of(settings)
    for row in read_table(settings.path, ("path",), encoding=settings.encoding, decimal=settings.decimal):
        with suppress(DataError, ValueError):
            if path := row.path("path"):
                recording = Recording(
                    path=path,
                    subject=row.text(subject_column),
                    label=row.text(label_column) or None,
                    start_seconds=max(0.0, row.number("start_seconds") or 0.0),
                    stop_seconds=row.number("stop_seconds"),
                    hints=ReadHints.model_validate({"sfreq": row.number("sfreq"), "unit": row.text("unit") or None}),
                )
                recordings.append(recording)
    return recordings
