"""The processes that train one fit together with DDP. Ray Train starts them, and each runs `worker.work`."""

from dataclasses import dataclass
from functools import partial

import torch.distributed as dist

from infra.resources import Request
from lightning_modules.distributed import Rank
from sweeps.trials.fold import Host


@dataclass(frozen=True)
class Group:
    rank: Rank
    """This process's place in the group."""
    hosts: list[Host]
    """Where each rank runs."""

    @classmethod
    def join(cls, request: Request, device: str, timeout_seconds: float) -> "Group":
        """Every rank must call this at about the same time."""
        from infra import ray_train  # Slow to import, and not needed by a single process.

        ray_train.join_process_group(device, timeout_seconds)
        hosts = [Host.here(request.gpu_index)] * request.devices
        dist.all_gather_object(hosts, hosts[0])
        gpu_index = request.gpu_index if device == "cuda" else None
        return cls(Rank(dist.get_rank(), gpu_index, partial(ray_train.ddp_strategy, device)), hosts)


def is_lost_connection(error: BaseException) -> bool:
    """Whether another rank stopped answering. Gloo raises plain RuntimeErrors, which name its source files."""
    return isinstance(error, dist.DistError) or (isinstance(error, RuntimeError) and "gloo" in str(error).lower())
