"""The `resources` section of a spec: where trials run, which changes no result."""

from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from datamodules.records import Frozen
from infra.resources import Request


class Resources(Frozen):
    cpus: PositiveFloat = 1.0
    gpus: NonNegativeFloat = 0.0
    devices: PositiveInt | None = None
    """Processes that train one fold together. By default one for each of `gpus`."""
    parallel_folds: PositiveInt = 1
    fold_minutes: PositiveFloat | None = None
    checkpoint_minutes: PositiveFloat = 10.0
    hang_minutes: PositiveFloat = 10.0
    """How long one of those processes waits for another."""
    reuse_folds: bool = True
    """Take a fold from another sweep of the workspace, where all that shaped it is the same."""
    retries: Annotated[int, Field(ge=0, le=100)] = 2
    wait_for_nodes: bool = False

    @field_validator("parallel_folds", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return (1_000_000 if value else 1) if isinstance(value, bool) else value

    @field_validator("gpus", "cpus")
    @classmethod
    def _whole_above_one(cls, count: float) -> float:
        if count > 1 and count % 1:
            raise ValueError(f"{count:g} is not a share that Ray can give. Use a fraction of one, or a whole number")
        return count

    @model_validator(mode="after")
    def _one_card_each(self) -> Self:
        if self.devices and self.gpus not in (0, 1, self.devices) and (self.devices > 1 or self.gpus > 1):
            raise ValueError(
                f"resources.gpus: {self.gpus:g} does not fit resources.devices: {self.devices}, as each process takes "
                "one whole card. Set gpus to 1, or leave devices out"
            )
        return self

    def request(self) -> Request:
        """What each process of a fit needs, and how many they are."""
        return Request(self.cpus, min(self.gpus, 1.0), self.devices or max(1, int(self.gpus)))
