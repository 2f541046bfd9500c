"""How well a winner's probabilities are calibrated."""

from dataclasses import replace

from sweeps.analysis.winner import Winner
from sweeps.record import Record
from sweeps.scoring.calibration import Calibration, cross_fitted
from sweeps.scoring.intervals import CROSS_VALIDATED_PROBABILITIES, HELD_OUT, Range
from sweeps.scoring.reliability import reliability
from sweeps.scoring.units import Units


class Probabilities(Record):
    """The calibration of the winner's probabilities: `brier` and, for two classes, `slope` and `intercept`."""

    unit: str
    as_trained: dict[str, Range]
    calibrated: dict[str, Range] | None
    """The measures after calibration, with `decision.calibrate`. Each subject is calibrated by a fit on others."""
    assumption: str
    """A sentence that says which prevalence a promoted model's probabilities assume."""


def probabilities_of(winner: Winner) -> Probabilities | None:
    plan = winner.plan
    if not plan.task.gives_probabilities:
        return None
    inflation = HELD_OUT if winner.method.name == "holdout" else CROSS_VALIDATED_PROBABILITIES
    ranges = [
        {name: Range.of(found) for name, found in reliability(units, plan.resampled, inflation).items()}
        for units in as_trained_and_calibrated(winner)
    ]
    return Probabilities(
        unit=plan.answered_unit,
        as_trained=ranges[0],
        calibrated=ranges[1] if plan.spec.decision.calibrate else None,
        assumption=_assumption(winner),
    )


def as_trained_and_calibrated(winner: Winner) -> list[Units]:
    """Return the estimate's predictions and, with `decision.calibrate`, a copy calibrated on other subjects."""
    units = winner.method.units(winner.plan.answered_unit)
    if (calibration := calibration_of(winner)) is None:
        return [units]
    if winner.method.name == "holdout":
        return [units, replace(units, outputs=calibration.apply(units.outputs))]
    return [units, cross_fitted(units, winner.plan.resampled)]


def calibration_of(winner: Winner) -> Calibration | None:
    """Return the calibration for a promoted model, fitted on out-of-fold predictions, or None if it is not wanted."""
    plan = winner.plan
    return Calibration.fitted(winner.units(unit=plan.answered_unit)) if plan.spec.decision.calibrate else None


def _assumption(winner: Winner) -> str:
    """Return a sentence that says which prevalence the winner's probabilities assume."""
    plan, trials = winner.plan, winner.members
    cohort, decision = plan.cohort, plan.spec.decision
    if calibration := calibration_of(winner):
        share = f"{calibration.prevalence:.1%} of {plan.answered_unit}s are {cohort.classes[-1]}"
        return f"Probabilities are calibrated to the prevalence in this cohort, where {share}."
    can_calibrate = len(cohort.classes) == 2 and not plan.task.grades_channels
    advice = " Set decision.calibrate to calibrate them to this cohort's prevalence." if can_calibrate else ""
    if decision.vote == "majority" and plan.answered_unit != "window":
        return (
            "Each probability is the proportion of windows that voted for the class, so it assumes no particular "
            f"prevalence.{advice}"
        )
    if any(trial.config.train.get("balance") == "undersample" for trial in trials):
        return (
            "Training undersampled the most common class, so the probabilities of the other classes are too "
            f"high.{advice}"
        )
    balanced = {trial.config.train.get("balance") != "none" for trial in trials}
    if balanced == {False}:
        return "Probabilities assume the prevalence of the training windows."
    if balanced == {True}:
        each = f"{1 / len(cohort.classes):.0%}"
        return (
            f"The classes were weighted equally in training, so probabilities assume a prevalence of {each} for each "
            f"class.{advice}"
        )
    return (
        "Only some members of the ensemble weighted the classes equally, so probabilities assume no particular "
        f"prevalence.{advice}"
    )
