"""Run a registered model on files, objects in memory, folders and manifests."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from datamodules.messages import warn_grouped
from datamodules.readers.objects import is_in_memory
from datamodules.records import ReadHints, Recording
from infra.files import write_atomic
from infra.workspace import Workspace
from sweeps.errors import Refused
from sweeps.escaping import csv_text
from sweeps.inference.predicting import Input, Prediction, predict_inputs
from sweeps.intake.targets import recordings_in


def predict_all(
    workspace: Workspace,
    reference: str | Path,
    sources: Sequence[Any],
    hints: ReadHints,
    *,
    threshold: float | None = None,
    output: Path | None = None,
    table: Path | None = None,
    skip_bad_files: bool = False,
) -> list[Prediction]:
    """Predict every recording in `sources`.

    A bad file in a folder or a manifest is skipped with a warning. A bad file that was named directly is refused,
    unless `skip_bad_files` is set.
    """
    if table and any(not is_in_memory(source) and Path(source).resolve() == table.resolve() for source in sources):
        raise Refused(f"--table: {table} is the data itself. Name another file.")
    inputs = [one for place, source in enumerate(sources, 1) for one in _inputs(source, place, hints, skip_bad_files)]
    predictions, failures = predict_inputs(workspace, reference, inputs, threshold, output)
    if failures and not predictions:
        raise Refused("\n".join(cause for _, cause in failures))
    warn_grouped((f"Skipped: {cause}" for _, cause in failures), "The file that --table writes lists them all.")
    if table and predictions:
        write_atomic(table, _table(predictions, failures))
    return predictions


def _inputs(source: Any, place: int, hints: ReadHints, skip_bad_files: bool) -> list[Input]:
    if is_in_memory(source):
        name = f"recording-{place}"
        return [Input(name, Recording(path=Path(name), subject="", hints=hints), source, skip_bad_files)]
    if not isinstance(source, str | Path):
        raise Refused("Pass paths, MNE Raw or Epochs objects, or NumPy arrays of microvolts.")
    listed = recordings_in(Path(source), hints.model_dump(exclude_defaults=True))
    if listed is None:
        return [Input(str(source), Recording(path=Path(source), subject="", hints=hints), None, skip_bad_files)]
    return [Input(str(recording.path), recording, None, True) for recording in listed]


def _table(predictions: Sequence[Prediction], failures: Sequence[tuple[Input, str]]) -> str:
    columns = ["file", "subject", *predictions[0].row(), "events", "warnings", "error"]
    rows: list[dict[str, Any]] = []
    for one in predictions:
        events = None if one.events is None else len(one.events)
        row = {"file": one.file, "subject": one.subject, "events": events, "warnings": " ".join(one.warnings)}
        rows.append(row | one.row())
    rows += [{"file": failed.name, "subject": failed.recording.subject, "error": cause} for failed, cause in failures]
    return csv_text([columns, *(map(row.get, columns) for row in rows)])
