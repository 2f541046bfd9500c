"""Read a labelled cohort as a model needs it, and exclude the recordings that the model was trained on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from datamodules.cohort.cohort import Cohort, labels_in
from datamodules.cohort.copies import originals
from datamodules.cohort.labels import folded, relabel
from datamodules.cohort.landmarks import sharing
from datamodules.cohort.matching import words_of
from datamodules.cohort.survey import Survey, Surveyed, survey
from datamodules.cohort.targets import TARGETS
from datamodules.errors import DataError
from datamodules.messages import FAULTS_OF_A_KIND, grouped, some
from datamodules.readers import open_signal
from datamodules.readers.hints import MissingHint
from datamodules.records import ReadHints, Recording
from datamodules.settings import DataSettings
from sweeps.errors import Refused
from sweeps.escaping import shell_words
from sweeps.evaluation.origin import Origin
from sweeps.inference.bundle import Description
from sweeps.intake.layouts import labelled_layout
from sweeps.intake.targets import lister

# These settings are fixed by the model, so the cohort's section cannot give them.
_MODELS_OWN = (
    *("task", "positive", "channels", "reference", "allow_missing_channels", "resample_hz", "notch_hz", "passband_hz"),
    *("overlap", "clip_seconds", "reject_uv", "screener", "screener_share", "window_seconds", "steps", "interpolate"),
)


def refuse_models_own(given: Mapping[str, Any]) -> None:
    if fixed := [key for key in given if key in _MODELS_OWN]:
        raise Refused(
            f"data.{fixed[0]}: this setting was fixed when the model was trained, and cannot be changed. Leave it out."
        )


def data_section(data: str | Path | Mapping[str, Any], given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return a `data` section and notes on what was inferred, from a section or any path that `init` takes."""
    if isinstance(data, Mapping):
        return {**data, **given}, []
    layout = labelled_layout(Path(data), given)
    return layout.data, list(layout.notes)


def read_cohort(
    data: Mapping[str, Any], about: Description, origin: Origin, cache: Path, purpose: str = "evaluate"
) -> tuple[Cohort, Survey]:
    dataset = lister({**data, "task": about.task} if not about.classes else data)
    recordings = dataset.recordings()
    return listed_cohort(recordings, dataset.settings, list(dataset.notes), about, origin, cache, purpose)


def listed_cohort(
    recordings: Sequence[Recording],
    settings: DataSettings,
    notes: list[str],
    about: Description,
    origin: Origin,
    cache: Path,
    purpose: str,
    *,
    labelled: bool = True,
) -> tuple[Cohort, Survey]:
    """Check listed recordings and make a cohort of them.

    `purpose` is the verb for error messages, such as `evaluate`.
    """
    settings = _with_training_hints(_as_the_model_needs(settings, about, origin), recordings, about.hints, notes)
    if not labelled:  # A regression would leave out every recording without a number.
        settings = settings.model_copy(update={"task": "classify"})
    windowings = [member.pipeline.windowing for member in about.members]
    surveyed = survey(
        recordings,
        settings,
        seconds=max(windowing.clip_seconds or windowing.window_seconds for windowing in windowings),
        channels=None if about.grades_channels else about.channels,
        cache=cache,
    )
    surveyed = _without_seen(_with_the_models_labels(surveyed, about), about, origin)
    bad = [item for item in surveyed.items if item.faults]
    if bad and (not settings.skip_bad_files or len(bad) == len(surveyed.items)):
        heading = f"{len(bad)} of {len(surveyed.items)} recordings cannot be used to {purpose} this model."
        if len(bad) < len(surveyed.items):
            heading += " Remove them, or pass --skip-bad-files."
        # The checks suggest changes to a spec, which a promoted model does not allow, so that advice is cut off.
        faults = [fault.partition(" Pick others in")[0].partition(" Shorten data.")[0] for fault in surveyed.faults()]
        raise Refused("\n  ".join([heading, *grouped(faults, shown=FAULTS_OF_A_KIND)]))
    positive = about.classes[-1] if origin.evidence.units.has_positive else None
    return surveyed.cohort(notes, given_classes=(about.classes, positive)), surveyed


def seen_subjects(cohort: Cohort, origin: Origin) -> list[str]:
    """Return the subjects that have a training subject's id, ignoring the source prefix of a joined cohort."""
    trained = {words_of(subject.rpartition("/")[2]) for subject in origin.evidence.subjects}
    return [subject for subject in cohort.subjects if words_of(subject.rpartition("/")[2]) in trained]


def _as_the_model_needs(settings: DataSettings, about: Description, origin: Origin) -> DataSettings:
    conditioning = about.members[0].pipeline.conditioning
    needs: dict[str, Any] = {
        "task": about.task,
        "positive": about.classes[-1] if about.classes else None,
        "allow_missing_channels": conditioning.allow_missing,
        "interpolate": about.interpolates,
        "resample_hz": conditioning.sfreq,
    }
    background = about.classes[0] if TARGETS[about.task].have_background else origin.training.background
    if background and "background" not in settings.model_fields_set:
        needs["background"] = background
    return settings.model_copy(update=needs)


def _with_training_hints(
    settings: DataSettings, recordings: Sequence[Recording], trained: ReadHints, notes: list[str]
) -> DataSettings:
    """Take reading hints that neither the files nor a flag give from the training files, as `predict` does."""
    try:
        for recording in recordings[:1]:
            open_signal(recording.path, recording.hints.over(settings))
    except MissingHint as lacking:
        taken = {name: value for name in lacking.missing if (value := getattr(trained, name)) is not None}
        if taken:
            notes.append(f"The files do not state their {', '.join(taken)}. They are read as the training files were.")
        return settings.model_copy(update=taken)
    except DataError:
        pass  # The survey reports this error, with all the others.
    return settings


def _with_the_models_labels(surveyed: Survey, about: Description) -> Survey:
    """Match the cohort's labels to the model's, ignoring only case: guessing what `1` or `A` means could invert the
    result.
    """
    recordings = [item.recording for item in surveyed.items]
    found = sorted({label for recording in recordings for label in labels_in(recording, None)})
    known = TARGETS[about.task].labels(about.classes, found)
    by_spelling = {folded(label): label for label in known}
    renamed = {label: by_spelling.get(folded(label)) for label in found if label not in known}
    if unknown := [label for label, match in renamed.items() if match is None]:
        example = shell_words("data.labels={" + ", ".join(f"{label}: CLASS" for label in unknown[:8]) + "}")
        raise Refused(
            f"The model's labels are {some(known, 20)}, but the cohort has {some(unknown, 20)}. Map the cohort's "
            f"labels to the model's with --set {example}. A label that is mapped to null is left out."
        )
    pairs = zip(surveyed.items, relabel(recordings, renamed), strict=True)
    return replace(surveyed, items=tuple(replace(item, recording=recording) for item, recording in pairs))


def _without_seen(surveyed: Survey, about: Description, origin: Origin) -> Survey:
    """Mark as faulty each recording that the model was trained or adapted on, or that is a copy of one."""
    read = [(item, item.reading) for item in surveyed.items if item.reading]
    readings = [reading for _, reading in read]
    trained = len(origin.training.landmarks)
    pairs = sharing([*origin.training.landmarks, *(reading.landmarks for reading in readings)])
    copies = {max(pair) - trained for pair in pairs if min(pair) < trained <= max(pair)}
    firsts = originals([*origin.readings, *readings])[len(origin.readings) :]
    copies |= {index for index, first in enumerate(firsts) if first < len(origin.readings)}

    seen = {item.id for index, (item, _) in enumerate(read) if index in copies}
    for item, reading in read:
        # One table may hold both training subjects and others. An exported model has no ids, so it recognises its
        # training subjects by their signal landmarks alone.
        can_tell = item.recording.hints.rows and (origin.evidence.subjects or trained)
        is_other_person = can_tell and item.recording.subject not in origin.evidence.subjects
        if reading.digest in (*about.trained_on, *about.adapted_on) and not is_other_person:
            seen.add(item.id)
    how = "trained or adapted" if about.adapted_on else "trained"
    return replace(surveyed, items=tuple(_as_seen(item, how) if item.id in seen else item for item in surveyed.items))


def _as_seen(item: Surveyed, how: str) -> Surveyed:
    fault = f"{item.id} is a recording that the model was {how} on, or a copy of one, so it cannot test the model."
    return replace(item, faults=(*item.faults, fault))
