"""Fit a copy of a registered model to a new site's recordings, and register the copy."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.survey import Survey
from datamodules.errors import NoLabels
from datamodules.messages import some, warn_grouped
from datamodules.records import ReadHints
from datamodules.settings import DataSettings
from infra.model_registry import Version
from infra.tracking import Store
from infra.waiting import announced
from infra.workspace import Workspace
from sweeps.adaptation.fitting import FEWEST_PEOPLE, INPUT_STATISTICS, CrossFitting, Fitted
from sweeps.adaptation.outcome import Adaptation, adapted_card
from sweeps.adaptation.site import Site
from sweeps.errors import Refused, checked
from sweeps.evaluation.cohort import data_section, listed_cohort, read_cohort, refuse_models_own, seen_subjects
from sweeps.evaluation.evaluating import cautions, metrics_at, people_of, task_at, unit_at
from sweeps.evaluation.origin import Origin, origin_of
from sweeps.evaluation.publishing import log_run, with_intervals
from sweeps.inference.bundle import FORMAT, Description
from sweeps.inference.fetching import fetch_bundle, fetch_card, fetch_tags
from sweeps.inference.predicting import ALL_WARNINGS
from sweeps.inference.profile import profile_of, usual_input
from sweeps.intake.layouts import recognise
from sweeps.intake.targets import recordings_in
from sweeps.promotion.promotion import check_model_name
from sweeps.promotion.registering import Package, publish_version
from sweeps.scoring.evidence import Evidence
from sweeps.scoring.expectation import Candidate
from sweeps.tasks import TASKS
from sweeps.tasks.base import Readout, Task

Data = str | Path | Mapping[str, Any]
_FEW_PEOPLE = 20


def adapt_model(
    workspace: Workspace,
    reference: str,
    data: Data,
    name: str,
    given: Mapping[str, Any],
    *,
    labels: bool,
    champion: bool,
) -> Adaptation:
    """Adapt a model. `data` and `given` are as for `evaluate`. If `labels` is false, the data's labels are ignored."""
    check_model_name(name)
    refuse_models_own(given)
    store = Store.of(workspace)
    version, bundle = fetch_bundle(store, reference)
    about = bundle.description
    if TASKS[about.task].grades_channels:
        raise Refused(
            f"{version} is a screener, which grades absolute amplitudes and has nothing to adapt. Change its "
            "threshold with `predict --threshold`, or train a screener on the new site's grades."
        )
    origin = origin_of(store, version, about, workspace.cache)
    with_labels = _labelled(data, given, about, origin, workspace.cache) if labels else None
    cohort, surveyed, notes = with_labels or _unlabelled(data, given, about, origin, workspace.cache)
    labels = with_labels is not None
    with announced("Computing the model's features"):
        site = Site(bundle, cohort, workspace.cache)
    warnings = [f"Left out: {fault}" for fault in cohort.left_out]
    if site.emptied:
        warnings.append(f"Left out, because the model rejects all their windows as artifacts: {some(site.emptied)}.")

    training = replace(
        origin.training,
        profile=profile_of(cohort, surveyed.readings(), workspace.cache, labelled=labels),
        landmarks=(*origin.training.landmarks, *(reading.landmarks for reading in surveyed.readings())),
    )
    readout: Readout = about
    fitted, metric, evidence, metrics, unadapted = (
        [INPUT_STATISTICS],
        origin.evidence.metric,
        origin.evidence,
        None,
        None,
    )
    if labels:
        task, unit = task_at(cohort, about, origin), unit_at(cohort, about, origin)
        with announced("Testing the adjustments by cross-validation"):
            found = CrossFitting(site, task, unit).run()
        readout, fitted = found.choice.readout, list(found.choice.fitted)
        metrics, unadapted = metrics_at(task, found.cross_fitted), metrics_at(task, found.unadapted)
        metric = metric if metric in metrics else task.default_metric
        evidence = _evidence(found, task, metric, unit)
        training = replace(training, expected={name: one.model_dump() for name, one in metrics.items()})
        warnings += cautions(cohort, seen_subjects(cohort, origin), origin)
        if (low := metrics[task.discrimination.name].low) is None or low <= task.chance:
            warnings.append(
                f"The model's {task.discrimination.in_words} at this site is not significantly better than chance, "
                "and adaptation cannot fix that. Train a new model on this site's recordings."
            )
    else:
        warnings += _fit_without_labels(site, version)

    adapted_on = tuple(sorted({*about.adapted_on, *(one.digest for one in cohort.recordings)}))
    fields = {field: getattr(readout, field) for field in Readout.model_fields} | usual_input(cohort)
    about = about.model_copy(update=fields | {"format": FORMAT, "adapted_on": adapted_on})
    bundle = replace(
        bundle, description=about, weights=site.weights() if INPUT_STATISTICS in fitted else bundle.weights
    )
    done = Adaptation(
        model=name,
        version=0,  # The version, its alias and the reason are known once it is registered.
        alias="",
        reason="",
        origin=str(version),
        data=surveyed.settings.path.name,
        fingerprint=cohort.fingerprint(),
        subjects=len(cohort.subjects),
        recordings=len(cohort.recordings) - len(site.emptied),
        fitted=fitted,
        threshold=about.stated_threshold(),
        metric=metric,
        metrics=metrics,
        unadapted=unadapted,
        warnings=warnings,
        notes=[*notes, *cohort.notes],
    )
    warn_grouped(warnings, ALL_WARNINGS)
    card = adapted_card(done, about, fetch_card(store, version))
    return _registered(done, Package(bundle, card, evidence, training), fetch_tags(store, version), store, champion)


def _labelled(
    data: Data, given: Mapping[str, Any], about: Description, origin: Origin, cache: Path
) -> tuple[Cohort, Survey, list[str]] | None:
    """Read the data as a labelled cohort, or return None if it has no labels."""
    if not isinstance(data, Mapping) and recognise(Path(data).expanduser(), given).unlabelled:
        return None
    section, notes = data_section(data, given)
    try:
        return *read_cohort(section, about, origin, cache, "adapt"), notes
    except NoLabels:
        return None


def _unlabelled(
    data: Data, given: Mapping[str, Any], about: Description, origin: Origin, cache: Path
) -> tuple[Cohort, Survey, list[str]]:
    """Read a folder or a manifest without its labels. A recording without a subject id counts as its own subject."""
    if isinstance(data, Mapping):
        given = {**data, **given}
        data = checked(DataSettings, {key: given[key] for key in ("dataset", "path") if key in given}, "data").path
    path = Path(data).expanduser().resolve()
    if not (recordings := recordings_in(path, given) or []):
        raise Refused(f"{path} is not a cohort. Name a folder or a manifest of the new site's recordings.")
    reading = {key: value for key, value in given.items() if key == "skip_bad_files" or key in ReadHints.model_fields}
    settings = checked(DataSettings, reading | {"dataset": "files", "path": path}, "data")
    blind = [
        one.model_copy(update={"label": None, "events": None, "subject": one.subject or f"recording-{at + 1}"})
        for at, one in enumerate(recordings)
    ]
    return *listed_cohort(blind, settings, [], about, origin, cache, "adapt", labelled=False), []


def _fit_without_labels(site: Site, version: Version) -> list[str]:
    """Fit the input statistics on the whole site, and return the warnings for the user."""
    about, people = site.bundle.description, len({one.person for one in site.cohort.recordings})
    if not site.has_input_statistics:
        raise Refused(
            f"{version} does not standardise its input by statistics of its training data (train.scaling), so nothing "
            "can be fitted without labels. Provide labels, or use the model as it is."
        )
    by_person = TASKS[about.task].marked_in_time(about) is None
    if by_person and people < FEWEST_PEOPLE:
        raise Refused(
            f"The cohort has {people} subjects. Standardising the input with the statistics of fewer than "
            f"{FEWEST_PEOPLE} subjects would remove the differences that the model detects. Add subjects."
        )
    site.fit_input_statistics(set(site.cohort.subjects))
    mix = "mix of classes" if about.classes else "distribution of the label"
    found = [
        f"Without labels, the adaptation assumes that this cohort has a similar {mix} to the training cohort. If it "
        "does not, the predictions get worse. No score could be measured, so check the adapted model with `eegsweep "
        "evaluate` on other, labelled subjects."
    ]
    if by_person and people < _FEW_PEOPLE:
        found.append(f"The input statistics come from only {people} subjects, so they are noisy.")
    return found


def _evidence(found: Fitted, task: Task, metric: str, unit: str) -> Evidence:
    cohort, units = task.cohort, found.cross_fitted
    people = tuple(people_of(cohort))
    return Evidence(
        cohort.subjects, people, cohort.classes, metric, unit, False, units, (Candidate(units),), task=cohort.task
    )


def _registered(
    done: Adaptation, package: Package, tags: Mapping[str, str], store: Store, champion: bool
) -> Adaptation:
    """Register the copy. It keeps the original's tags, so that a forced or leaking model stays marked as such."""
    tags = {name: value for name, value in tags.items() if name.startswith("eegsweep.")}
    tags |= {"eegsweep.format": str(FORMAT), "eegsweep.adapted_from": done.origin}
    if done.metrics:
        tags["eegsweep.estimate"] = f"{done.metric} {done.metrics[done.metric].text()}"
    values = with_intervals(done.metrics or {}) | with_intervals(done.unadapted or {}, "unadapted_")
    params = done.model_dump(include={"model", "origin", "data", "fingerprint", "subjects", "threshold"})
    params["fitted"] = ", ".join(done.fitted) or "nothing"
    with announced(f"Registering {done.model}"), store.reaching():
        about_run = {"eegsweep.kind": "adaptation", "mlflow.note.content": done.what_was_fitted()}
        run_id = log_run(store, done.model, f"{done.origin} adapted to {done.data}", about_run, params, values)
        version, alias, reason = publish_version(store, done.model, package, run_id, tags, champion=champion)
    return done.model_copy(update={"version": version.number, "alias": alias, "reason": reason})
