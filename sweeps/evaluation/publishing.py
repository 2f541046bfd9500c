"""An evaluation as an MLflow run, and as a line on its version's card. Only the cohort's figures go there."""

import logging
import time
from typing import TYPE_CHECKING

from infra.errors import InfraError
from infra.model_registry import Version
from infra.tracking import Store, patiently
from sweeps.escaping import markdown
from sweeps.evaluation.evaluation import Evaluation

if TYPE_CHECKING:
    from mlflow import MlflowClient

log = logging.getLogger("eegsweep")
_HEADING = "## Other cohorts\n"
_DESCRIPTION_LENGTH = 5000  # MLflow's limit.


def publish(store: Store, version: Version, evaluation: Evaluation) -> str | None:
    """The run's id. A store that cannot be written to does not cost the result."""
    try:
        with store.reaching():
            client = store.client()
            run_id = _log_run(client, store, version, evaluation)
            name, number = version.name, str(version.number)
            card = patiently(client.get_model_version, name, number).description or ""
            patiently(client.update_model_version, name, number, _with_line(card, evaluation)[:_DESCRIPTION_LENGTH])
    except InfraError as error:
        log.warning("The evaluation is not recorded. %s", error)
        return None
    return run_id


def _log_run(client: "MlflowClient", store: Store, version: Version, evaluation: Evaluation) -> str:
    from mlflow.entities import Metric, Param

    # Not the sweep's experiment: the sweep may be deleted while its model stays.
    name = f"{version.name} on other cohorts"
    if experiment := patiently(client.get_experiment_by_name, name):
        experiment_id = experiment.experiment_id
    else:
        location = (store.artifacts / "evaluations").as_uri() if store.artifacts else None
        experiment_id = client.create_experiment(name, location)
    tags = {"eegsweep.kind": "evaluation", "eegsweep.model": str(version), "mlflow.note.content": _line(evaluation)}
    run_id = client.create_run(experiment_id, tags=tags, run_name=f"{version} on {evaluation.data}").info.run_id

    values = {"subjects": float(evaluation.subjects), "seen_subjects": float(len(evaluation.seen_subjects))}
    for prefix, ranges in (("", evaluation.metrics), ("expected_", evaluation.expected)):
        for metric, found in ranges.items():
            ends = {"": found.value, "_low": found.low, "_high": found.high}
            values |= {prefix + metric + end: value for end, value in ends.items() if value is not None}
    params = evaluation.model_dump(include={"model", "version", "data", "fingerprint", "unit", "threshold"})
    for aspect, difference in evaluation.differences.items():
        params |= {f"training.{aspect}": difference.training, f"cohort.{aspect}": difference.cohort}
    now = round(time.time() * 1000)
    metrics = [Metric(key, value, now, 0) for key, value in values.items()]
    patiently(client.log_batch, run_id, metrics, [Param(key, str(value)) for key, value in params.items()])
    patiently(client.set_terminated, run_id)
    return str(run_id)


def _line(evaluation: Evaluation) -> str:
    metric = evaluation.metric
    line = f"{evaluation.data}, {evaluation.subjects} subjects: {metric} {evaluation.metrics[metric].text()}."
    if differing := [aspect for aspect, difference in evaluation.differences.items() if difference.differs]:
        line += f" It differs in {', '.join(differing)}."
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
