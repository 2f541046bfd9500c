"""List the recordings of the general layouts. These modules do not import Lightning, so `inspect` stays fast."""

from typing import Generic, TypeVar

from datamodules.records import Recording
from datamodules.settings import DataSettings

SettingsT = TypeVar("SettingsT", bound=DataSettings)


class Listing(Generic[SettingsT]):
    Settings: type[DataSettings] = DataSettings

    def __init__(self, settings: SettingsT, notes: list[str]) -> None:
        self.settings = settings
        self.notes = notes
        """The listing appends its warnings for the user to this list."""

    def recordings(self) -> list[Recording]:
        raise NotImplementedError
