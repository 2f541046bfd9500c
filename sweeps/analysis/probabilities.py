"""How far a winner's probabilities can be taken at their word."""

from dataclasses import replace

from sweeps.analysis.estimates import Method, Range, fairest_units
from sweeps.ledger.ledger import Ledger, Trial
from sweeps.ledger.plan import Plan
from sweeps.record import Record
from sweeps.scoring.calibration import Calibration, cross_fitted
from sweeps.scoring.intervals import CROSS_VALIDATED_PROBABILITIES, HELD_OUT
from sweeps.scoring.reliability import reliability
from sweeps.scoring.units import Unit, Units, average


class Probabilities(Record):
    """Each table has `brier` and, for two classes, `slope` and `intercept`."""

    unit: str
    as_trained: dict[str, Range]
    calibrated: dict[str, Range] | None
    """With `decision.calibrate`. Each person is calibrated by a fit on the others."""
    assumption: str
    """The prevalence that a promoted model's probabilities are aimed at, in a sentence."""


def probabilities_of(ledger: Ledger, trials: list[Trial]) -> Probabilities:
    plan, (method, tables) = ledger.plan, as_trained_and_calibrated(ledger, trials)
    inflation = HELD_OUT if method == "holdout" else CROSS_VALIDATED_PROBABILITIES
    ranges = [
        {name: Range.of(found) for name, found in reliability(one, plan.resampled, inflation).items()} for one in tables
    ]
    return Probabilities(
        unit=_answered_unit(plan),
        as_trained=ranges[0],
        calibrated=ranges[1] if plan.spec.decision.calibrate else None,
        assumption=_assumption(ledger, trials),
    )


def as_trained_and_calibrated(ledger: Ledger, trials: list[Trial]) -> tuple[Method, list[Units]]:
    """The fairest predictions and, with `decision.calibrate`, the same after a calibration that never saw them."""
    unit = _answered_unit(ledger.plan)
    if ledger.ranked() and trials == ledger.winners():
        method, units = fairest_units(ledger, unit)
    else:
        method, units = "bootstrap", average([ledger.units(trial, unit=unit) for trial in trials])
    if (calibration := calibration_of(ledger, trials)) is None:
        return method, [units]
    if method == "holdout":
        return method, [units, replace(units, probabilities=calibration.apply(units.probabilities))]
    return method, [units, cross_fitted(units, ledger.plan.resampled)]


def calibration_of(ledger: Ledger, trials: list[Trial]) -> Calibration | None:
    """What a promoted model takes along, fitted on out-of-fold predictions."""
    if not ledger.plan.spec.decision.calibrate:
        return None
    return Calibration.fitted(average([ledger.units(trial, unit=_answered_unit(ledger.plan)) for trial in trials]))


def _answered_unit(plan: Plan) -> Unit:
    """What `predict` gives a probability for."""
    return "window" if plan.answers_by_window or plan.cohort.task != "classify" else "recording"


def _assumption(ledger: Ledger, trials: list[Trial]) -> str:
    cohort, decision = ledger.plan.cohort, ledger.plan.spec.decision
    if calibration := calibration_of(ledger, trials):
        share = f"{calibration.prevalence:.1%} of {_answered_unit(ledger.plan)}s being {cohort.classes[-1]}"
        return f"Probabilities are calibrated to a prevalence as in this cohort: {share}."
    can_calibrate = len(cohort.classes) == 2 and cohort.task != "screen"
    mend = " decision.calibrate fits them to the cohort's." if can_calibrate else ""
    if decision.vote == "majority" and _answered_unit(ledger.plan) != "window":
        return f"Probabilities are shares of the windows' votes, and assume no one prevalence.{mend}"
    if any(trial.config.train.get("balance") == "undersample" for trial in trials):
        return f"Training left out windows of the commonest class, so probabilities of the others are too high.{mend}"
    balanced = {trial.config.train.get("balance") != "none" for trial in trials}
    if balanced == {False}:
        return "Probabilities assume the prevalence of the training windows."
    if balanced == {True}:
        each = f"{1 / len(cohort.classes):.0%}"
        return f"Classes weigh the same in training, so probabilities assume a prevalence of {each} for each.{mend}"
    return f"Only some members weigh the classes the same, so probabilities assume no one prevalence.{mend}"
