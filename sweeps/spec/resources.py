"""The `resources` section of a spec: where trials run, which changes no result."""

from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from datamodules.records import Frozen
from infra.resources import Request


class Resources(Frozen):
    cpus: PositiveFloat = 1.0
    """The number of CPU cores for each training process."""
    gpus: NonNegativeFloat = 0.0
    """The number of GPUs for each trial. 0.25 puts four trials on one GPU, but does not limit their memory. 2 means the
    same as `devices: 2`."""
    devices: PositiveInt | None = None
    """The number of processes that train one fold together. Each gets one GPU where `gpus` is set. By default there is
    one process, or one for each of several `gpus`."""
    parallel_folds: PositiveInt = 1
    """The number of workers, on any nodes, over which one trial's folds are spread. `true` gives each fold its own
    worker."""
    fold_minutes: PositiveFloat | None = None
    """A fold that takes longer than this is stopped, and its trial fails."""
    checkpoint_minutes: PositiveFloat = 10.0
    """How often a running fold is saved, so that it can resume after an interruption."""
    hang_minutes: PositiveFloat = 10.0
    """Where several processes train one fold, how long one of them waits for another before the fold is restarted."""
    reuse_folds: bool = True
    """Copy a finished fold from another sweep of the workspace, where the data, split, seed, configuration, code and
    library versions are the same."""
    retries: Annotated[int, Field(ge=0, le=100)] = 2
    """How many times a fold is tried again after its worker or node has died. Each checkpoint resets the count."""
    wait_for_nodes: bool = False
    """Wait for an autoscaling cluster to grow. Otherwise a request that no node can meet is refused."""

    @field_validator("parallel_folds", mode="before")
    @classmethod
    def _switch(cls, value: Any) -> Any:
        return (1_000_000 if value else 1) if isinstance(value, bool) else value

    @field_validator("gpus", "cpus")
    @classmethod
    def _whole_above_one(cls, count: float) -> float:
        if count > 1 and count % 1:
            raise ValueError(f"Ray cannot allocate {count:g}. Use a fraction below 1, or a whole number")
        return count

    @model_validator(mode="after")
    def _one_gpu_each(self) -> Self:
        if self.devices and self.gpus not in (0, 1, self.devices) and (self.devices > 1 or self.gpus > 1):
            raise ValueError(
                f"resources.gpus: {self.gpus:g} does not match resources.devices: {self.devices}, because each "
                "process needs one whole GPU. Set gpus to 1, or leave devices out"
            )
        return self

    def request(self) -> Request:
        """Return the resources that each process of a fit needs, and the number of processes."""
        return Request(self.cpus, min(self.gpus, 1.0), self.devices or max(1, int(self.gpus)))
