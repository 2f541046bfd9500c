"""Choose which adjustments help at a labelled site, and score that choice by nested cross-validation."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from datamodules.cohort.folds import TEST, Splitter, ValidationSettings, count_labels
from sweeps.adaptation.site import Site
from sweeps.errors import Refused
from sweeps.evaluation.evaluating import people_of
from sweeps.scoring.metrics import score
from sweeps.scoring.units import Unit, Units
from sweeps.tasks.base import Adjustment, Readout, Task

INPUT_STATISTICS = "input statistics"
FEWEST_PEOPLE = 6
_FOLDS, _FEWEST_OF_A_CLASS = 5, 3
_NEGLIGIBLE = 1e-6


class Choice(NamedTuple):
    readout: Readout
    fitted: tuple[str, ...]
    """The names of the adjustments that were kept."""
    merit: float


class Fitted(NamedTuple):
    choice: Choice
    """The choice that was made on all subjects."""
    unadapted: Units
    cross_fitted: Units


@dataclass(frozen=True)
class CrossFitting:
    """Nested cross-validation of the adjustments.

    Its tables have the rows of `Site.predictions` and a `fold` column.
    """

    site: Site
    task: Task
    unit: Unit

    def run(self) -> Fitted:
        """Choose and score the adjustments. The site is left with input statistics fitted on all its subjects."""
        fold_of, about = self._folds(), self.site.bundle.description

        def predictions() -> pd.DataFrame:
            table = self.site.predictions(self.unit)
            return table.assign(fold=table["subject"].map(fold_of))

        as_trained = predictions()

        def choose_without(fold: int) -> tuple[Choice, pd.DataFrame]:
            """Choose on the other folds, and predict this fold with that choice.

            A tie keeps the input statistics as trained.
            """
            tables: dict[tuple[str, ...], pd.DataFrame] = {(): as_trained}
            others = [subject for subject, own in fold_of.items() if own != fold]
            if self.site.has_input_statistics:
                self.site.fit_input_statistics(set(others))
                tables[INPUT_STATISTICS,] = predictions()
            options = [(self._choose(table[table["fold"] != fold], done), table) for done, table in tables.items()]
            choice, table = max(options, key=lambda option: round(option[0].merit / _NEGLIGIBLE))
            return choice, self._answers(table[table["fold"] == fold], choice.readout, self.task.baseline(others))

        answers = pd.concat([choose_without(fold)[1] for fold in sorted(set(fold_of.values()))]).sort_index()
        choice, _ = choose_without(-1)
        people = people_of(self.task.cohort)
        readout = choice.readout.model_copy(update=self.task.readout(self.task.pooled(answers, "window"), people))
        unadapted = self._units(self._answers(as_trained, about, about.baseline))
        return Fitted(choice._replace(readout=readout), unadapted, self._units(answers))

    def _choose(self, table: pd.DataFrame, done: tuple[str, ...]) -> Choice:
        """Keep each adjustment that improves its own score, in a cross-validation among these people."""
        about, kept = self.site.bundle.description, list[Adjustment]()

        def fit(adjustments: list[Adjustment], on: pd.DataFrame) -> Readout:
            rows = self._answers(on, about.model_copy(update=Readout.UNADJUSTED), None)
            fields = [one.fit(rows, self.unit, self.site.window_seconds) for one in adjustments]
            return about.model_copy(update={name: value for one in fields for name, value in one.items()})

        def validated(adjustments: list[Adjustment]) -> Units:
            folds = table.groupby("fold")
            answers = [self._answers(own, fit(adjustments, table[table["fold"] != at]), None) for at, own in folds]
            return self._units(pd.concat(answers).sort_index())

        best = as_it_is = validated([])
        for adjustment in self.task.adjustments():
            tried = validated([*kept, adjustment])
            if adjustment.merit(tried) > adjustment.merit(best) + _NEGLIGIBLE:
                best, kept = tried, [*kept, adjustment]
        # No adjustment changes the order of the predictions, except through the differences between the folds' fits.
        merits = score(as_it_is, self.task.discrimination.name)[0], score(best, self.task.decision_metric)[0]
        merit = sum(one for one in merits if math.isfinite(one))
        return Choice(fit(kept, table), (*done, *(one.name for one in kept)), merit)

    def _answers(self, table: pd.DataFrame, readout: Readout, baseline: float | None) -> pd.DataFrame:
        """Return the predictions that `predict` would give with this readout."""
        columns, threshold = list(self.task.cohort.output_columns), readout.stated_threshold()
        outputs = dict(zip(columns, readout.calibrated(table[columns].to_numpy()).T, strict=True))
        answers = table.assign(**outputs, threshold=np.nan if threshold is None else threshold)
        return answers if baseline is None else answers.assign(baseline=baseline)

    def _units(self, answers: pd.DataFrame) -> Units:
        return self.task.units(answers, self.unit, self.site.window_seconds)

    def _folds(self) -> dict[str, int]:
        """Return each subject's fold.

        Each class must be in three folds, because the inner loop holds out a second one.
        """
        cohort = self.task.cohort
        people = Splitter(cohort, ValidationSettings(), 0).people()[1]
        having = count_labels(people)
        rarest = min(cohort.classes, key=lambda name: having.get(name, 0), default=None)
        fewest = len(people) if rarest is None else having.get(rarest, 0)
        if fewest < (needed := FEWEST_PEOPLE if rarest is None else _FEWEST_OF_A_CLASS):
            who = "subjects" if rarest is None else "subjects with each label"
            found = f"{fewest}" if rarest is None else f"{fewest} with {rarest}"
            raise Refused(
                f"Adapting with labels needs at least {needed} {who} for its cross-validation, and the cohort has "
                f"{found}. Add subjects, or estimate only the input statistics with --no-labels."
            )
        splitter = Splitter(cohort, ValidationSettings(folds=min(_FOLDS, fewest)), 0)
        return {subject: fold for fold in range(splitter.count()) for subject in splitter.subjects(fold, TEST)}
