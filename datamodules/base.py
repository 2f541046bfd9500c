"""The LightningDataModule that every dataset builds on."""

from functools import cache, cached_property
from typing import Any, Generic, Self, TypeVar, cast

from pytorch_lightning import LightningDataModule

from datamodules.cohort.cohort import Cohort
from datamodules.cohort.folds import Splitter
from datamodules.cohort.survey import survey
from datamodules.errors import DataError
from datamodules.messages import warn_grouped
from datamodules.preparation.pipeline import Pipeline
from datamodules.records import Recording
from datamodules.serving.batches import Batches, Consumer, TrainingBatches
from datamodules.serving.fold import Fold, seed_of
from datamodules.serving.keywords import choose_fold, sort_keywords
from datamodules.serving.labelled import LabelledWindows
from datamodules.serving.pipelines import check_rates, pipeline_for, shape_of
from datamodules.settings import DataSettings

SettingsT = TypeVar("SettingsT", bound=DataSettings)


class EEGDataModule(LightningDataModule, Generic[SettingsT]):
    """The LightningDataModule on which every dataset is built.

    A subclass only lists its recordings, in `recordings`. Reading, windows, features and folds are the same for every
    dataset. `prepare_data` checks the recordings and fills the cache, and `setup` splits the subjects.

    The four loaders give pairs of windows and class probabilities. With `task="regress"` they give windows and labels
    of shape (batch, 1). The predict loader holds the test windows. Under DDP, `batch_size` is the size of the whole
    batch, and each rank gets its share.

    Args:
        settings: The dataset's settings as one object, in place of the keywords of the `data` section.
        **keywords: Any keys of a spec's `data` section except `screener`, and the keywords below.

    Keyword Args:
        features: A spec's `features` section, or the name of a kind. The default is `raw`.
        split: As in a spec's `validation` section. So are `folds`, `repeats`, `holdout` and `inner_fraction`. With
            `inner_fraction=0`, no validation subjects are set aside.
        batch_size: As in a spec's `train` section. So are `batch_fraction`, `balance` and `undersample_ratio`.
        fold: The fold to serve, counted from 0. `"holdout"` tests on the holdout, and `"refit"` has no test subjects.
        seed: The seed of the folds, as in a spec.
        cache: The folder of the feature cache. The default is `EEGSWEEP_CACHE`, or else `~/.cache/eegsweep`.

    Attributes:
        shape: The keywords that a model needs: `layout`, `dims`, `n_outputs` and `sfreq`.
        classes: The labels, in the order of a model's outputs.
        subjects: The ids of the subjects in `train`, `validation` and `test`.
        fold_seed: The seed with which a sweep trains this fold.

    Example:
        from datamodules import EEGDataModule, Recording

        class Clinic(EEGDataModule):
            def recordings(self):
                files = sorted(self.settings.path.glob("*/*.edf"))
                return [Recording(path=file, subject=file.stem, label=file.parent.name) for file in files]

        data = Clinic(path="eeg", features="band_power", fold=0)
    """

    Settings: type[DataSettings] = DataSettings

    def __init__(self, settings: SettingsT | None = None, **keywords: Any) -> None:
        """Pass the `data` section either as keywords or as a `settings` object."""
        super().__init__()
        name = type(self).__name__
        self._only_lists = settings is not None and not keywords
        """True while only the recordings are being listed, so that `prepare_data` does not compute features."""
        if settings is None:
            from_keywords, self._choice = sort_keywords(name, self.Settings, keywords)
            settings = cast(SettingsT, from_keywords)
        else:
            self._choice = choose_fold(name, keywords, also_known=[])
        self.settings = settings
        self.notes: list[str] = []
        """Warnings for the user about the listing, such as files that were left out."""

    def recordings(self) -> list[Recording]:
        """List the recordings, in an order that does not depend on the file system."""
        raise NotImplementedError(f"{type(self).__name__} must define recordings()")

    def prepare_data(self) -> None:
        """Check the recordings and fill the feature cache. A dataset may override this to write or fetch its files."""
        if not self._only_lists:
            _ = self._labelled_windows

    def setup(self, stage: str | None = None) -> None:
        """Split the subjects for the chosen fold."""
        _ = self._served_fold

    def train_dataloader(self) -> TrainingBatches:
        return self._served_fold.training_batches(self._consumer())

    def val_dataloader(self) -> Batches:
        return self._served_fold.batches(self._served_fold.split.validation, self._consumer())

    def test_dataloader(self) -> Batches:
        return self._served_fold.batches(self._served_fold.split.test, self._consumer())

    def predict_dataloader(self) -> Batches:
        """The test windows, recording by recording and in order of time."""
        return self.test_dataloader()

    # These four are cached, and not plain properties, so that a subclass stays free to assign to their names.
    @cached_property
    def shape(self) -> dict[str, Any]:
        """The keywords that a model needs: `layout`, `dims`, `n_outputs` and `sfreq`."""
        return shape_of(self._chosen_pipeline, self._checked_cohort.outputs)

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The class names, in the order of a model's outputs. A regression has none."""
        return self._checked_cohort.classes

    @cached_property
    def subjects(self) -> dict[str, list[str]]:
        """Who is in `train`, `validation` and `test`."""
        return self._served_fold.subjects()

    @cached_property
    def fold_seed(self) -> int:
        """The seed with which a sweep trains this fold."""
        return self._served_fold.seed

    def serving(self, fold: Fold) -> Self:
        """Return a copy of this dataset that serves a fold which a sweep has prepared."""
        dataset: type = type(self)
        served = cast(Self, _with_files_in_place(dataset)(self.settings))
        served._served_fold = fold
        served._chosen_pipeline, served._checked_cohort = fold.windows.pipeline, fold.windows.cohort
        return served

    @cached_property
    def _checked_cohort(self) -> Cohort:
        settings, choice = self.settings, self._choice
        if settings.screener:
            raise DataError(
                "screener: a screener is a registered model, which only a sweep can load. Use sweeps.rebuild."
            )
        self._only_lists = True
        self.prepare_data()
        self._only_lists = False
        if not settings.path.exists():
            raise DataError(f"path: {settings.path} does not exist. Name the dataset's folder or table.")
        seconds, channels = settings.clip_seconds or settings.window_seconds, choice.feature.needs_channels
        surveyed = survey(self.recordings(), settings, seconds=seconds, channels=channels, cache=choice.cache)
        cohort = surveyed.cohort(self.notes)
        notes = [*cohort.notes, *(f"Left out: {fault}" for fault in cohort.left_out)]
        warn_grouped(notes, "`eegsweep inspect --all` lists them all.")
        return cohort

    @cached_property
    def _chosen_pipeline(self) -> Pipeline:
        pipeline = pipeline_for(self.settings, self._checked_cohort, self._choice.feature)
        check_rates(pipeline, self._checked_cohort)
        return pipeline

    @cached_property
    def _labelled_windows(self) -> LabelledWindows:
        return LabelledWindows(self._checked_cohort, self._chosen_pipeline, self._choice.cache)

    @cached_property
    def _served_fold(self) -> Fold:
        choice = self._choice
        choice.batching.check(self._checked_cohort)
        splitter = Splitter(self._checked_cohort, choice.validation, choice.seed)
        splitter.check(inner=choice.sets_validation_aside)
        if isinstance(choice.fold, int) and choice.fold >= splitter.count():
            raise DataError(
                f"fold: there is no fold {choice.fold}. The folds are numbered from 0 to {splitter.count() - 1}."
            )
        split = self._labelled_windows.split(splitter, choice.fold, inner=choice.sets_validation_aside)
        return Fold(self._labelled_windows, split, choice.batching, seed_of(choice.seed, choice.fold))

    def _consumer(self) -> Consumer:
        if self.trainer is None:
            return Consumer()
        on_gpu = self.trainer.strategy.root_device.type == "cuda"
        return Consumer(self.trainer.global_rank, self.trainer.world_size, on_gpu)


@cache
def _with_files_in_place(dataset: type) -> type:
    """Return a subclass whose `prepare_data` does nothing.

    The sweep has already prepared the files, and its workers must not all write or download them again at once.
    """
    return type(dataset.__name__, (dataset,), {"prepare_data": lambda self: None, "__module__": dataset.__module__})
