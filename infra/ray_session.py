"""Start a private Ray on this machine, or join a cluster."""

import logging
import os
import secrets
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import DEFAULT, patch

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from infra.environment import WORKER
from infra.errors import InfraError
from infra.resources import Request, cluster_address
from infra.source import code_environment

T = TypeVar("T")
_NODE_CHECK_SECONDS = 300
_MOST_PRELOADED = 16
_OWN_TOKEN = secrets.token_hex(32)
_EMBEDDED: list[str] = []  # The folder of the Ray that this process started, while it runs.
_CONNECT_SECONDS = 5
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
        task = ray.remote(num_cpus=0, max_retries=0)(lambda: function())  # Ray takes no partial.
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


@contextmanager
def ray_session(address: str | None, *, preload: Sequence[str] = ()) -> Iterator[Cluster]:
    """An embedded Ray's workers import `preload` as it starts. A Ray that the caller started is used as it is."""
    if ray.is_initialized():
        yield Cluster(embedded=bool(_EMBEDDED))
        return
    address = cluster_address(address)
    on_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        # Ray would report a worker's death on standard output, which is for results. The sweep reports it itself.
        stack.enter_context(patch("ray._private.worker.print_to_stdstream", lambda *_, **__: None))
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
    variables = {**WORKER, **os.environ, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    if len(os.environ.get("TMPDIR", "")) > _LONGEST_TEMP_FOLDER:
        variables.setdefault("RAY_TMPDIR", "/tmp")
    if "RAY_AUTH_TOKEN_PATH" not in variables and not (Path.home() / ".ray" / "auth_token").exists():
        variables.setdefault("RAY_AUTH_TOKEN", _OWN_TOKEN)  # Ray would write one in the user's home, and announce it.
    # Ray starts a worker for each core. On a large machine most would import PyTorch and never be used.
    preload = preload if (os.cpu_count() or 1) <= _MOST_PRELOADED else ()
    # The API server asks cloud metadata addresses where it runs, even with usage statistics and the dashboard off.
    # The autoscaler's monitor and the log relay would only take time from the start.
    unstarted = dict.fromkeys(("start_api_server", "start_monitor", "start_log_monitor"), DEFAULT)
    settings = {
        "preload_python_modules": list(preload),
        # Once Tune has reserved the cores, Ray takes the waiting workers for spares, and would end them at once.
        "idle_worker_killing_time_threshold_ms": 60_000,
        "enable_metrics_collection": False,
    }
    with _ray_variables(variables), patch.multiple(node.Node, **unstarted):
        context = ray.init(address="local", include_dashboard=False, _system_config=settings, **_QUIET)

    _EMBEDDED.append(context["session_dir"])  # type: ignore[index]

    def clean() -> None:
        ray.shutdown()
        shutil.rmtree(_EMBEDDED.pop(), ignore_errors=True)

    stack.callback(clean)


@contextmanager
def _ray_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set these, then undo them and Ray's own. The rest is left alone: another thread may be importing."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in {*variables, *(name for name in os.environ if name.startswith("RAY_"))}:
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)


def _knock(address: str) -> None:
    """Ray would go on trying a wrong address for minutes."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise ValueError("it is not HOST:PORT")
    with socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS) as link, suppress(OSError):
        link.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")  # How gRPC begins.
        if link.recv(5) == b"HTTP/":
            raise ValueError("a web server answers there, perhaps the dashboard")


def _join(address: str) -> None:
    if "://" in address:
        raise InfraError(
            f"--address: {address} is not a head's address. Give HOST:PORT, or `auto` on a node of the cluster. "
            "From outside the cluster, use `eegsweep submit`."
        )
    from ray._private import ray_constants

    try:
        if address != "auto":
            _knock(address)
        with tempfile.TemporaryDirectory() as scratch, patch.object(ray_constants, "NUM_REDIS_GET_RETRIES", 2):
            # A submitted job's driver already runs from the uploaded code, and its workers inherit it.
            code = {} if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else code_environment(Path(scratch))
            ray.init(address=address, runtime_env={**code, "env_vars": WORKER}, **_QUIET)
    except ray.exceptions.AuthenticationError:
        raise InfraError(
            f"The Ray cluster at {address} needs its token, and this one is missing or wrong. Set RAY_AUTH_TOKEN, or "
            "RAY_AUTH_TOKEN_PATH, to the one that its nodes were started with."
        ) from None
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InfraError(
            f"Cannot join the Ray cluster at {address}: {cause}. Check the address (the head's port is 6379 by "
            "default), and run on one of its nodes; from elsewhere use `eegsweep submit`."
        ) from error
