"""Every private name of Ray that this program uses, each with the reason why no public name will do.

tests/infra/test_ray_private.py fails when one of them moves. The imports are deferred because they are slow, and
because Ray reads some variables as it is imported.
"""

import functools
import logging
import site
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

from infra.environment import variables_set

if TYPE_CHECKING:
    from ray.job_submission import JobSubmissionClient


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)  # A name that has moved fails here, before Ray starts.
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _do_nothing(*arguments: object, **keywords: object) -> None:
    pass


def loopback_only() -> AbstractContextManager[None]:
    """Keep an embedded Ray off the LAN, where it listens whatever address it is given.

    The variable for this is read as Ray is imported, and the user's program may have imported it already.
    """
    from ray._private import ray_constants

    return _replaced(ray_constants, "ENABLE_RAY_CLUSTER", False)


def start_embedded(preload: Sequence[str], **options: Any) -> Path:
    """`ray.init` for a Ray that makes no outside connection, and whose workers import `preload`. Returns its folder."""
    import ray
    from ray._private.node import Node

    # Ray has no other way to give these settings to one cluster alone.
    settings = {
        "preload_python_modules": list(preload),
        # Once Tune has reserved the cores, Ray treats the waiting workers as surplus, and would end them at once.
        "idle_worker_killing_time_threshold_ms": 60_000,
        "enable_metrics_collection": False,
    }
    with (
        # The API server asks cloud metadata addresses where it runs, even with usage statistics and the dashboard off.
        _replaced(Node, "start_api_server", _do_nothing),
        # The autoscaler's monitor and the log relay would only slow the start down.
        _replaced(Node, "start_monitor", _do_nothing),
        _replaced(Node, "start_log_monitor", _do_nothing),
    ):
        context = ray.init(address="local", include_dashboard=False, _system_config=settings, **options)
    return Path(context["session_dir"])  # type: ignore[index]


def killing_at_shutdown() -> AbstractContextManager[None]:
    """Make `ray.shutdown` kill an embedded Ray's processes, and all that they started.

    Ray would send SIGTERM and wait, but these processes block that signal.
    """
    import psutil
    from ray._private.node import Node

    kill_all_processes = Node.kill_all_processes

    def kill_with_descendants(node: Node, **options: Any) -> None:
        descendants = []
        for _, process in node.live_processes():
            with suppress(psutil.Error):
                descendants += psutil.Process(process.pid).children(recursive=True)
        kill_all_processes(node, **options | {"allow_graceful": False})
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()

    return _replaced(Node, "kill_all_processes", kill_with_descendants)


def run_ray_start(options: Sequence[str], program: str) -> None:
    """`ray start` in this process, with an API server that makes no outside connection.

    A head's API server asks cloud metadata addresses where it runs, unless its home holds a certain file. No option
    gives it a home of its own, and workers and jobs need the real one.
    """
    from ray._private.node import Node
    from ray.scripts.scripts import start

    start_api_server = Node.start_api_server

    def start_in_its_own_home(node: Node, **arguments: Any) -> None:
        home = Path(node.get_session_dir_path(), "api-server-home")
        home.mkdir(exist_ok=True)
        (home / "ray_bootstrap_config.yaml").write_bytes(b"{}\n")
        with variables_set({"HOME": str(home), "USERPROFILE": str(home), "PYTHONUSERBASE": site.getuserbase()}):
            start_api_server(node, **arguments)

    with _replaced(Node, "start_api_server", start_in_its_own_home):
        start.main(list(options), program, standalone_mode=False)


def silent_about_deaths() -> AbstractContextManager[None]:
    """Ray reports a worker's death on standard output, which is for results, even with `log_to_driver` off."""
    from ray._private import worker

    return _replaced(worker, "print_to_stdstream", _do_nothing)


def few_connection_attempts() -> AbstractContextManager[None]:
    """Ray tries twenty times to connect to a head that refuses it. Ray reads the variable for this on import."""
    from ray._private import ray_constants

    return _replaced(ray_constants, "NUM_REDIS_GET_RETRIES", 2)


def tune_on_ready_workers() -> AbstractContextManager[None]:
    """Tune gives its actors an environment of their own, and then Ray cannot use the workers that it has ready."""
    import ray
    from ray.tune.execution import tune_controller

    def plain_actor_classes() -> SimpleNamespace:
        return SimpleNamespace(get=functools.cache(ray.remote))

    return _replaced(tune_controller, "_ActorClassCache", plain_actor_classes)


def tune_keeping_spare_workers() -> AbstractContextManager[None]:
    """Make Tune keep one idle worker for each kind of request.

    Tune ends an idle worker as soon as a trial with another request is waiting. A sweep that alternates between GPU and
    CPU models would then start a process and import PyTorch for almost every trial.
    """
    from ray.tune.execution import tune_controller
    from ray.tune.utils.object_cache import _ObjectCache

    requests = set()

    class WithSpares(_ObjectCache):
        def increase_max(self, key: Any, by: int = 1) -> None:
            super().increase_max(key, by + (key not in requests))
            requests.add(key)

    return _replaced(tune_controller, "_ObjectCache", WithSpares)


def ray_train_lightning() -> ModuleType:
    """Import `ray.train.lightning` so that its classes extend those of `pytorch_lightning`.

    Ray prefers the `lightning` package if it is installed, and a Trainer refuses the other package's strategies.
    """
    hidden = ("lightning.pytorch", "lightning.pytorch.plugins.environments")
    imported = {name: sys.modules[name] for name in hidden if name in sys.modules}
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]  # None makes the import fail.
    try:
        return import_module("ray.train.lightning")
    finally:
        for name in hidden:
            del sys.modules[name]
        sys.modules.update(imported)


def job_client(url: str, timeout_of: Callable[[str], tuple[float, float]]) -> "JobSubmissionClient":
    """Ray's client takes no timeout, and would wait forever. `timeout_of` gives the timeouts of an endpoint."""
    from ray.job_submission import JobSubmissionClient

    class ClientWithTimeouts(JobSubmissionClient):
        def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
            options.setdefault("timeout", timeout_of(endpoint))
            return super()._do_request(method, endpoint, **options)

    # The client would announce each upload.
    for logger in ("ray.dashboard", "ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    # Ray lets the variable override the argument.
    with variables_set({"RAY_API_SERVER_ADDRESS": url}):
        return ClientWithTimeouts(url)
