"""The base of everything that a command or a public function returns."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A result. Its fields are those of the command's JSON, as attributes or by subscript."""

    model_config = ConfigDict(frozen=True)

    def __getitem__(self, field: str) -> Any:
        if field not in type(self).model_fields:
            raise KeyError(field)
        return getattr(self, field)
