"""Sweeps that tell cases from controls by made-up band powers, with a ridge discriminant fitted in every fold."""

from functools import cache

import numpy as np
import optuna
import pandas as pd
from scipy.special import expit, ndtr

from sweeps.ledger.fits import Fit
from sweeps.ledger.ledger import Trial
from sweeps.scoring.metrics import score
from sweeps.scoring.reliability import logistic_fit, logit_of
from sweeps.scoring.units import Units
from sweeps.search import pruning
from sweeps.search.planning import Configurations
from sweeps.search.sampling import Sampler
from tests.calibration.plans import Folds, MemoryLedger, make_plan

BANDS, CHANNELS, WINDOW_SECONDS = ["delta", "theta", "alpha", "beta", "gamma"], 3, [2, 4, 8]
CLASSES = ("control", "patient")
# How far the cases lie from the controls in each band, in standard deviations, where the effect is moderate.
_SEPARATION = np.repeat([0, 0.5, 0, 1, 0], CHANNELS) / np.sqrt(CHANNELS)
_BETWEEN_SITES = 0.5
_PEOPLE_IN_A_BATCH = 8
FRESH_PEOPLE = 10_000
_RANDOM_TRIALS = {}
"""By seed and number. A random search proposes the same whatever the data, so its sampler is asked once."""


def draw_features(generator, is_case, effect, sessions, site=None, batches=None):
    """(window lengths, people, sessions, features). Half of the variance is the person's own.

    `site` numbers each person's. A site shifts every feature, and has its own strength of the effect.
    `batches` holds each person's batch, and how far a batch shifts every feature.
    """
    people, size = len(is_case), len(_SEPARATION)
    own = generator.normal(size=(people, 1, size)) * np.sqrt(0.5)
    visit = generator.normal(size=(people, sessions, size)) * np.sqrt(0.2)
    cut = generator.normal(size=(len(WINDOW_SECONDS), people, sessions, size)) * np.sqrt(0.3)
    if site is not None:
        own += generator.normal(0, _BETWEEN_SITES, (site.max() + 1, 1, size))[site]
        effect = effect * generator.normal(1, _BETWEEN_SITES, (site.max() + 1, 1, 1))[site]
    if batches:
        batch, shift = batches
        own += generator.normal(0, shift, (batch.max() + 1, 1, size))[batch]
    return own + visit + cut + effect * (is_case[:, None, None] - 0.5) * _SEPARATION


class Models:
    """One ridge discriminant for each configuration. They are solved side by side."""

    def __init__(self, configs):
        self.window = np.array([WINDOW_SECONDS.index(config.data["window_seconds"]) for config in configs])
        self.used = np.repeat([[band in config.features["bands"] for band in BANDS] for config in configs], CHANNELS, 1)
        self.penalty = np.array([1 / config.model["c"] for config in configs])

    def fit(self, features, is_case):
        """Weights and intercepts, for equally likely classes."""
        cases, controls = (features[:, rows].mean(axis=(1, 2)) for rows in (is_case, ~is_case))
        centred = features - np.where(is_case[:, None, None], cases[:, None, None], controls[:, None, None])
        centred = centred.reshape(len(features), -1, features.shape[-1])
        covariance = (centred.transpose(0, 2, 1) @ centred / centred.shape[1])[self.window]
        penalty = self.penalty[:, None, None]
        shrunk = (covariance * self.used[:, :, None] * self.used[:, None] + penalty * np.eye(len(_SEPARATION))) / (
            1 + penalty
        )
        weights = np.linalg.solve(shrunk, ((cases - controls)[self.window] * self.used)[..., None])[..., 0]
        return weights, -(weights * (cases + controls)[self.window]).sum(axis=1) / 2

    def predict(self, fitted, features):
        """(configurations, people, sessions)."""
        answers = zip(self.window, *fitted, strict=True)
        flat = features.reshape(len(features), -1, features.shape[-1])
        logits = np.array([flat[window] @ weights + intercept for window, weights, intercept in answers])
        return expit(logits).reshape(len(logits), *features.shape[1:3])


class Sweep(MemoryLedger):
    """One search on one draw of people."""

    models = Models

    def __init__(self, folds, features, is_case, study=None):
        super().__init__(folds.plan, study)
        self.split, self.features, self.is_case = folds, features, is_case
        self._probabilities, self._units = {}, {}

    def train(self, trials, folds):
        models = self.models([trial.config for trial in trials])
        for fold in folds:
            train, _, test = self.split.roles(fold)
            found = models.predict(models.fit(self.features[:, train], self.is_case[train]), self.features[:, test])
            self._probabilities |= {(trial.key, fold): own for trial, own in zip(trials, found, strict=True)}

    def judge(self, trial):
        """As the scheduler does: after each fold, the trial may be pruned."""
        state, folds = "complete", self.split.numbered
        for done in range(1, len(folds)) if pruning.prunes(self.plan.spec.search) else ():
            if pruning.behind_leader(self, trial, done, np.inf):
                state, folds = "pruned", folds[:done]
                break
        self.done[trial.key] = folds
        name = self.plan.metric.name
        own = score(self.units(trial), name)[0]
        self.record(trial.model_copy(update={"state": state, "score": own, "metrics": {name: own}}))

    def predictions(self, key, fits):
        subject, probability = self._tested(key, [fit.fold for fit in fits])
        sessions, recordings = probability.shape[1], self.plan.cohort.recordings
        rows = [recordings[one * sessions + session] for one in subject for session in range(sessions)]
        return pd.DataFrame(
            {
                "subject": [checked.recording.subject for checked in rows],
                "recording": [checked.id for checked in rows],
                "label": [checked.recording.label for checked in rows],
                "p_control": 1 - probability.ravel(),
                "p_patient": probability.ravel(),
                "repeat": 0,
                "threshold": np.nan,
            }
        )

    def units(self, trial, fits=None, unit=None):
        folds = tuple(self.folds(trial.key) if fits is None else (fit.fold for fit in fits))
        if (trial.key, folds, unit) not in self._units:
            self._units[trial.key, folds, unit] = self._pool(trial, folds, unit)
        return self._units[trial.key, folds, unit]

    def _pool(self, trial, folds, unit):
        if self.features.shape[2] > 1:
            return super().units(trial, map(Fit, folds), unit)
        # With one prediction a person there is nothing to pool, and a data frame would take most of the time.
        subject, probability = self._tested(trial.key, folds)
        probabilities, label = np.hstack([1 - probability, probability]), self.is_case[subject].astype(int)
        site = self.plan.task.site[subject] if self.plan.by_site else None
        no_threshold = np.full(len(label), np.nan)
        return Units(len(self.is_case), True, subject, label, probabilities, no_threshold, place=subject, site=site)

    def _tested(self, key, folds):
        subject = np.concatenate([self.split.roles(fold)[2] for fold in folds])
        return subject, np.concatenate([self._probabilities[key, fold] for fold in folds])


class Diagnosis:
    """The runs of a row that share a seed, and so their folds."""

    sweep, classes = Sweep, CLASSES

    def __init__(self, row, seed):
        self.row = row
        self.is_case, labels = self._labels(seed)
        self.site = np.arange(row.people) % row.sites if row.sites else None
        recordings = [(f"s{at:03}", label, None, 60.0) for at, label in enumerate(labels) for _ in range(row.sessions)]
        plan = make_plan(
            row,
            seed,
            recordings,
            classes=self.classes,
            window_seconds={"choice": WINDOW_SECONDS},
            features={"kind": "band_power", "bands": ["theta", "beta"] if row.trials == 1 else {"subsets": BANDS}},
            model={"kind": "linear", "c": {"log": [0.1, 30]}},
        )
        self.folds, self._configurations = Folds(plan), Configurations(plan)

    def _labels(self, seed):
        is_case = np.arange(self.row.people) < round(self.row.prevalence * self.row.people)
        return is_case, [CLASSES[int(one)] for one in is_case]

    def _batches(self, generator):
        """Runs of consecutive people, of random lengths. The cases were recorded before the controls."""
        batch = (generator.random(self.row.people) < 1 / _PEOPLE_IN_A_BATCH).cumsum()
        return (2 * batch + self.is_case if self.classes else batch), self.row.batches

    def run(self, generator):
        batches = self._batches(generator) if self.row.batches else None
        features = draw_features(generator, self.is_case, self.row.effect, self.row.sessions, self.site, batches)
        sweep = self._search(self.folds, features)
        sweep.outer_ledgers = [self._search(folds, features) for folds in self.folds.outers]
        return sweep

    def _search(self, folds, features):
        spec = folds.plan.spec
        search = (spec.search.sampler, spec.seed, spec.search.trials)
        if trials := _RANDOM_TRIALS.get(search):
            sweep = self.sweep(folds, features, self.is_case)
            sweep.train(trials, folds.numbered)
            for trial in trials:
                sweep.judge(trial)
        else:
            sweep = self._ask_the_sampler(folds, features)
            if spec.search.sampler == "random":
                _RANDOM_TRIALS[search] = [trial.reopened() for trial in sweep.trials.values()]
        if folds.plan.has_holdout:
            sweep.train(sweep.members(), ["holdout"])
        return sweep

    def _ask_the_sampler(self, folds, features):
        sweep = self.sweep(folds, features, self.is_case, optuna.create_study(direction="maximize"))
        sampler = Sampler(sweep, self._configurations, None)
        for number in range(sampler.total):
            sampler.tell(number)
            proposal = sampler.propose()
            trial = Trial(
                number=number,
                key=proposal.config.key,
                config=proposal.config,
                params=proposal.point.params,
                choices=proposal.point.choices,
                asked=proposal.asked,
                started_at=0,
                size=sampler.size(proposal.config),
            )
            sweep.train([trial], folds.numbered)
            sweep.judge(trial)
        return sweep

    def truth(self, sweep):
        """What the winner scores on a large fresh sample, once it is refitted on everyone as `promote` does."""
        cases, controls = (answers.mean(axis=0) for answers in self._on_fresh_people(sweep, sweep.members(), None))
        found = self._scores(cases.mean(axis=1), controls.mean(axis=1))
        if self.row.sessions > 1:
            found |= {f"recording_{name}": value for name, value in self._scores(cases[:, 0], controls[:, 0]).items()}
        if self.row.sites:
            found["within_site_auroc"] = self._within_a_site(sweep)
        return found | true_reliability(cases[:, 0], controls[:, 0], self.is_case.mean())

    def _within_a_site(self, sweep):
        """A site's shift cancels, and the gap between a case's and a control's scores is normal."""
        (weights,), _ = Models([sweep.members()[0].config]).fit(sweep.features, self.is_case)
        gap = self.row.effect * weights @ _SEPARATION
        return ndtr(gap / np.sqrt(2 * weights @ weights + (_BETWEEN_SITES * gap) ** 2))

    def true_aurocs(self, sweep, trials):
        cases, controls = self._on_fresh_people(sweep, trials, FRESH_PEOPLE // 4)
        return np.array([auroc(high[:, 0], low[:, 0]) for high, low in zip(cases, controls, strict=True)])

    def _on_fresh_people(self, sweep, trials, people):
        models = Models([trial.config for trial in trials])
        fitted = models.fit(sweep.features, self.is_case)
        samples = _fresh(self.row.effect, self.row.sessions, bool(self.row.sites), self.row.batches)
        return [models.predict(fitted, fresh[:, :people]) for fresh in samples]

    def _scores(self, cases, controls):
        prevalence = self.is_case.mean()
        decided = at_a_threshold((cases > 0.5).mean(), (controls <= 0.5).mean(), prevalence)
        ranked = {"auroc": auroc(cases, controls), "average_precision": average_precision(cases, controls, prevalence)}
        return decided | ranked


@cache
def _fresh(effect, sessions, at_sites, shift):
    """Each fresh person comes from a fresh site and a fresh batch."""
    generator, site = np.random.default_rng(2**32), np.arange(FRESH_PEOPLE) if at_sites else None
    classes = (np.full(FRESH_PEOPLE, is_case) for is_case in (True, False))
    batches = (np.arange(FRESH_PEOPLE), shift) if shift else None
    return [draw_features(generator, is_case, effect, sessions, site, batches) for is_case in classes]


def auroc(cases, controls):
    return np.sort(controls).searchsorted(np.sort(cases)).mean() / len(controls)


def average_precision(cases, controls, prevalence):
    false_share = 1 - np.sort(controls).searchsorted(np.sort(cases)) / len(controls)
    true_share = np.arange(len(cases), 0, -1) / len(cases)
    return np.mean(prevalence * true_share / (prevalence * true_share + (1 - prevalence) * false_share))


def at_a_threshold(sensitivity, specificity, prevalence):
    hits, passes = prevalence * sensitivity, (1 - prevalence) * specificity
    called = hits + (1 - prevalence) * (1 - specificity)
    return {
        "accuracy": hits + passes,
        "balanced_accuracy": (sensitivity + specificity) / 2,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "precision": hits / called if called else np.nan,
        "npv": passes / (1 - called) if called < 1 else np.nan,
    }


def true_reliability(cases, controls, prevalence):
    count = round(prevalence * len(cases))
    stated, positive = np.append(cases[:count], controls[count:]), np.arange(len(cases)) < count
    logit, ones = logit_of(stated), np.ones((len(stated), 1))
    return {
        "brier": np.mean((stated - positive) ** 2),
        "slope": logistic_fit(np.column_stack([ones, logit]), 0.0, positive)[1],
        "intercept": logistic_fit(ones, logit, positive)[0],
    }
