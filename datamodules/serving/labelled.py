"""A cohort's windows under one pipeline, with their labels."""

from pathlib import Path

import numpy as np

from datamodules.cohort.cohort import UNLABELLED, Cohort
from datamodules.cohort.folds import FoldName, Indices, Split, Splitter
from datamodules.errors import DataError
from datamodules.preparation import cache
from datamodules.preparation.pipeline import BY_AMPLITUDE, BY_SCREENER, Pipeline, Screen
from datamodules.preparation.pooling import one_for_each_recording
from datamodules.preparation.windows import WindowStore
from datamodules.serving.disk import require_room


class LabelledWindows:
    """A cohort's labelled windows.

    Creating it fills the cache. Folds, and trials that differ only in model, share it.
    """

    def __init__(self, cohort: Cohort, pipeline: Pipeline, cache_folder: Path, screen: Screen | None = None) -> None:
        self.cohort, self.pipeline = cohort, pipeline
        require_room(cohort, [pipeline], cache_folder)
        with_digests = [(checked.recording, checked.digest) for checked in cohort.recordings]
        self.store = WindowStore.from_cache(pipeline, cache.prepare(cache_folder, with_digests, pipeline, screen))

        tables, seconds = self.store.tables, pipeline.windowing.window_seconds
        by_recording = [cohort.label_windows(at, table["start_seconds"], seconds) for at, table in enumerate(tables)]
        labels = np.concatenate(by_recording)
        dropped = np.concatenate([table["dropped"] for table in tables])
        self.label = labels[dropped == 0]
        self.targets = cohort.targets()[self.label]
        names = list(dict.fromkeys(cohort.strata.values()))
        stratum = np.array([*map(names.index, cohort.strata.values()), UNLABELLED])[labels]
        self._stratum = stratum[dropped == 0]
        self.dropped = {
            name: {
                "windows": int((stratum == index).sum()),
                "amplitude": int(((stratum == index) & (dropped == BY_AMPLITUDE)).sum()),
                "screener": int(((stratum == index) & (dropped == BY_SCREENER)).sum()),
            }
            for index, name in enumerate(names)
        }
        """For each class or quantile: the total `windows`, and the numbers dropped by `amplitude` and by `screener`."""

    def split(self, splitter: Splitter, fold: FoldName, *, inner: bool) -> Split:
        """The training, validation and test windows. `inner` sets validation subjects aside."""
        known = np.flatnonzero(self.label != UNLABELLED)
        parts = splitter.split(
            fold, self.store.recording[known], self.store.clip[known], self._stratum[known], inner=inner
        )
        split = Split(*(known[part] for part in parts))
        if self.pipeline.feature.pooled:
            split = split._replace(train=one_for_each_recording(split.train, self.store.recording))
        name = f"fold-{fold}" if isinstance(fold, int) else fold
        for index, label in enumerate(self.cohort.classes):
            if index not in self.label[split.train]:
                raise DataError(f"{name} has no window of {label} to train on. {self._advice([label])}")
        if not len(split.train):
            raise DataError(f"{name} has no window to train on. {self._advice(list(self.dropped))}")
        if inner and not len(split.validation):
            raise DataError(f"{name} has no window to validate on. {self._advice(list(self.dropped))}")
        return split

    def subjects(self, windows: Indices) -> list[str]:
        used = np.unique(self.store.recording[windows])
        return sorted({self.cohort.recordings[index].recording.subject for index in used})

    def by_person(self, windows: Indices) -> list[Indices]:
        """Group the windows by subject and label."""
        _, person = np.unique([checked.person for checked in self.cohort.recordings], return_inverse=True)
        group = person[self.store.recording[windows]] * len(self.cohort.labels) + self.label[windows]
        return [windows[group == one] for one in np.unique(group)]

    def _advice(self, labels: list[str]) -> str:
        def count(kind: str) -> int:
            return sum(self.dropped[label][kind] for label in labels)

        total, loud, screened = count("windows"), count("amplitude"), count("screener")
        if screened > loud:
            return (
                f"data.screener dropped {screened} of {total} windows. Raise data.screener_share, or use another "
                "screener."
            )
        if loud:
            return f"data.reject_uv dropped {loud} of {total} windows. Raise it, or check the recordings' unit."
        return "Shorten data.window_seconds."
