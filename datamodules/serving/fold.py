"""One fold's windows, ready to be served in batches."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.folds import FoldName, Indices, Split
from datamodules.errors import DataError
from datamodules.records import Frozen
from datamodules.serving.batches import Batches, Consumer, TrainingBatches
from datamodules.serving.labelled import LabelledWindows


class Batching(Frozen):
    """The keys of a spec's `train` section that the DataModule uses."""

    batch_size: PositiveInt = 64
    batch_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    balance: Literal["weights", "none", "undersample", "subjects"] = "weights"
    undersample_ratio: PositiveFloat = 3.0

    @classmethod
    def of(cls, train: Mapping[str, Any]) -> "Batching":
        return cls(**{name: train[name] for name in cls.model_fields})

    def check(self, cohort: Cohort) -> None:
        if self.balance == "undersample" and not cohort.classes:
            raise DataError(
                "train.balance: undersample needs classes, and a regression has none. Use subjects or none."
            )


def seed_of(sweep_seed: int, fold: FoldName) -> int:
    """The seed of a fold's starting weights, shuffling and dropout."""
    number = fold if isinstance(fold, int) else 0
    return int(np.random.SeedSequence([sweep_seed, number]).generate_state(1)[0])


@dataclass(frozen=True)
class Fold:
    windows: LabelledWindows
    split: Split
    batching: Batching
    seed: int

    @property
    def batch_size(self) -> int:
        fraction = self.batching.batch_fraction
        return math.ceil(fraction * len(self.split.train)) if fraction else self.batching.batch_size

    def subjects(self) -> dict[str, list[str]]:
        return {part: self.windows.subjects(windows) for part, windows in self.split._asdict().items()}

    def training_batches(self, consumer: Consumer) -> TrainingBatches:
        ratio = self.batching.undersample_ratio if self.batching.balance == "undersample" else None
        store, targets = self.windows.store, self.windows.targets
        groups = self.windows.by_person(self.split.train) if self.batching.balance == "subjects" else []
        return TrainingBatches(
            store,
            self.split.train,
            targets,
            self.batch_size,
            consumer,
            seed=self.seed,
            undersample_ratio=ratio,
            equal_groups=groups,
        )

    def batches(self, windows: Indices, consumer: Consumer) -> Batches:
        return Batches(self.windows.store, windows, self.windows.targets, self.batch_size, consumer)
