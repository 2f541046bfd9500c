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

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from infra import ray_private
from infra.environment import WORKER, variables_set
from infra.errors import InfraError
from infra.resources import Request, cluster_address
from infra.source import code_environment

T = TypeVar("T")
_NODE_CHECK_SECONDS = 300
_MOST_PRELOADED = 16
_OWN_TOKEN = secrets.token_hex(32)
_EMBEDDED: list[Path] = []  # The folder of the Ray that this process started, while it runs.
_CONNECT_SECONDS = 5
_LONGEST_TEMP_FOLDER = 35  # A socket's path may have 107 bytes, and Ray adds about 70.


@dataclass(frozen=True)
class Cluster:
    embedded: bool

    def slots(self, request: Request) -> int:
        """How many such workers the live nodes can hold."""
        return sum(request.slots(node["Resources"]) for node in _nodes()) // request.devices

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
        stack.enter_context(ray_private.silent_about_deaths())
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
    stack.enter_context(ray_private.loopback_only())
    variables = {**WORKER, **os.environ, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    if len(os.environ.get("TMPDIR", "")) > _LONGEST_TEMP_FOLDER:
        variables.setdefault("RAY_TMPDIR", "/tmp")
    if "RAY_AUTH_TOKEN_PATH" not in variables and not (Path.home() / ".ray" / "auth_token").exists():
        variables.setdefault("RAY_AUTH_TOKEN", _OWN_TOKEN)  # Ray would write one in the user's home, and announce it.
    # Ray starts a worker for each core. On a large machine most would import PyTorch and never be used.
    preload = preload if (os.cpu_count() or 1) <= _MOST_PRELOADED else ()
    with _ray_variables(variables):
        _EMBEDDED.append(ray_private.start_embedded(preload, **_QUIET))

    def clean() -> None:
        ray.shutdown()
        shutil.rmtree(_EMBEDDED.pop(), ignore_errors=True)

    stack.callback(clean)


@contextmanager
def _ray_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set these, then undo them and those that Ray has added."""
    names_before = set(os.environ)
    try:
        with variables_set(variables):
            yield
    finally:
        for name in set(os.environ) - names_before:
            if name.startswith("RAY_"):
                del os.environ[name]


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
    try:
        if address != "auto":
            _knock(address)
        with tempfile.TemporaryDirectory() as scratch, ray_private.few_connection_attempts():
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
