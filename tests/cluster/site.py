"""A Ray head, its workers and a laptop, each on a host of its own."""

import json
import secrets
from contextlib import contextmanager

from tests.cluster.hosts import ADDRESSES, BIN, PATIENCE_SECONDS, wait_for
from tests.cluster.services import copy_gated_model, gated_spec

DASHBOARD = "http://head:8265"


class Site:
    def __init__(self, services):
        self.services, self.root, self.data = services, services.root, services.data
        self.token = secrets.token_hex(16)
        self.workers = {}

    def start(self):
        self.head = self.services.host("head", self.services.login)
        # The head keeps its token in the default file, which its API server must find from another home.
        (self.head.home / ".ray").mkdir()
        (self.head.home / ".ray" / "auth_token").write_text(self.token)
        self._start_node(self.head, "--head", "--num-cpus=0", "--dashboard-host=0.0.0.0")
        self._wait_for_node(self.head)
        self.add_worker("one", gpus="4,5", wait=False)
        self.add_worker("two", gpus="7", wait=False)
        variables = {"RAY_AUTH_TOKEN": self.token, **self.services.login}
        self.laptop = self.services.host("laptop", variables, with_data=False)
        for host in (self.laptop, self.head):
            copy_gated_model(host.home)
        for worker in self.workers.values():
            self._wait_for_node(worker)
        self.services.wait_for_mlflow()

    def add_worker(self, name, *, gpus, wait=True, prepare=None):
        """Two CPUs for each declared GPU. Workers have the token, and nothing of MLflow."""
        count = len(gpus.split(","))
        variables = {"RAY_AUTH_TOKEN": self.token, "CUDA_VISIBLE_DEVICES": gpus}
        host = self.workers[name] = self.services.host(name, variables)
        if prepare:
            prepare(host)
        if name == "two":
            host.variables["EEGSWEEP_CACHE"] = "scratch"
        self._start_node(host, "--address=head:6379", f"--num-cpus={2 * count}", f"--num-gpus={count}")
        if wait:
            self._wait_for_node(host)
        return host

    def _start_node(self, host, *options):
        own = (f"--node-ip-address={ADDRESSES[host.name]}", "--object-store-memory=100000000", "--block")
        host.node = host.start("node", BIN / "eegsweep", "node", *options, *own, PYTHONUNBUFFERED="1")

    def _wait_for_node(self, host):
        def started():
            assert host.node.poll() is None, host.log("node")
            return "Ray runtime started" in host.log("node")

        wait_for(started, f"the node {host.name}")

    def spec(self, name, *, sections=None, **settings):
        """Write a spec on the laptop and on the head. By default a trial takes two CPUs, so three run at once."""
        spec = gated_spec(name, self.data, **{"cpus": 2} | settings) | (sections or {})
        for host in (self.laptop, self.head):
            (host.home / f"{name}.yaml").write_text(json.dumps(spec))
        return f"{name}.yaml"

    def submit(self, spec, *options):
        return self.laptop.eegsweep("submit", spec, "--address", DASHBOARD, *options).stdout.strip()

    def job(self, *arguments, code=0):
        return self.laptop.eegsweep("job", *arguments, "--address", DASHBOARD, code=code).stdout

    def job_info(self, job):
        return self._ask_head(f"jobs/{job}")

    def job_log(self, job):
        return self._ask_head(f"jobs/{job}/logs")["logs"]

    def waiting_placement_groups(self):
        groups = self._ask_head("v0/placement_groups?filter_keys=state&filter_predicates==&filter_values=PENDING")
        return groups["data"]["result"]["result"]

    def _ask_head(self, path):
        answer = self.services.http.get(
            f"http://{ADDRESSES['head']}:8265/api/{path}",
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=PATIENCE_SECONDS,
        )
        answer.raise_for_status()
        return answer.json()

    def during(self, job, condition, what):
        """Wait for something that the job should bring about before it ends."""

        def met():
            info, found = self.job_info(job), condition()  # In this order, as the job may end between the two.
            assert found or info["status"] in ("PENDING", "RUNNING"), info["message"]
            return found

        return wait_for(met, what)

    @contextmanager
    def holding(self, *names):
        """Training waits on these workers, mid-fold."""
        homes = [self.root / name / "home" for name in names]
        for earlier in self.root.glob("*/home/*.held"):
            earlier.unlink()
        for home in homes:
            (home / "hold").touch()
        try:
            yield
        finally:
            for home in homes:
                (home / "hold").unlink()

    def held(self, name):
        return [json.loads(file.read_text()) for file in self.workers[name].home.glob("*.held")]

    def finished_folds(self, sweep):
        folder = self.head.home / "eegsweep-runs" / "sweeps" / sweep
        return {file: file.stat().st_mtime_ns for file in folder.rglob("*.parquet")}
