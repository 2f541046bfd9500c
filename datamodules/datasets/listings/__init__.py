"""How the general layouts list their recordings. None imports Lightning, so that looking at data stays quick."""

from typing import Generic, TypeVar

from datamodules.records import Recording
from datamodules.settings import DataSettings

SettingsT = TypeVar("SettingsT", bound=DataSettings)


class Listing(Generic[SettingsT]):
    Settings: type[DataSettings] = DataSettings

    def __init__(self, settings: SettingsT, notes: list[str]) -> None:
        self.settings = settings
        self.notes = notes
        """What the user should be told about the listing is added to these."""

    def recordings(self) -> list[Recording]:
        raise NotImplementedError
