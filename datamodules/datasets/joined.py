"""Several datasets as one cohort."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field

from datamodules.base import EEGDataModule
from datamodules.cohort.label_table import with_label_table
from datamodules.cohort.labels import relabel
from datamodules.datasets import dataset_class
from datamodules.errors import DataError
from datamodules.records import Frozen, ReadHints, Recording
from datamodules.settings import DataSettings
from eegsweep_settings import validated

OWN_SETTINGS = {"dataset", "path", "labels", "label_table", "label_column", "subject_column"}
# One cohort has one set of channels, one rate and one kind of window.
COHORT_SETTINGS = DataSettings.model_fields.keys() - ReadHints.model_fields.keys() - OWN_SETTINGS


class JoinedSource(Frozen):
    """A data section. Its other keys are checked by its own dataset."""

    model_config = ConfigDict(extra="allow")

    dataset: str
    """The name of a built-in dataset other than `joined`."""
    path: Path
    """The source's folder or table, relative to the `path` of the joined dataset."""
    name: str | None = None
    """The prefix of the source's subject ids. Sources that hold the same people must have the same name. By default it
    is the dataset's name, with a number if that dataset appears at several paths."""


class JoinedSettings(DataSettings):
    sources: Annotated[tuple[JoinedSource, ...], Field(min_length=1)]
    """The datasets to combine. Each may also have its own `labels`, table of labels, settings for reading files, and
    the settings of its dataset."""


class Joined(EEGDataModule[JoinedSettings]):
    """Several datasets combined into one cohort.

    The labels are those of the sources.

    Args:
        **keywords: The settings of the dataset `joined`, and the keywords of `EEGDataModule`.

    Example:
        from datamodules import Joined

        sources = [{"dataset": "alzheimer_fsu", "path": "fsu"}, {"dataset": "bci2000_rest", "path": "bci2000"}]
        data = Joined(path="eeg", sources=sources, positive="dementia", channels=["Fp1", "Fp2"])
    """

    Settings = JoinedSettings

    def prepare_data(self) -> None:
        for index, source in enumerate(self.settings.sources):
            with _blaming(index):
                self._module(source).prepare_data()

    def recordings(self) -> list[Recording]:
        recordings = []
        for index, source in enumerate(self.settings.sources):
            with _blaming(index):
                module = self._module(source)
                labelled = with_label_table(module.recordings(), module.settings)
                listed = relabel(labelled.recordings, module.settings.labels)
            name = self._name(source)
            self.notes += [f"{name}: {note}" for note in (*module.notes, *labelled.doubts)]
            for recording in listed:
                hints = recording.hints.over(module.settings)
                changes = {"subject": f"{name}/{recording.subject}", "source": recording.source or name, "hints": hints}
                recordings.append(recording.model_copy(update=changes))
        return recordings

    def _path(self, source: JoinedSource) -> Path:
        return (self.settings.path / source.path.expanduser()).resolve()

    def _name(self, source: JoinedSource) -> str:
        """Return the prefix for a source's subjects. Sources with the same dataset and path share one prefix."""
        if source.name:
            return source.name
        paths = list(dict.fromkeys(self._path(s) for s in self.settings.sources if s.dataset == source.dataset))
        return source.dataset if len(paths) == 1 else f"{source.dataset}-{paths.index(self._path(source)) + 1}"

    def _module(self, source: JoinedSource) -> EEGDataModule[Any]:
        if source.dataset == "joined":
            raise DataError("data.dataset: a source cannot itself be joined. List its sources here instead.")
        module = dataset_class(source.dataset)
        own = source.model_extra or {}
        for key in own:
            if key in COHORT_SETTINGS:
                raise DataError(
                    f"data.{key}: this applies to the whole cohort. Move it out of the source, to the same level as "
                    "data.sources."
                )
        shared = self.settings.model_dump(include=set(ReadHints.model_fields), exclude_none=True)
        # A dataset's own defaults for its files take priority over a hint given for the whole cohort.
        inherited = {key: value for key, value in shared.items() if module.Settings.model_fields[key].default is None}
        fixed = {"dataset": source.dataset, "path": self._path(source), "background": self.settings.background}
        if own.get("label_table"):
            fixed["label_table"] = self.settings.path / Path(own["label_table"]).expanduser()
        return module(validated(module.Settings, inherited | own | fixed, "data", DataError))


@contextmanager
def _blaming(index: int) -> Iterator[None]:
    """Prefix a source's errors with its position in `data.sources`."""
    try:
        yield
    except DataError as error:
        message, setting = str(error), f"data.sources[{index}]"
        named = setting + message.removeprefix("data") if message.startswith("data.") else f"{setting}: {message}"
        raise DataError(named) from error
