"""Two untuned pipelines of pyRiemann and scikit-learn, on a sweep's own folds.

Both take six bands from 1 to 45 Hz, and the mean covariance of a recording's 4 s windows.
"""

import numpy as np
import pandas as pd
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from datamodules.cohort.folds import TEST
from datamodules.preparation.conditioning import Conditioning
from datamodules.readers import open_signal

BANDS_HZ = ((1, 4), (4, 8), (8, 12), (12, 20), (20, 30), (30, 45))
WINDOW_SECONDS = 4
SHRINKAGE = 1e-3


def mean_covariances(cohort):
    """(recordings, bands, channels, channels). Of eegsweep it uses the readers and the resampling alone."""
    reading = Conditioning(channels=cohort.channels, sfreq=cohort.sfreq)
    length = round(WINDOW_SECONDS * cohort.sfreq)
    filters = [signal.butter(4, band, "bandpass", fs=cohort.sfreq, output="sos") for band in BANDS_HZ]

    def of_band(samples, sections):
        filtered = signal.sosfiltfilt(sections, samples)
        windows = [filtered[:, start : start + length] for start in range(0, samples.shape[1] - length + 1, length)]
        covariance = np.mean([np.cov(window) for window in windows], axis=0)
        return covariance + SHRINKAGE * np.diag(covariance).mean() * np.eye(len(covariance))

    found = []
    for checked in cohort.recordings:
        segments = reading.segments(open_signal(checked.recording.path, checked.recording.hints), checked.recording)
        samples = np.concatenate([segment.samples for segment in segments], axis=1)
        found.append([of_band(samples, sections) for sections in filters])
    return np.array(found)


def tangent(covariances, labels, train):
    by_band = [TangentSpace().fit(band[train]).transform(band) for band in covariances.swapaxes(0, 1)]
    return _tested(LogisticRegression(C=0.1, max_iter=1000), np.hstack(by_band), labels, train)


def power(covariances, labels, train):
    absolute = np.einsum("rbcc->rbc", covariances)
    relative = absolute / absolute.sum(axis=1, keepdims=True)
    features = np.log(np.hstack([absolute, relative])).reshape(len(covariances), -1)
    return _tested(RandomForestClassifier(200, random_state=0), features, labels, train)


def _tested(model, features, labels, train):
    return model.fit(features[train], labels[train]).predict_proba(features[~train])[:, 1]


def auroc(pipeline, plan, covariances):
    """Of the out-of-fold probabilities, averaged for each subject."""
    recordings = [checked.recording for checked in plan.cohort.recordings]
    subjects = np.array([recording.subject for recording in recordings])
    labels = np.array([recording.label == recordings[0].label for recording in recordings])
    probabilities = np.full(len(recordings), np.nan)
    for fold in range(plan.splitter.count()):
        test = np.isin(subjects, plan.splitter.subjects(fold, TEST))
        probabilities[test] = pipeline(covariances, labels, ~test)
    by_subject = pd.DataFrame({"label": labels, "p": probabilities}).groupby(subjects).mean()
    return roc_auc_score(by_subject["label"], by_subject["p"])
