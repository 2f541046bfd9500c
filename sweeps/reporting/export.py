"""A sweep's trials, and a report's tables, for a spreadsheet or a statistics package."""

import csv
import io
import json
import unicodedata
from typing import Any

from sweeps.analysis.results import Results
from sweeps.charts import Table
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
    return "".join(map(_line, rows))


def table_csv(table: Table) -> str:
    """A column of intervals becomes three: the value, and the two ends."""
    columns: list[list[Any]] = []
    for heading, *cells in zip(table.headings, *table.rows, strict=True):
        if not any(isinstance(cell, Range) for cell in cells):
            columns.append([heading, *cells])
            continue
        for end, name in (("value", heading), ("low", f"{heading}, low"), ("high", f"{heading}, high")):
            columns.append([name, *(cell and cell[end] for cell in cells)])
    return "".join(_line(list(row)) for row in zip(*columns, strict=True))


def _line(row: list[Any]) -> str:
    """The writer quotes only the characters of its own line ending, so it is given both, and one is kept."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\r\n").writerow(map(_cell, row))
    return stream.getvalue().removesuffix("\r\n") + "\n"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    # Spreadsheets skip leading blanks, and some take the full-width signs for the plain ones.
    is_formula = unicodedata.normalize("NFKC", value).lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula or value.startswith(("\t", "\r", "\n")) else value
