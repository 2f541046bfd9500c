"""Run a function in several processes with Ray Train, and connect them for Lightning's DDP."""

import os
import socket
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from datetime import timedelta
from typing import Any

import psutil
import ray
import torch
import torch.distributed as dist
from ray import train
from ray.train.collective import broadcast_from_rank_zero
from ray.train.torch import TorchConfig, TorchTrainer, get_device

from infra.orders import SIGTERM
from infra.ray_private import ray_train_lightning
from infra.resources import Request

_SETTINGS = {
    "RAY_CHDIR_TO_TRIAL_DIR": "0",
    "RAY_TRAIN_METRICS_ENABLED": "0",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",  # It takes a process. A rank saves its fold on SIGTERM instead.
}


def run_on_ranks(function: Callable[[], None], request: Request, nodes: dict[str, str]) -> None:
    """Call `function` in `request.devices` processes, and raise an error if one of them fails.

    `nodes` is a label selector. Ray Train restarts nothing, because the driver holds the checkpoints and counts the
    retries. Only the controller uses the storage path, and it runs on the caller's node, so no disk is shared.
    """
    os.environ.update(_SETTINGS)
    resources = {"CPU": request.cpus} | ({"GPU": request.gpus} if request.gpus else {})
    no_restarts = train.FailureConfig(max_preemption_failures=0)  # type: ignore[call-arg]
    with tempfile.TemporaryDirectory(prefix="eegsweep-train-", ignore_cleanup_errors=True) as folder:
        TorchTrainer(
            function,
            torch_config=_Config(),
            scaling_config=train.ScalingConfig(  # type: ignore[call-arg]  # mypy sees the classes of Ray Train V1.
                num_workers=request.devices,
                use_gpu=request.gpus > 0,
                resources_per_worker=resources,
                label_selector=nodes or None,
            ),
            run_config=train.RunConfig(name="fold", storage_path=folder, failure_config=no_restarts),
        ).fit()


class _Backend(TorchConfig().backend_cls):  # type: ignore[misc]
    """Ray Train's PyTorch backend, except that the ranks connect later, in `join_process_group`.

    The original listens on every network interface, even on a single machine, and without authentication. It also
    chooses NCCL before anything has checked that the GPUs work.
    """

    def on_start(self, worker_group: Any, backend_config: TorchConfig) -> None:
        worker_group.execute(_handle_sigterm)  # This runs on each rank's main thread, and the function does not.


def _handle_sigterm() -> None:
    SIGTERM.handle()


class _Config(TorchConfig):
    @property
    def backend_cls(self) -> type[_Backend]:
        return _Backend

    @property
    def train_func_context(self) -> Any:
        return nullcontext  # The original initialises CUDA, so a faulty GPU would fail before the node check names it.


def own_rank() -> int:
    return int(train.get_context().get_world_rank())


def own_gpu_index() -> int | None:
    """A rank sees the GPUs of all the ranks on its node, so that NCCL can connect them directly. This is its own."""
    device = get_device()
    return int(device.index) if device.type == "cuda" else None


def join_process_group(device: str, timeout_seconds: float) -> None:
    """Connect the ranks, on the address by which the cluster knows each node and on no other.

    Ray Train destroys the group when the ranks end. It does so with a time limit, as that can deadlock under NCCL.
    """
    context = train.get_context()
    index, count = context.get_world_rank(), context.get_world_size()
    os.environ["LOCAL_RANK"] = str(context.get_local_rank())  # Without it, Lightning would start processes of its own.
    address, interface = _own_address()
    for variable in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
        os.environ.setdefault(variable, interface)
    descriptor = port = None
    if index == 0:
        listener = socket.create_server((address, 0), family=socket.AF_INET6 if ":" in address else socket.AF_INET)
        port, descriptor = listener.getsockname()[1], listener.detach()
    address, port = broadcast_from_rank_zero((address, port))
    timeout = timedelta(seconds=timeout_seconds)
    store = dist.TCPStore(  # type: ignore[attr-defined]
        address, port, count, index == 0, timeout, master_listen_fd=descriptor, use_libuv=False
    )
    backend = "nccl" if device == "cuda" else "gloo"
    dist.init_process_group(backend, store=store, rank=index, world_size=count, timeout=timeout)


def ddp_strategy(device: str) -> Any:
    """Ray Train's strategy for a Lightning Trainer. Each Trainer needs a new one."""
    lightning = ray_train_lightning()

    class OnTheCPU(lightning.RayDDPStrategy):  # type: ignore[name-defined,misc]
        root_device = torch.device("cpu")  # Ray would name the GPU that a node declares, even if PyTorch finds none.

    strategy = lightning.RayDDPStrategy if device == "cuda" else OnTheCPU
    return strategy(cluster_environment=lightning.RayLightningEnvironment())


def _own_address() -> tuple[str, str]:
    """The address by which the cluster knows this node, and its network interface."""
    address = ray.util.get_node_ip_address()
    for interface, entries in psutil.net_if_addrs().items():
        if any(entry.address == address for entry in entries):
            return address, interface
    return address, socket.if_indextoname(1)  # Loopback answers at more addresses than it lists.
