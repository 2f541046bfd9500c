"""Record an evaluation as an MLflow run and as a line on the model card. Only cohort-level figures are sent."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from infra.errors import InfraError
from infra.mirror.experiments import KIND_TAG
from infra.mirror.records import DESCRIPTION_TAG
from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store, patiently
from sweeps.escaping import markdown
from sweeps.evaluation.evaluation import Evaluation
from sweeps.scoring.intervals import Range
from sweeps.scoring.metrics import in_words
from sweeps.tracking import views
from sweeps.tracking.links import other_cohorts_experiment, update_links
from sweeps.words import count, listed

log = logging.getLogger("eegsweep")
_HEADING = "## Other cohorts\n"
_ALSO_SHOWN = ("balanced_accuracy", "sensitivity", "specificity", "false_alarms_per_hour", "mae")


def publish(store: Store, version: Version, evaluation: Evaluation, *, on_card: bool) -> str | None:
    """Returns the run's id. If the store cannot be written to, it warns and returns None.

    The card describes the model as it is registered, so it gets no evaluation that used another threshold.
    """
    try:
        with store.reaching():
            client = store.client()
            run_id = _log_evaluation(store, version, evaluation)
            experiment_id = patiently(client.get_run, run_id).info.experiment_id
            others = [name for name in _ALSO_SHOWN if name in evaluation.metrics and name != evaluation.metric]
            for tag, view in views.evaluation_view_tags(evaluation.metric, others, time.time()).items():
                patiently(client.set_experiment_tag, experiment_id, tag, view)
            registered = patiently(client.get_model_version, version.name, str(version.number))
            if on_card:
                card = _with_line(registered.description or "", evaluation, views.run_link(experiment_id, run_id))
                ModelRegistry(store).describe(version, card)
    except InfraError as error:
        log.warning("The evaluation was not recorded in MLflow. %s", error)
        return None
    if registered.run_id:
        update_links(store, registered.run_id)
    return run_id


def log_run(
    store: Store, model: str, name: str, tags: dict[str, str], params: dict[str, Any], values: dict[str, float]
) -> str:
    """Log a finished run about a model on another cohort. Use it inside `store.reaching()`."""
    from mlflow.entities import Metric, Param

    # The run is not put in the sweep's experiment, because the sweep may be deleted while its model stays.
    client, experiment_name = store.client(), other_cohorts_experiment(model)
    if experiment := patiently(client.get_experiment_by_name, experiment_name):
        experiment_id = experiment.experiment_id
    else:
        location = (store.artifacts / "evaluations").as_uri() if store.artifacts else None
        experiment_id = client.create_experiment(experiment_name, location, KIND_TAG)
    run_id = client.create_run(experiment_id, tags=tags, run_name=name).info.run_id
    now = round(time.time() * 1000)
    metrics = [Metric(key, value, now, 0) for key, value in values.items()]
    patiently(client.log_batch, run_id, metrics, [Param(key, str(value)) for key, value in params.items()])
    patiently(client.set_terminated, run_id)
    return str(run_id)


def with_intervals(ranges: Mapping[str, Range], prefix: str = "") -> dict[str, float]:
    """Convert the ranges to MLflow metrics: each value, with `_low` and `_high`."""
    values: dict[str, float] = {}
    for metric, found in ranges.items():
        ends = {"": found.value, "_low": found.low, "_high": found.high}
        values |= {prefix + metric + end: value for end, value in ends.items() if value is not None}
    return values


def _log_evaluation(store: Store, version: Version, evaluation: Evaluation) -> str:
    tags = {"eegsweep.kind": "evaluation", "eegsweep.model": str(version), DESCRIPTION_TAG: _line(evaluation)}
    values = {"subjects": float(evaluation.subjects), "seen_subjects": float(len(evaluation.seen_subjects))}
    values |= with_intervals(evaluation.metrics) | with_intervals(evaluation.expected, "expected_")
    params = evaluation.model_dump(include={"model", "version", "data", "fingerprint", "unit", "threshold"})
    for aspect, difference in evaluation.differences.items():
        params |= {f"training.{aspect}": difference.training, f"cohort.{aspect}": difference.cohort}
    return log_run(store, version.name, f"{version} on {evaluation.data}", tags, params, values)


def _line(evaluation: Evaluation) -> str:
    metric = evaluation.metric
    line = f"{evaluation.data}, {count(evaluation.subjects, 'subject')}: "
    line += f"{in_words(metric)} {evaluation.metrics[metric].text()}."
    line = " ".join([line, *evaluation.failures])
    if differing := [aspect for aspect, difference in evaluation.differences.items() if difference.differs]:
        line += f" The cohort differs from the training cohort in {listed(differing)}."
    if evaluation.seen_subjects:
        line += f" {len(evaluation.seen_subjects)} subjects have the id of a training subject."
    return markdown(f"{line} Fingerprint: {evaluation.fingerprint[:12]}")


def _with_line(card: str, evaluation: Evaluation, address: str) -> str:
    """Each cohort has one line. The section comes before the audit, well within the length that MLflow keeps."""
    if _HEADING not in card:
        before, heading, after = card.partition("## Audit")
        card = f"{before.rstrip()}\n\n{_HEADING}\n{heading}{after}"
    before, _, after = card.partition(_HEADING)
    kept = [line for line in after.split("\n") if f". Fingerprint: {evaluation.fingerprint[:12]}" not in line]
    return before + _HEADING + "\n".join([f"- {_line(evaluation)} ([details]({address}))", *kept])
