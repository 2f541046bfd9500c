"""PostgreSQL, an MLflow server, a Ray head, its workers and a laptop, each on a host of its own."""

import json
import secrets
import shutil
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import requests
import yaml

from datamodules.datasets.simulated import Simulated, SimulatedSettings
from tests.cluster.hosts import ADDRESSES, BIN, PATIENCE_SECONDS, Host, wait_for

DEPLOY = Path(__file__).parents[2] / "infra" / "deploy"
POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
DASHBOARD = "http://head:8265"
_AS_POSTGRES = ("setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups")


class Site:
    def __init__(self, root, stack):
        self.root, self._stack = root, stack
        self.token, self.password, self.database_password = (secrets.token_hex(16) for _ in range(3))
        self.login = {
            "MLFLOW_TRACKING_URI": "http://mlflow:5000",
            "MLFLOW_TRACKING_USERNAME": "admin",
            "MLFLOW_TRACKING_PASSWORD": self.password,
        }
        self.data = root / "data" / "cohort"
        self.workers = {}
        self._http = stack.enter_context(requests.Session())
        self._http.trust_env = False

    def start(self):
        Simulated(SimulatedSettings(dataset="simulated", path=self.data, subjects=12, seconds=16)).prepare_data()
        self.server = self._host("mlflow", {})
        self._start_postgres()
        self.start_mlflow()
        self.head = self._host("head", self.login)
        # The head keeps its token in the default file, which its API server must find from another home.
        (self.head.home / ".ray").mkdir()
        (self.head.home / ".ray" / "auth_token").write_text(self.token)
        self._start_node(self.head, "--head", "--num-cpus=0", "--dashboard-host=0.0.0.0")
        self._wait_for_node(self.head)
        self.add_worker("one", cards="4,5", wait=False)
        self.add_worker("two", cards="7", wait=False)
        self.laptop = self._host("laptop", {"RAY_AUTH_TOKEN": self.token, **self.login})
        for host in (self.laptop, self.head):
            shutil.copyfile(Path(__file__).with_name("gated_model.py"), host.home / "model.py")
            (host.home / "gated_width.py").write_text("WIDTH = 8\n")
        for worker in self.workers.values():
            self._wait_for_node(worker)
        self.wait_for_mlflow()

    def _host(self, name, variables):
        host = Host(self.root, name, variables)
        self._stack.callback(host.kill)
        if name not in ("mlflow", "laptop"):
            shutil.copytree(self.data, host.folder / "data" / "cohort")
        return host

    def _start_postgres(self):
        folder, password = self.root / "postgres", self.root / "postgres-password"
        (self.server.folder / password.name).write_text(self.database_password)
        self.server.run("install", "-d", "-o", "postgres", folder)
        options = ("--username=mlflow", f"--pwfile={password}", "--auth=scram-sha-256", "--no-sync")
        self.server.run(*_AS_POSTGRES, POSTGRES / "initdb", *options, folder)
        settings = "-c fsync=off -c unix_socket_directories="
        self.server.run(*_AS_POSTGRES, POSTGRES / "pg_ctl", "start", "-D", folder, "-l", folder / "log", "-o", settings)
        self.server.variables |= {"PGHOST": "127.0.0.1", "PGUSER": "mlflow", "PGPASSWORD": self.database_password}
        self.server.run(POSTGRES / "createdb", "mlflow")

    def start_mlflow(self):
        """With the command and the login settings of the Compose file."""
        service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["mlflow"]
        variables = {key: value for key, value in service["environment"].items() if key.startswith("MLFLOW_")} | {
            "MLFLOW_AUTH_CONFIG_PATH": str(DEPLOY / "mlflow-auth.ini"),
            "MLFLOW_AUTH_ADMIN_PASSWORD": self.password,
            "MLFLOW_FLASK_SERVER_SECRET_KEY": secrets.token_hex(16),
            "MLFLOW_ARTIFACTS_DESTINATION": str(self.root / "artifacts"),
            "MLFLOW_DISABLE_TELEMETRY": "true",
            "MLFLOW_MODEL_CATALOG_URI": "",
        }
        self._mlflow = self.server.start("mlflow", BIN / "mlflow", *service["command"][1:], **variables)

    def wait_for_mlflow(self):
        def answers():
            assert self._mlflow.poll() is None, self.server.log("mlflow")
            with suppress(requests.ConnectionError):
                return self.mlflow("POST", "experiments/search", json={"max_results": 1})

        wait_for(answers, "MLflow")

    def mlflow_processes(self):
        return psutil.Process(self._mlflow.pid).children(recursive=True)

    def add_worker(self, name, *, cards, wait=True):
        """Two CPUs for each declared card. Workers have the token, and nothing of MLflow."""
        count = len(cards.split(","))
        host = self.workers[name] = self._host(name, {"RAY_AUTH_TOKEN": self.token, "CUDA_VISIBLE_DEVICES": cards})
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

    def spec(self, name, *, trials=1, folds=3, **resources):
        """Write a spec on the laptop and on the head. By default a trial takes two CPUs, so three run at once."""
        spec = {
            "name": name,
            "data": {"dataset": "manifest", "path": str(self.data / "manifest.csv"), "positive": "patient"},
            "features": {"kind": "band_power"},
            "model": {"kind": "model.py:Gated"},
            "train": {"epochs": 10, "lr": {"choice": [0.02 + 0.001 * at for at in range(trials)]}},
            "validation": {"folds": folds},
            "search": {"sampler": "grid", "prune": False},
            "resources": {"cpus": 2} | resources,
        }
        for host in (self.laptop, self.head):
            (host.home / f"{name}.yaml").write_text(json.dumps(spec))
        return f"{name}.yaml"

    def submit(self, spec, *options):
        return self.laptop.eegsweep("submit", spec, "--address", DASHBOARD, *options).stdout.strip()

    def job(self, *arguments, code=0):
        return self.laptop.eegsweep("job", *arguments, "--address", DASHBOARD, code=code).stdout

    def job_info(self, job):
        answer = self._http.get(
            f"http://{ADDRESSES['head']}:8265/api/jobs/{job}",
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=PATIENCE_SECONDS,
        )
        answer.raise_for_status()
        return answer.json()

    def during(self, job, condition, what):
        """Wait for something that the job should bring about before it ends."""

        def met():
            found, info = condition(), self.job_info(job)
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

    def mlflow(self, method, path, **options):
        answer = self._http.request(
            method,
            f"http://{ADDRESSES['mlflow']}:5000/api/2.0/mlflow/{path}",
            headers={"Host": "mlflow:5000"},
            auth=("admin", self.password),
            timeout=PATIENCE_SECONDS,
            **options,
        )
        answer.raise_for_status()
        return answer.json()

    def runs(self, sweep):
        """Each run's tags, with its status and where its artifacts are."""
        found = self.mlflow("GET", "experiments/get-by-name", params={"experiment_name": sweep})["experiment"]
        runs = self.mlflow("POST", "runs/search", json={"experiment_ids": [found["experiment_id"]]})["runs"]
        return [{tag["key"]: tag.get("value") for tag in run["data"]["tags"]} | run["info"] for run in runs]

    def whole_folds(self, sweep, *, trials, folds):
        """The server's fold runs, once it is seen to hold every run exactly once, and finished."""
        runs = self.runs(sweep)
        names = [f"trial-{trial}" for trial in range(trials)]
        names += [f"{name}-fold-{fold}" for name in names for fold in range(folds)]
        assert Counter(run["run_name"] for run in runs) == Counter([*names, "summary"])
        assert {run["status"] for run in runs} == {"FINISHED"}
        return [run for run in runs if run["eegsweep.kind"] == "fold"]
