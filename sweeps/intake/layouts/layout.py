"""The input (`Source`) and the result (`Layout`) of recognising a layout."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from datamodules.cohort.label_table import label_table_of
from datamodules.datasets.paths import find_recordings
from datamodules.datasets.sniffing import is_channel_folder
from datamodules.records import ReadHints, Recording
from datamodules.settings import DataSettings
from sweeps.errors import checked
from sweeps.escaping import shell_words

SettingsT = TypeVar("SettingsT", bound=DataSettings)
BY_MANIFEST = "list the files in a manifest: a table with the columns path, subject and label"


@dataclass(frozen=True)
class Layout:
    data: dict[str, Any]
    """A spec's `data` section."""
    notes: tuple[str, ...] = ()
    """What was inferred, for the user to check."""
    unlabelled: str | None = None
    """If no labels were found, a message that says why and how to give them. `loose` then lists the recordings."""
    loose: tuple[Recording, ...] = ()
    question: str | None = None
    """A question that only the user can answer, with the flags that answer it."""


@dataclass(frozen=True)
class Source:
    path: Path
    given: Mapping[str, Any]
    """The settings of `data` that the user gave."""

    @cached_property
    def is_folder(self) -> bool:
        """Whether the path is a folder of recordings, as opposed to a single recording that is stored as a folder."""
        if not self.path.is_dir() or self.path.suffix.lower() == ".mff":
            return False
        return "pattern" in self.given or not is_channel_folder(self.path)

    @cached_property
    def label_table(self) -> Path | None:
        return label_table_of(self.settings(DataSettings))

    @cached_property
    def recordings(self) -> list[Path]:
        table = self.label_table
        return [path for path in self._found[0] if not (table and path.exists() and path.samefile(table))]

    @property
    def other_texts(self) -> list[Path]:
        return self._found[1]

    @cached_property
    def _found(self) -> tuple[list[Path], list[Path]]:
        return find_recordings(self.path)

    def settings(self, kind: type[SettingsT], **inferred: Any) -> SettingsT:
        """Build a `kind` from the given settings that it knows. Unknown ones are reported later, by the dataset."""
        values = {"dataset": "files", "path": self.path} | inferred | dict(self.given)
        wanted = {"dataset", "path", "label_table", "label_column", "subject_column", "skip_bad_files"}
        wanted |= kind.model_fields.keys() - DataSettings.model_fields.keys() | ReadHints.model_fields.keys()
        return checked(kind, {key: value for key, value in values.items() if key in wanted}, "data")

    def command(self, *flags: object) -> str:
        return shell_words("eegsweep", "init", self.path, *flags)
