"""An evaluation as an MLflow run, and as a line on its version's card. Only the cohort's figures go there."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from infra.errors import InfraError
from infra.mirror.experiments import KIND_TAG
from infra.model_registry import ModelRegistry, Version
from infra.tracking import Store, patiently
from sweeps.escaping import markdown
from sweeps.evaluation.evaluation import Evaluation
from sweeps.scoring.intervals import Range

log = logging.getLogger("eegsweep")
_HEADING = "## Other cohorts\n"


def publish(store: Store, version: Version, evaluation: Evaluation) -> str | None:
    """The run's id. A store that cannot be written to does not cost the result."""
    try:
        with store.reaching():
            client = store.client()
            run_id = _log_evaluation(store, version, evaluation)
            name, number = version.name, str(version.number)
            card = patiently(client.get_model_version, name, number).description or ""
            ModelRegistry(store).describe(version, _with_line(card, evaluation))
    except InfraError as error:
        log.warning("The evaluation was not recorded in MLflow. %s", error)
        return None
    return run_id


def log_run(
    store: Store, model: str, name: str, tags: dict[str, str], params: dict[str, Any], values: dict[str, float]
) -> str:
    """A finished run about a model on another cohort. Use it inside `store.reaching()`."""
    from mlflow.entities import Metric, Param

    # Not the sweep's experiment: the sweep may be deleted while its model stays.
    client, experiment_name = store.client(), f"{model} on other cohorts"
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
    """As MLflow metrics: each value, with `_low` and `_high`."""
    values: dict[str, float] = {}
    for metric, found in ranges.items():
        ends = {"": found.value, "_low": found.low, "_high": found.high}
        values |= {prefix + metric + end: value for end, value in ends.items() if value is not None}
    return values


def _log_evaluation(store: Store, version: Version, evaluation: Evaluation) -> str:
    tags = {"eegsweep.kind": "evaluation", "eegsweep.model": str(version), "mlflow.note.content": _line(evaluation)}
    values = {"subjects": float(evaluation.subjects), "seen_subjects": float(len(evaluation.seen_subjects))}
    values |= with_intervals(evaluation.metrics) | with_intervals(evaluation.expected, "expected_")
    params = evaluation.model_dump(include={"model", "version", "data", "fingerprint", "unit", "threshold"})
    for aspect, difference in evaluation.differences.items():
        params |= {f"training.{aspect}": difference.training, f"cohort.{aspect}": difference.cohort}
    return log_run(store, version.name, f"{version} on {evaluation.data}", tags, params, values)


def _line(evaluation: Evaluation) -> str:
    metric = evaluation.metric
    line = f"{evaluation.data}, {evaluation.subjects} subjects: {metric} {evaluation.metrics[metric].text()}."
    line = " ".join([line, *evaluation.failures])
    if differing := [aspect for aspect, difference in evaluation.differences.items() if difference.differs]:
        line += f" The cohort differs from the training cohort in {', '.join(differing)}."
    if evaluation.seen_subjects:
        line += f" {len(evaluation.seen_subjects)} subjects have the id of a training subject."
    return markdown(f"{line} Fingerprint: {evaluation.fingerprint[:12]}")


def _with_line(card: str, evaluation: Evaluation) -> str:
    """A cohort has one line. The section stands before the audit, well within the length that MLflow keeps."""
    if _HEADING not in card:
        before, heading, after = card.partition("## Audit")
        card = f"{before.rstrip()}\n\n{_HEADING}\n{heading}{after}"
    before, _, after = card.partition(_HEADING)
    kept = [line for line in after.split("\n") if not line.endswith(evaluation.fingerprint[:12])]
    return before + _HEADING + "\n".join([f"- {_line(evaluation)}", *kept])
