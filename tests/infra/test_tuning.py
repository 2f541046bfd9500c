"""Ray's private names, on a real Ray. Each of them saves seconds or a call to the outside, and would fail silently."""

import json
import subprocess
import sys

SCRIPT = """
import json, os, time
from infra.environment import configure
configure()
import psutil
from infra.ray_session import ray_session
from infra.resources import Request
from infra.tuning import run_orders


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
    run_orders(cluster, source := OneJob(), work, None, Request(cluster.slots(Request(1, 0)), 0))
print(json.dumps([ready, source.pid]))
"""


def test_a_job_runs_on_a_worker_that_started_with_ray_and_no_api_server_runs(tmp_path):
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ready, pid = json.loads(done.stdout)
    assert str(pid) in ready
    assert not [command for command in ready.values() if "dashboard.py" in command or "monitor.py" in command]
