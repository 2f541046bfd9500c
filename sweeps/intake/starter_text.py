"""The text of a starter spec: a first search that suits the cohort, with the reason beside each choice."""

from typing import Any

from sweeps.intake.candidates import Candidates, Line
from sweeps.intake.fitting import Fitted
from sweeps.spec.schema import SCHEMA_LINE
from sweeps.spec.yaml_text import inline

_COMMENT_COLUMN = 34


def spec_text(name: str, fitted: Fitted, paths: dict[str, str]) -> str:
    cohort = fitted.cohort
    seconds = sum(checked.seconds for checked in cohort.recordings)
    length = f"{seconds / 3600:.1f} h" if seconds >= 7200 else f"{seconds / 60:.1f} min"
    if cohort.task == "screen":
        models, search = _screening(), [("  sampler: grid", "tries every combination")]
    else:
        candidates = Candidates.of(cohort, fitted.data)
        models, search = candidates.learning_lines(), candidates.search_lines()
    lines: list[Line] = [
        (SCHEMA_LINE, ""),
        ("# The line above lets an editor check this file. If the schema is missing, run `eegsweep schema` here.", ""),
        (f"# {len(cohort.subjects)} subjects, {len(cohort.recordings)} recordings, {length}.", ""),
        (f"name: {inline(name)}", ""),
        ("data:", ""),
        *_data(fitted.data | paths, fitted.reasons | dict.fromkeys(paths, "relative to this file")),
        *models,
        *_decision(fitted),
        ("validation:", ""),
        _split(fitted),
        ("search:", ""),
        *search,
    ]
    return "".join(f"{text:<{_COMMENT_COLUMN}}  # {why}\n" if why else f"{text}\n" for text, why in lines)


def _decision(fitted: Fitted) -> list[Line]:
    if not fitted.fixed_threshold:
        return []
    return [("decision:", ""), ("  threshold: 0.5", "too few subjects to set some aside for fitting the threshold")]


def _split(fitted: Fitted) -> Line:
    if fitted.validation.split == "subject":
        return f"  folds: {fitted.validation.folds}", "no subject is in both the training and the test set of a fold"
    return "  split: leave_one_out", "each subject is tested in turn"


def _data(data: dict[str, Any], reasons: dict[str, str]) -> list[Line]:
    return [(f"  {key}: {inline(value)}", reasons.get(key, "")) for key, value in data.items()]


def _screening() -> list[Line]:
    return [
        ("features:", ""),
        ("  kind: quantized", ""),
        ("  quantizer: {choice: [hybrid, multilevel, bilevel]}", ""),
        ("model:", ""),
        ("  kind: perceptron", "once promoted, other sweeps can use it as their data.screener"),
        ("  tolerance: {choice: [0.2, 0.1]}", ""),
        ("train:", ""),
        ("  epochs: 40", ""),
        ("  lr: 3e-3", ""),
    ]
