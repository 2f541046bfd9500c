"""A sweep's trials, and a report's tables, for a spreadsheet or a statistics package."""

import json
from collections.abc import Iterable
from typing import Any

from sweeps.analysis.results import Results
from sweeps.charts import Table
from sweeps.escaping import csv_text
from sweeps.scoring.intervals import Range


def results_csv(results: Results) -> str:
    """A row for each trial. A pruned trial's figures come from its `folds_done` folds only."""
    metrics = list(dict.fromkeys(name for trial in results.trials for name in trial.metrics))
    params = list(dict.fromkeys(name for trial in results.trials for name in trial.params))
    first = ["trial", "state", "metric", "score", "leaks_subjects", "split", "best", "tied_with_best", "folds_done"]
    rows: list[list[Any]] = [[*first, *metrics, *params, "run_id", "error"]]
    rows += [
        [
            *(trial.number, trial.state, results.metric, trial.score, results.leaks_subjects, results.split),
            *(trial.number == results.best, trial.tied_with_best, trial.folds_done),
            *map(trial.metrics.get, metrics),
            *map(trial.params.get, params),
            *(trial.run_id, trial.error),
        ]
        for trial in results.trials
    ]
    return _csv(rows)


def table_csv(table: Table) -> str:
    """A column of intervals becomes three columns: the value and the two ends."""
    columns: list[list[Any]] = []
    for heading, *cells in zip(table.headings, *table.rows, strict=True):
        if not any(isinstance(cell, Range) for cell in cells):
            columns.append([heading, *cells])
            continue
        for end, name in (("value", heading), ("low", f"{heading}, low"), ("high", f"{heading}, high")):
            columns.append([name, *(cell and cell[end] for cell in cells)])
    return _csv(zip(*columns, strict=True))


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    """Lists, booleans and numbers are written as in the JSON."""
    return csv_text(
        [cell if isinstance(cell, str | None) else json.dumps(cell, ensure_ascii=False) for cell in row] for row in rows
    )
