"""Score a registered model on another labelled cohort."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datamodules.channels import canonical
from datamodules.cohort.cohort import UNLABELLED, CheckedRecording, Cohort
from datamodules.cohort.targets import TARGETS
from datamodules.errors import DataError
from datamodules.messages import FAULTS_OF_A_KIND, grouped, some, warn_grouped
from datamodules.preparation.cache import home_of, open_cached
from infra.model_registry import Version
from infra.tracking import Store
from infra.waiting import counting
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.evaluation.cohort import data_section, read_cohort, refuse_models_own, seen_subjects
from sweeps.evaluation.differences import Difference, differences
from sweeps.evaluation.evaluation import Evaluation
from sweeps.evaluation.origin import Origin, exported_origin, origin_of
from sweeps.evaluation.publishing import publish
from sweeps.inference.bundle import Description
from sweeps.inference.exported import open_model
from sweeps.inference.model import Answer, Model
from sweeps.inference.predicting import ALL_WARNINGS
from sweeps.inference.profile import profile_of
from sweeps.scoring.expectation import Candidate, expect, ranges
from sweeps.scoring.intervals import HELD_OUT, UNDEFINED, Range
from sweeps.scoring.metrics import METRICS, chance_levels
from sweeps.scoring.units import Floats, Unit, Units
from sweeps.tasks import TASKS
from sweeps.tasks.base import Decision, Task
from sweeps.words import listed

_LOWEST_COVERAGE = 0.75


def evaluate_model(
    workspace: Workspace,
    reference: str | Path,
    data: str | Path | Mapping[str, Any],
    given: Mapping[str, Any],
    threshold: float | None = None,
) -> Evaluation:
    """Score a model on `data`: a path in any layout that `init` takes, or a `data` section.

    `given` overrides its settings, and `threshold` overrides the model's.
    """
    refuse_models_own(given)
    section, notes = data_section(data, given)
    store = Store.of(workspace)
    version, bundle, exported = open_model(reference, store)
    about = bundle.description
    with workspace.writable_cache(may_create=not exported) as cache:
        origin = exported_origin(exported, about) if exported else origin_of(store, version, about, cache)
        evaluation = _evaluation(version, Model(bundle, threshold), origin, section, notes, cache)
    if exported:
        return evaluation
    return evaluation.model_copy(update={"run_id": publish(store, version, evaluation, on_card=threshold is None)})


def _evaluation(
    version: Version, model: Model, origin: Origin, section: Mapping[str, Any], notes: list[str], cache: Path
) -> Evaluation:
    cohort, surveyed = read_cohort(section, model.about, origin, cache)

    warnings = [f"Left out: {fault}" for fault in cohort.left_out]
    task, unit = task_at(cohort, model.about, origin), unit_at(cohort, model.about, origin)
    predictions = _predictions(model, cohort, unit, cache, surveyed.settings.skip_bad_files, warnings)
    units = task.units(predictions, unit, model.pipeline.windowing.window_seconds, cohort.subjects)
    metrics = metrics_at(task, units)
    seen = seen_subjects(cohort, origin)
    found = differences(origin.training.profile, profile_of(cohort, surveyed.readings(), cache))
    warnings += cautions(cohort, seen, origin)
    evaluation = Evaluation(
        model=version.name,
        version=version.number,
        data=Path(section["path"]).name,
        fingerprint=cohort.fingerprint(),
        subjects=int(units.seen().sum()),
        recordings=predictions["recording"].nunique(),
        unit=unit,
        threshold=None if np.isnan(model.threshold) else model.threshold,
        metric=origin.evidence.metric if origin.evidence.metric in metrics else task.default_metric,
        metrics=metrics,
        chance=chance_levels(units, metrics),
        interval_coverage=_coverage(task.pooled(predictions, "recording"), model) if model.about.margin else None,
        expected=origin.expected(list(metrics)),
        expected_unit=origin.evidence.unit,
        differences=found,
        suggestion=None if task.grades_channels else _suggestion(found),
        seen_subjects=seen,
        warnings=warnings,
        notes=[*notes, *cohort.notes],
    )
    failures = [*task.failures(units, metrics), *_shortfalls(evaluation)]
    evaluation = evaluation.model_copy(update={"failures": failures})
    warn_grouped(warnings, ALL_WARNINGS)
    return evaluation


def task_at(cohort: Cohort, about: Description, origin: Origin) -> Task:
    """Return the task that scores the model on this cohort.

    Its vote is the mean, because the model has already voted.
    """
    decision = Decision.model_validate({"vote": "mean", "event_rules": origin.training.event_rules})
    return TASKS[about.task](cohort, decision)


def people_of(cohort: Cohort) -> list[str]:
    """Return the person behind each subject id."""
    person = {checked.recording.subject: checked.person for checked in cohort.recordings}
    return [person[subject] for subject in cohort.subjects]


def metrics_at(task: Task, units: Units) -> dict[str, Range]:
    names = sorted({*task.measured, *task.estimated}, key=list(METRICS).index)
    return ranges(expect([Candidate(units)], names, people_of(task.cohort)), HELD_OUT)


def prediction_rows(cohort: Cohort, index: int, starts: Floats, outputs: Floats, seconds: float) -> pd.DataFrame:
    """Return a table of the labelled outputs for the cohort's recording `index`. `seconds` is a window's length."""
    checked, labels = cohort.recordings[index], cohort.label_windows(index, starts, seconds)
    kept = (labels != UNLABELLED) & np.isfinite(outputs[:, 0])
    columns = {
        "subject": checked.recording.subject,
        "recording": checked.id,
        "start_seconds": starts[kept],
        "label": np.array(cohort.labels)[labels[kept]],
        **dict(zip(cohort.output_columns, outputs[kept].T, strict=True)),
    }
    return pd.DataFrame(columns)


def _suggestion(found: Mapping[str, Difference]) -> str | None:
    if not (differing := [aspect for aspect, difference in found.items() if difference.differs]):
        return None
    return (
        f"This cohort differs from the training cohort in {listed(differing)}. `eegsweep adapt MODEL DATA --as NAME` "
        "fits a copy of the model to this cohort, and reports whether that helps."
    )


def _shortfalls(found: Evaluation) -> Iterator[str]:
    """Yield a sentence for each way in which the model does worse than its sweep estimated."""
    if found.interval_coverage is not None and found.interval_coverage < _LOWEST_COVERAGE:
        yield (
            f"The model's 90% prediction intervals contain the true value for only {found.interval_coverage:.0%} of "
            "this cohort's recordings."
        )
    metric, expected = METRICS[found.metric], found.expected.get(found.metric, UNDEFINED)
    value, worst = found.metrics[metric.name].value, expected.high if metric.lower_is_better else expected.low
    if value is not None and worst is not None and metric.sign * (value - worst) < 0:
        yield (
            f"The model's {metric.in_words} on this cohort is {value:.2f}, which is worse than the whole interval of "
            f"its sweep's estimate: {expected.text('.2f')}."
        )


def _coverage(recordings: Units, model: Model) -> float:
    return float(np.mean(np.abs(recordings.outputs[:, 0] - recordings.label) <= model.about.margin))


def unit_at(cohort: Cohort, about: Description, origin: Origin) -> Unit:
    """Return the unit to score by: the sweep's own, if the model predicts at that unit and the cohort's labels allow
    it.
    """
    if TARGETS[about.task].have_background or about.grades_channels:
        return "window"
    has_events = any(checked.recording.events for checked in cohort.recordings)
    if about.in_time and (has_events or origin.evidence.unit == "window"):
        return "window"
    if has_events:
        raise Refused(
            "The model labels whole recordings, but this cohort's labels mark periods of time. Give each recording "
            "one label."
        )
    return "subject" if cohort.one_label_each and origin.evidence.unit != "recording" else "recording"


def _predictions(
    model: Model, cohort: Cohort, unit: Unit, cache: Path, skip_bad_files: bool, warnings: list[str]
) -> pd.DataFrame:
    """Return the predictions that `predict` would give, with a row for each window or for each recording."""

    def answered(checked: CheckedRecording) -> Answer:
        signal = open_cached(home_of(cache, checked.recording, checked.digest), checked.recording)
        return model.answer(signal, checked.recording, checked.id)

    tables, faults, answers = [], [], model.on_each(answered, cohort.recordings)
    with counting("Scoring the recordings", len(cohort.recordings)) as advance:
        for index, coming in enumerate(answers):
            try:
                answer = coming.result()
            except DataError as error:
                faults.append(str(error))
                continue
            finally:
                advance()
            starts, outputs = _windows(answer, model) if unit == "window" else (np.zeros(1), answer.outputs[None])
            tables.append(prediction_rows(cohort, index, starts, outputs, model.pipeline.windowing.window_seconds))
    if faults and not (skip_bad_files and tables):
        heading = f"The model cannot score {len(faults)} of {len(cohort.recordings)} recordings."
        raise Refused(
            "\n  ".join([f"{heading} Remove them, or pass --skip-bad-files.", *grouped(faults, shown=FAULTS_OF_A_KIND)])
        )
    warnings += [f"Left out: {fault}" for fault in faults]
    predictions = pd.concat(tables, ignore_index=True)
    if cohort.classes and not predictions["label"].isin(cohort.classes).any():
        raise Refused(f"No window of the cohort is labelled {some(cohort.classes)}. Check its events and data.labels.")
    baseline = {} if model.about.baseline is None else {"baseline": model.about.baseline}
    return predictions.assign(threshold=model.threshold, repeat=0, **baseline)


def _windows(answer: Answer, model: Model) -> tuple[Floats, Floats]:
    """Return the windows' starts and outputs.

    For a screener, the labels are taken to describe the channel that it was trained on, or every channel if the cohort
    lacks that one.
    """
    if answer.windows is not None:
        return answer.windows.start_seconds, answer.windows.outputs
    trained = set(map(canonical, model.pipeline.conditioning.channels))
    own = [grades for grades in answer.grades if grades.channel in trained]
    graded = own or answer.grades
    good = np.concatenate([grades.p_good for grades in graded])
    return np.concatenate([grades.start_seconds for grades in graded]), np.column_stack([1 - good, good])


def cautions(cohort: Cohort, seen: list[str], origin: Origin) -> list[str]:
    found = []
    if seen:
        found.append(
            f"{len(seen)} of {len(cohort.subjects)} subjects have the id of a training subject: {some(seen)}. If they "
            "are the same people, these scores do not show how the model performs on new subjects."
        )
    if not origin.evidence.subjects:
        found.append(
            "An exported model holds no subject ids, so check yourself that none of these subjects was in its "
            "training data."
        )
    if not (origin.training.landmarks or origin.readings):
        found.append(
            "The model's sweep is not in this workspace, so only exact copies of the training files could be detected."
        )
    present = {label for labels in cohort.subject_labels.values() for label in labels}
    if absent := [name for name in cohort.classes if name not in present]:
        found.append(f"The cohort has no {some(absent)}, so some metrics are undefined.")
    return found
