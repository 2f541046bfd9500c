"""Start a private Ray on this machine, or join a cluster."""

import logging
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from infra.environment import WORKER
from infra.errors import InfraError
from infra.resources import Request, cluster_address

T = TypeVar("T")
PACKAGES = ("datamodules", "infra", "lightning_modules", "sweeps")
_NODE_CHECK_SECONDS = 300
_LONGEST_TEMP_FOLDER = 35  # A socket's path may have 107 bytes, and Ray adds about 70.


@dataclass(frozen=True)
class Cluster:
    embedded: bool

    def slots(self, request: Request) -> int:
        """How many such workers the live nodes can hold."""
        return sum(request.slots(node["Resources"]) for node in _nodes())

    def require(self, request: Request) -> None:
        request.require([node["Resources"] for node in _nodes()])

    def on_each_node(self, function: Callable[[], T], request: Request) -> dict[str, T]:
        """Call a function on every node that could hold such a worker."""
        task = ray.remote(num_cpus=0, max_retries=0)(function)
        calls = {
            f"{node['NodeManagerHostname']} ({node['NodeID'][:8]})": task.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            ).remote()
            for node in _nodes()
            if request.slots(node["Resources"])
        }
        answers = {}
        for name, call in calls.items():
            try:
                answers[name] = ray.get(call, timeout=_NODE_CHECK_SECONDS)
            except ray.exceptions.RayError as error:
                cause = str(error).strip().splitlines()[-1]
                raise InfraError(f"Node {name} failed its check: {cause} Give it the driver's packages.") from error
        return answers


def _nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def code_environment() -> dict[str, Any]:
    """A runtime environment that takes this program's source to other nodes, and nothing that lies beside it."""
    root = Path(__file__).parent.parent
    return {
        "py_modules": [str(root / name) for name in PACKAGES],
        "excludes": ["*.*", "!*.py", "!**/recipes/*.yaml", "!**/templates/*", "deploy", "__pycache__"],
    }


@contextmanager
def ray_session(address: str | None, *, preload: Sequence[str] = ()) -> Iterator[Cluster]:
    """An embedded Ray's workers import `preload` as it starts. A Ray that the caller started is used as it is."""
    if ray.is_initialized():
        yield Cluster(embedded=False)
        return
    address = cluster_address(address)
    on_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        stack.callback(ray.shutdown)
        if address:
            _join(address)
        else:
            _start(preload, stack)
        if on_main_thread:
            signal.signal(signal.SIGTERM, handler)  # Ray has just replaced it.
        yield Cluster(embedded=not address)


_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}


def _start(preload: Sequence[str], stack: ExitStack) -> None:
    from ray._private import node, ray_constants

    # Without both of these Ray listens on the LAN, whatever address it is given.
    stack.enter_context(patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))
    variables = {**WORKER, "OMP_NUM_THREADS": "1", **os.environ, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    if len(os.environ.get("TMPDIR", "")) > _LONGEST_TEMP_FOLDER:
        variables.setdefault("RAY_TMPDIR", "/tmp")
    # The API server asks cloud metadata addresses where it runs, even with usage statistics and the dashboard off.
    with patch.dict(os.environ, variables), patch.object(node.Node, "start_api_server"):
        context = ray.init(
            address="local", include_dashboard=False, _system_config={"preload_python_modules": list(preload)}, **_QUIET
        )

    def clean() -> None:
        ray.shutdown()
        shutil.rmtree(context.address_info["session_dir"], ignore_errors=True)

    stack.callback(clean)


def _join(address: str) -> None:
    if "://" in address:
        raise InfraError(
            f"--address: {address} is not a head's address. Give HOST:PORT, or `auto` on a node of the cluster. "
            "From outside the cluster, use `eegsweep submit`."
        )
    # A submitted job's driver already runs from the uploaded code, and its workers inherit it.
    code = {} if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else code_environment()
    try:
        ray.init(address=address, runtime_env={**code, "env_vars": WORKER}, **_QUIET)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise InfraError(
            f"Cannot join the Ray cluster at {address}: {str(error).strip().splitlines()[0]} Check the address and "
            "the token (RAY_AUTH_TOKEN), and run on one of its nodes; from elsewhere use `eegsweep submit`."
        ) from error
