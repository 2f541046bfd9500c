"""Every private name of Ray that this program uses, each with the reason why no public one serves.

tests/infra/test_ray_private.py fails when one of them moves. The imports are deferred because they are slow, and
because Ray reads some variables as it is imported.
"""

import functools
import logging
import site
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from types import SimpleNamespace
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
    """`ray.init` for a Ray that calls nobody and whose workers import `preload` at once. Returns its folder."""
    import ray
    from ray._private.node import Node

    # Ray has no other way to give these settings to one cluster alone.
    settings = {
        "preload_python_modules": list(preload),
        # Once Tune has reserved the cores, Ray takes the waiting workers for spares, and would end them at once.
        "idle_worker_killing_time_threshold_ms": 60_000,
        "enable_metrics_collection": False,
    }
    with (
        # The API server asks cloud metadata addresses where it runs, even with usage statistics and the dashboard off.
        _replaced(Node, "start_api_server", _do_nothing),
        # The autoscaler's monitor and the log relay would only take time from the start.
        _replaced(Node, "start_monitor", _do_nothing),
        _replaced(Node, "start_log_monitor", _do_nothing),
    ):
        context = ray.init(address="local", include_dashboard=False, _system_config=settings, **options)
    return Path(context["session_dir"])  # type: ignore[index]


def run_ray_start(options: Sequence[str], program: str) -> None:
    """`ray start` in this process, with an API server that calls nobody.

    A head's API server asks cloud metadata addresses where it runs, unless its home holds a certain file. No option
    gives it a home of its own, and workers and jobs need the real one.
    """
    from ray._private.node import Node
    from ray.scripts.scripts import start

    start_api_server = Node.start_api_server

    def start_in_its_own_home(node: Node, **arguments: Any) -> None:
        home = Path(node.get_session_dir_path(), "api-server-home")
        home.mkdir(exist_ok=True)
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        with variables_set({"HOME": str(home), "USERPROFILE": str(home), "PYTHONUSERBASE": site.getuserbase()}):
            start_api_server(node, **arguments)

    with _replaced(Node, "start_api_server", start_in_its_own_home):
        start.main(list(options), program, standalone_mode=False)


def silent_about_deaths() -> AbstractContextManager[None]:
    """Ray reports a worker's death on standard output, which is for results, even with `log_to_driver` off."""
    from ray._private import worker

    return _replaced(worker, "print_to_stdstream", _do_nothing)


def few_connection_attempts() -> AbstractContextManager[None]:
    """Ray tries a head that refuses it twenty times. The variable for this, too, is read as Ray is imported."""
    from ray._private import ray_constants

    return _replaced(ray_constants, "NUM_REDIS_GET_RETRIES", 2)


def tune_on_ready_workers() -> AbstractContextManager[None]:
    """Tune gives its actors an environment of their own, and then Ray cannot use the workers that it has ready."""
    import ray
    from ray.tune.execution import tune_controller

    def plain_actor_classes() -> SimpleNamespace:
        return SimpleNamespace(get=functools.cache(ray.remote))

    return _replaced(tune_controller, "_ActorClassCache", plain_actor_classes)


def job_client(url: str, timeout_of: Callable[[str], tuple[float, float]]) -> "JobSubmissionClient":
    """Ray's client takes no timeout, and would wait for ever. `timeout_of` gives that of an endpoint."""
    from ray.job_submission import JobSubmissionClient

    class ClientWithTimeouts(JobSubmissionClient):
        def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
            options.setdefault("timeout", timeout_of(endpoint))
            return super()._do_request(method, endpoint, **options)

    # The client would announce each upload.
    for talker in ("ray.dashboard", "ray.dashboard.modules.dashboard_sdk", "ray._private.runtime_env"):
        logging.getLogger(talker).setLevel(logging.ERROR)
    # Ray lets the variable override the argument.
    with variables_set({"RAY_API_SERVER_ADDRESS": url}):
        return ClientWithTimeouts(url)
