"""Test whether the EEG predicts the label beyond covariates such as age and sex."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from datamodules.cohort.covariates import SMALLEST_GROUP, Covariate, covariates_of
from datamodules.cohort.folds import TEST, TRAIN
from sweeps.auditing.control import Audited, Control, Outcome
from sweeps.checks.check import LEVEL, Check
from sweeps.ledger.plan import Plan
from sweeps.scoring.expectation import expect_plainly
from sweeps.scoring.intervals import CROSS_VALIDATED_GAP, Interval, student
from sweeps.scoring.units import Floats, Units
from sweeps.words import listed

_NAME = "covariates"


def beyond_covariates(audited: Audited) -> Control | None:
    plan, winners = audited.by_subject, audited.configs
    if not plan.data.covariates:
        return None
    if not plan.cohort.one_label_a_recording:
        return Control.settled(
            Check.impossible(_NAME, "the labels mark periods of time, which a subject's covariates cannot predict.")
        )
    covariates = [one for one in covariates_of(plan.cohort, plan.data.covariates) if one.is_usable]
    if not covariates:
        return Control.settled(
            Check.impossible(_NAME, f"no covariate has a value that is shared by at least {SMALLEST_GROUP} subjects.")
        )
    metric = plan.task.discrimination

    def judge(outcomes: Mapping[str, Outcome]) -> Check:
        eeg = outcomes["subject-split"].units
        alone = expect_plainly(_from_covariates(plan, covariates, eeg), metric.name, plan.person).interval()
        added = _partial_correlation(covariates, eeg, plan.person)
        own = expect_plainly(eeg, metric.name, plan.person).value
        if not np.isfinite([alone.value, own]).all():
            return Check.impossible(_NAME, "too few subjects have a prediction.")
        predicts, adds = alone.low > plan.task.chance, added.low > 0
        detail = (
            f"A model was trained on {listed(one.name for one in covariates)} alone, without EEG. Its "
            f"{metric.in_words} is {alone.value:.2f} (95% interval {alone.low:.2f} to {alone.high:.2f}), and the "
            f"winner's is {own:.2f}. After adjusting for the covariates, the partial correlation between the winner's "
            f"predictions and the label is {added.value:.2f}. {_meaning(predicts, adds)}"
        )
        values = {f"covariates_{metric}": alone.value, f"winner_{metric}": own, "partial_correlation": added.value}
        return Check(
            name=_NAME, flagged=predicts and not adds, detail=detail, values=values | {"eeg_adds": float(adds)}
        )

    return Control({"subject-split": (plan, winners)}, judge)


def _meaning(predicts: bool, adds: bool) -> str:
    if adds:
        return "This correlation is significant, so the EEG adds information to the covariates."
    if predicts:
        return (
            "This correlation is not significant, although the covariates predict the label, so they may explain the "
            "winner's score. Match the subjects on the covariates or add subjects, and report both scores."
        )
    return "The covariates do not predict the label significantly, and the EEG does not add significantly to them."


def _table(covariates: Sequence[Covariate], units: Units) -> pd.DataFrame:
    """Return the covariates with a row for each prediction."""
    return pd.DataFrame({one.name: one.numbers or one.groups for one in covariates}).iloc[units.subject]


def _encoder(covariates: Sequence[Covariate]) -> ColumnTransformer:
    """Encode categories as one-hot columns, and numbers as splines, since effects such as age's are not linear."""
    curve = make_pipeline(
        SimpleImputer(keep_empty_features=True), SplineTransformer(n_knots=3, degree=2), StandardScaler()
    )
    return ColumnTransformer(
        [
            ("numbers", curve, [one.name for one in covariates if one.numbers]),
            ("categories", OneHotEncoder(handle_unknown="ignore"), [one.name for one in covariates if not one.numbers]),
        ],
        sparse_threshold=0,
    )


def _from_covariates(plan: Plan, covariates: Sequence[Covariate], eeg: Units) -> Units:
    """Predict the label from the covariates by logistic or ridge regression, in the same folds as the EEG model."""
    table, subjects = _table(covariates, eeg), np.array(plan.cohort.subjects)[eeg.subject]
    outputs = np.full_like(eeg.outputs, 1 / len(plan.cohort.classes) if plan.cohort.classes else eeg.label.mean())
    for fold in range(plan.splitter.count()):
        train, test = (np.isin(subjects, plan.splitter.subjects(fold, role)) for role in (TRAIN, TEST))
        if not test.any() or len(set(eeg.label[train])) < max(2, len(plan.cohort.classes)):
            continue
        if plan.cohort.classes:
            model = make_pipeline(_encoder(covariates), LogisticRegression(class_weight="balanced", max_iter=1000))
            outputs[test] = model.fit(table[train], eeg.label[train]).predict_proba(table[test])
        else:
            model = make_pipeline(_encoder(covariates), Ridge())
            outputs[test, 0] = model.fit(table[train], eeg.label[train]).predict(table[test])
    return replace(eeg, outputs=outputs)


def _partial_correlation(covariates: Sequence[Covariate], eeg: Units, person: Sequence[str]) -> Interval:
    """Return the partial correlation of the ranked scores with the label, given the covariates.

    Both are regressed on the covariates, and their residuals are correlated. This is the generalised covariance measure
    of Shah and Peters (2020). Unlike a regression coefficient, it remains defined when the scores are perfect.
    """
    design = _encoder(covariates).fit_transform(_table(covariates, eeg))

    def residuals(values: Floats) -> Floats:
        return np.asarray(values - LinearRegression().fit(design, values).predict(design))

    has_classes = eeg.outputs.shape[1] > 1
    labels = residuals(np.eye(eeg.outputs.shape[1])[eeg.label] if has_classes else stats.rankdata(eeg.label)[:, None])
    scores = residuals(stats.rankdata(eeg.outputs, axis=0))
    scale = np.linalg.norm(labels) * np.linalg.norm(scores)
    if np.linalg.norm(labels) < 1e-6 or np.linalg.norm(scores) < 1e-6:
        return Interval(0.0, 0.0, 0.0)
    whose = np.unique(np.asarray(person)[eeg.subject], return_inverse=True)[1]
    by_person = np.bincount(whose, (labels * scores).sum(axis=1)) / scale
    value = float(by_person.sum())
    margin = student(len(by_person), 2 * LEVEL - 1) * np.sqrt(CROSS_VALIDATED_GAP * len(by_person) * by_person.var())
    return Interval(value, float(value - margin), float(value + margin))
