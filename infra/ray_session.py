"""Start a private Ray on this machine, or join a cluster."""

import logging
import os
import secrets
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from infra import ray_private
from infra.environment import WORKER, short_socket_folder, variables_set
from infra.errors import InfraError
from infra.resources import Request, cannot_join, cannot_start, cluster_address, require_head
from infra.source import code_environment

T = TypeVar("T")
_NODE_CHECK_SECONDS = 300
_MOST_PRELOADED = 16
_OWN_TOKEN = secrets.token_hex(32)
_EMBEDDED: list[Path] = []  # The folder of the Ray that this process started, while it runs.
_NODE_ID_LABEL = "ray.io/node-id"


@dataclass(frozen=True)
class Node:
    id: str
    host: str
    resources: dict[str, float] = field(compare=False)

    def __str__(self) -> str:
        return f"{self.host} ({self.id[:8]})"


@dataclass(frozen=True)
class Cluster:
    embedded: bool
    excluded: set[str] = field(default_factory=set)
    """The ids of nodes that must get no work."""

    def nodes(self) -> list[Node]:
        return [node for node in _live_nodes() if node.id not in self.excluded]

    def slots(self, request: Request) -> int:
        """How many folds the nodes can train at once."""
        return sum(request.slots(node.resources) for node in self.nodes()) // request.devices

    def require(self, request: Request) -> None:
        request.require([node.resources for node in self.nodes()])

    def label_selector(self) -> dict[str, str]:
        """The selector that keeps a bundle of a placement group off the excluded nodes."""
        if not self.excluded:
            return {}
        return {_NODE_ID_LABEL: f"!in({','.join(sorted(self.excluded))})"}

    def head_answers(self) -> bool:
        try:
            require_head(ray.get_runtime_context().gcs_address)
        except InfraError:
            return False
        return True

    def driver_node_selector(self) -> dict[str, str]:
        return {_NODE_ID_LABEL: ray.get_runtime_context().get_node_id()}

    def on_each_node(self, function: Callable[[], T], request: Request) -> dict[Node, T]:
        """Call a function on every node that could hold such a worker."""
        nodes = [node for node in self.nodes() if request.slots(node.resources)]
        return _call_on(nodes, function, uses_gpus=request.gpus > 0)


def _live_nodes() -> list[Node]:
    return [
        Node(node["NodeID"], node["NodeManagerHostname"], node["Resources"]) for node in ray.nodes() if node["Alive"]
    ]


def _call_on(nodes: Iterable[Node], function: Callable[[], T], *, uses_gpus: bool) -> dict[Node, T]:
    # A process that has used a GPU holds some of its memory until it ends. max_calls=0 means no limit.
    task = ray.remote(num_cpus=0, max_retries=0, max_calls=1 if uses_gpus else 0)(lambda: function())
    calls = {
        node: task.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node.id, soft=False)).remote()
        for node in nodes
    }
    answers = {}
    for node, call in calls.items():
        try:
            answers[node] = ray.get(call, timeout=_NODE_CHECK_SECONDS)
        except ray.exceptions.RayError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InfraError(f"Node {node} failed its check: {cause} Install the driver's packages there.") from error
    return answers


def this_node() -> Node:
    here = ray.get_runtime_context().get_node_id()
    return next(node for node in _live_nodes() if node.id == here)


def await_nodes(address: str, count: int, seconds: float) -> None:
    """Wait until a cluster that is starting has this many nodes, the head included."""
    deadline = time.monotonic() + seconds
    found = 0
    while True:
        try:
            with ray_session(address):
                while (found := len(_live_nodes())) < count and time.monotonic() < deadline:
                    time.sleep(0.5)
            cause = ""
        except InfraError as error:
            cause = f" {error}"
        if found >= count:
            return
        if time.monotonic() >= deadline:
            raise InfraError(f"Only {found} of {count} nodes had joined after {seconds:g} seconds.{cause}")
        time.sleep(1)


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
    stack.enter_context(ray_private.killing_at_shutdown())
    variables = {**WORKER, **os.environ, **short_socket_folder(), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    variables.setdefault("RAY_worker_niceness", "0")  # At Ray's default of 15, any other work starves a sweep.
    if "RAY_AUTH_TOKEN_PATH" not in variables and not (Path.home() / ".ray" / "auth_token").exists():
        variables.setdefault("RAY_AUTH_TOKEN", _OWN_TOKEN)  # Ray would write one in the user's home, and announce it.
    # Ray starts a worker for each core. On a large machine most would import PyTorch and never be used.
    preload = preload if (os.cpu_count() or 1) <= _MOST_PRELOADED else ()
    try:
        with _ray_variables(variables), _sigterm_blocked():
            _EMBEDDED.append(ray_private.start_embedded(preload, **_QUIET))
    except Exception as error:  # When Ray times out, it raises a plain Exception.
        raise cannot_start(error) from error

    def clean() -> None:
        ray.shutdown()
        shutil.rmtree(_EMBEDDED.pop(), ignore_errors=True)

    stack.callback(clean)


@contextmanager
def _sigterm_blocked() -> Iterator[None]:
    """Processes that are started in this block inherit a blocked SIGTERM.

    `timeout` and systemd signal all of a program's processes. Ray must stay up until the running folds are saved.
    """
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _ray_variables(variables: dict[str, str]) -> Iterator[None]:
    """Set these variables temporarily, and afterwards also remove those that Ray has added."""
    names_before = set(os.environ)
    try:
        with variables_set(variables):
            yield
    finally:
        for name in set(os.environ) - names_before:
            if name.startswith("RAY_"):
                del os.environ[name]


def _join(address: str) -> None:
    require_head(address)
    try:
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
        raise cannot_join(address, cause) from error
