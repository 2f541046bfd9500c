"""Sweeps of a seizure detector, on patients who differ widely in their seizures and in their false alarms."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from datamodules.records import Event
from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Trial
from sweeps.spec.config import Config
from tests.calibration.diagnosis import at_a_threshold, auroc, average_precision
from tests.calibration.plans import Folds, MemoryLedger, make_plan

CLASSES = ("background", "seizure")
SECONDS, WINDOWS = 30.0, 240
_ONSETS = np.arange(10, WINDOWS, 20)  # The windows at which a seizure may begin. It lasts two.
_FRESH_PATIENTS = 2000
_CONFIG = Config(data={"window_seconds": SECONDS}, features={}, model={}, train={})


def draw_onsets(generator, patients):
    """(patients, windows): whether a seizure begins. Each patient has one or more, and three on average."""
    onsets = np.zeros((patients, WINDOWS), bool)
    for own in onsets:
        own[generator.choice(_ONSETS, min(len(_ONSETS), generator.geometric(1 / 3)), replace=False)] = True
    return onsets


def draw_feature(generator, in_seizure, effect):
    """A patient's own level shifts the tail that raises false alarms, so their rates are about log-normal."""
    patients = len(in_seizure)
    level, visibility = generator.normal(0, 0.45, (patients, 1)), generator.normal(3, 0.8, (patients, 1))
    return generator.normal(size=in_seizure.shape) + level + effect * visibility * in_seizure


def _lasting(onsets):
    return onsets | np.roll(onsets, 1, axis=1)


def _fit(feature, in_seizure):
    """The slope and the midpoint of a linear discriminant."""
    high, low = feature[in_seizure].mean(), feature[~in_seizure].mean()
    return (high - low) / np.var(feature - np.where(in_seizure, high, low)), (high + low) / 2


class Sweep(MemoryLedger):
    def __init__(self, plan, tables, feature):
        super().__init__(plan)
        self.tables, self.feature, self._units = tables, feature, None
        self.done["only"] = list(tables)
        self.record(
            Trial(number=0, key="only", config=_CONFIG, params={}, choices={}, asked=0, started_at=0, state="complete")
        )

    def predictions(self, key, fits):
        return pd.concat([self.tables[fit.fold] for fit in fits])

    def units(self, trial, fits=None, unit=None):
        self._units = self._units or super().units(trial)
        return self._units


class Detection:
    """The runs of a row that share a seed, and so their folds and the times of their seizures."""

    def __init__(self, row, seed):
        self.row, onsets = row, draw_onsets(np.random.default_rng(seed), row.people)
        self.in_seizure, recordings = _lasting(onsets), []
        for at, own in enumerate(onsets):
            starts = np.flatnonzero(own) * SECONDS
            events = [Event(start_seconds=start, stop_seconds=start + 2 * SECONDS, label="seizure") for start in starts]
            recordings.append((f"s{at:03}", None, tuple(events), WINDOWS * SECONDS))
        self.plan = make_plan(row, seed, recordings, classes=CLASSES, window_seconds=SECONDS, features={}, model={})
        self.folds = Folds(self.plan)
        self._windows = pd.DataFrame(
            {
                "subject": np.repeat(self.plan.cohort.subjects, WINDOWS),
                "recording": np.repeat([checked.id for checked in self.plan.cohort.recordings], WINDOWS),
                "start_seconds": np.tile(np.arange(WINDOWS) * SECONDS, row.people),
                "label": np.array(CLASSES)[self.in_seizure.ravel().astype(int)],
                "repeat": 0,
            }
        )

    def run(self, generator):
        feature, tables = draw_feature(generator, self.in_seizure, self.row.effect), {}
        for fold in self.folds.numbered:
            train, validation, test = self.folds.roles(fold)
            slope, middle = _fit(feature[train], self.in_seizure[train])
            probability = expit(slope * (feature - middle))
            threshold = self.plan.spec.decision.threshold
            if threshold is None:
                threshold = self.plan.threshold(_CONFIG, self._table(probability, validation, np.nan))
            tables[fold] = self._table(probability, test, threshold)
        return Sweep(self.plan, tables, feature)

    def _table(self, probability, patients, threshold):
        rows, own = (patients[:, None] * WINDOWS + np.arange(WINDOWS)).ravel(), probability[patients].ravel()
        return self._windows.iloc[rows].assign(p_background=1 - own, p_seizure=own, threshold=threshold)

    def truth(self, sweep):
        """Refitted on everyone with its threshold from the out-of-fold predictions, as `promote` does."""
        slope, middle = _fit(sweep.feature, self.in_seizure)
        threshold = self.plan.spec.decision.threshold
        if threshold is None:
            threshold = self.plan.threshold(_CONFIG, sweep.predictions("only", map(Fit, sweep.tables)))
        onsets, in_seizure, feature, ranked = _fresh(self.row.effect)
        cut = middle + logit(min(threshold, 1)) / slope
        raised = feature >= cut if slope > 0 else feature <= cut
        sensitivity, specificity = raised[in_seizure].mean(), 1 - raised[~in_seizure].mean()
        decided = at_a_threshold(sensitivity, specificity, in_seizure.mean())
        return _event_scores(raised.ravel(), np.flatnonzero(onsets)) | decided | ranked[bool(slope > 0)]


@cache
def _fresh(effect):
    generator = np.random.default_rng(2**32)
    onsets = draw_onsets(generator, _FRESH_PATIENTS)
    in_seizure = _lasting(onsets)
    feature = draw_feature(generator, in_seizure, effect)
    ranked = {}
    for rising, scores in ((True, feature), (False, -feature)):
        cases, others = scores[in_seizure], scores[~in_seizure]
        precision = average_precision(cases, others, in_seizure.mean())
        ranked[rising] = {"auroc": auroc(cases, others), "average_precision": precision}
    return onsets, in_seizure, feature, ranked


def _event_scores(raised, onsets):
    """Counted by any overlap, and without the product's code. The patients lie end to end."""
    alarms = np.count_nonzero(raised[1:] & ~raised[:-1])
    at_once = raised[onsets].sum()
    found = (raised[onsets] | raised[onsets + 1]).sum()
    false = max(0, alarms - found)
    return {
        "event_f1": 2 * found / (found + len(onsets) + false),
        "event_sensitivity": found / len(onsets),
        "event_precision": found / (found + false) if alarms else np.nan,
        "false_alarms_per_hour": false / (len(raised) * SECONDS / 3600),
        "alarm_share": raised.mean(),
        "delay_seconds": SECONDS * (2 - at_once / found) if found else np.nan,
    }
