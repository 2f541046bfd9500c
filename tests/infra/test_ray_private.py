"""Ray's private names. Each saves seconds or a call to the outside, and Ray could stop using it without a word."""

import inspect
import json
import os
import socket
import subprocess
import sys
from importlib.metadata import entry_points

import pytest

from infra import ray_node, ray_private
from infra.errors import InfraError

SCRIPT = """
import json, os, time
from infra.environment import configure
configure()
import psutil
from infra.ray_session import ray_session
from infra.resources import Request
from infra.tuning import Needs, run_orders


class OneJob:
    waiting, pid = ["order"], None

    def next_order(self, slots):
        return self.waiting.pop() if self.waiting else None

    def on_result(self, order, result):
        self.pid = result

    def on_end(self, order, lost):
        pass


def work(context, order, request):
    yield os.getpid()


with ray_session(None) as cluster:
    ready = {child.pid: " ".join(child.cmdline()) for child in psutil.Process().children(recursive=True)}
    time.sleep(2)  # Ray ends spare workers that have been idle for a second.
    request = Request(cluster.slots(Request(1, 0)), 0)
    run_orders(cluster, source := OneJob(), work, None, Needs(request, lambda order: request))
print(json.dumps([ready, source.pid]))
"""


def test_an_order_runs_on_a_worker_that_started_with_ray_and_no_api_server_runs(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ready, pid = json.loads(done.stdout)
    assert str(pid) in ready
    assert not [command for command in ready.values() if "dashboard.py" in command or "monitor.py" in command]


def test_ray_takes_loopback_for_its_own_address():
    from ray._private import ray_constants
    from ray.util import get_node_ip_address

    before = ray_constants.ENABLE_RAY_CLUSTER
    with ray_private.loopback_only():
        assert get_node_ip_address() == "127.0.0.1"
    assert before == ray_constants.ENABLE_RAY_CLUSTER


def test_ray_reports_deaths_through_the_function_that_is_silenced(capsys):
    from ray._private import worker

    assert "print_to_stdstream" in worker.listen_error_messages.__code__.co_names
    with ray_private.silent_about_deaths():
        worker.print_to_stdstream({"lines": ["A worker died"], "pid": "raylet", "is_err": False}, ignore_prefix=False)
    assert capsys.readouterr().out == ""


def test_ray_counts_its_attempts_to_connect_by_the_constant_that_is_lowered():
    from ray._private import node, ray_constants

    assert "ray_constants.NUM_REDIS_GET_RETRIES" in inspect.getsource(node.Node._init_gcs_client)
    with ray_private.few_connection_attempts():
        assert ray_constants.NUM_REDIS_GET_RETRIES == 2


def test_a_head_starts_its_api_server_by_the_method_that_is_replaced():
    """tests/cluster runs `eegsweep node` itself, and looks at the server's home."""
    from ray._private.node import Node

    assert "start_api_server" in Node.start_head_processes.__code__.co_names
    assert callable(Node.get_session_dir_path)
    assert "start" in entry_points(group="console_scripts")["ray"].load().__globals__


def test_the_job_client_gives_up_on_a_server_that_never_answers():
    """In a process of its own, because Ray keeps the first token that it reads."""
    script = "import sys; from infra.ray_private import job_client; job_client(sys.argv[1], lambda _: (1, 0.05))"
    with socket.create_server(("127.0.0.1", 0)) as silent:
        command = [sys.executable, "-c", script, f"http://127.0.0.1:{silent.getsockname()[1]}"]
        variables = os.environ | {"RAY_AUTH_TOKEN": "0" * 32}
        done = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert "read timeout=0.05" in done.stderr


def test_ray_train_s_strategy_suits_pytorch_lightning_though_lightning_is_installed():
    import lightning.pytorch
    import pytorch_lightning

    assert issubclass(ray_private.ray_train_lightning().RayDDPStrategy, pytorch_lightning.strategies.DDPStrategy)
    assert sys.modules["lightning.pytorch"] is lightning.pytorch


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (Exception("The current node timed out during startup. This could happen because ..."), "overloaded"),
        (RuntimeError("Timed out waiting for file /tmp/ray/session/gcs_server_port"), "overloaded"),
        (RuntimeError("Failed to connect to GCS.  Last 1 lines of error files: ..."), "overloaded"),
        (OSError(28, "No space left on device"), "No space left on device. Check that the temporary folder"),
    ],
)
def test_a_ray_that_does_not_start_is_a_clear_error(monkeypatch, error, words):
    import ray

    from infra.ray_session import ray_session

    def init(**_):
        raise error

    monkeypatch.setattr(ray, "init", init)
    with pytest.raises(InfraError, match=words), ray_session(None):
        pass


def test_a_node_that_does_not_start_in_time_is_a_clear_error(monkeypatch):
    def start(*_):
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr(ray_node, "_environment", dict)
    monkeypatch.setattr(ray_node, "run_ray_start", start)
    with pytest.raises(InfraError, match="overloaded"):
        ray_node.start_node([])
