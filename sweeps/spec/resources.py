"""The `resources` section of a spec: where trials run, which changes no result."""

from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator

from datamodules.records import Frozen


class Resources(Frozen):
    cpus: PositiveFloat = 1.0
    gpus: NonNegativeFloat = 0.0
    parallel_folds: PositiveInt = 1
    fold_minutes: PositiveFloat | None = None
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
