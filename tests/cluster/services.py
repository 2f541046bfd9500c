"""An MLflow server on PostgreSQL and S3, on a host of its own, and the cohort that the other hosts copy."""

import json
import secrets
import shutil
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import requests
import yaml

from datamodules.datasets.simulated import Simulated, SimulatedSettings
from tests.cluster.hosts import ADDRESSES, BIN, PATIENCE_SECONDS, REPOSITORY, Host, wait_for

DEPLOY = REPOSITORY / "infra" / "deploy"
POSTGRES = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
_AS_POSTGRES = ("setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups")
_BUCKET = "artifacts"
_S3_CLIENT = "import boto3, os; s3 = boto3.client('s3', endpoint_url=os.environ['MLFLOW_S3_ENDPOINT_URL'])"


def gated_spec(name, data, *, trials=1, folds=3, **resources):
    return {
        "name": name,
        "data": {"dataset": "manifest", "path": str(data / "manifest.csv"), "positive": "patient"},
        "features": {"kind": "band_power"},
        "model": {"kind": "model.py:Gated"},
        "train": {"epochs": 10, "lr": {"choice": [0.02 + 0.001 * at for at in range(trials)]}},
        "validation": {"folds": folds},
        "search": {"sampler": "grid", "prune": False},
        "resources": {"reuse_folds": False} | resources,  # The tests share a workspace, and each must train.
    }


def copy_gated_model(folder):
    shutil.copyfile(Path(__file__).with_name("gated_model.py"), folder / "model.py")
    (folder / "gated_width.py").write_text("WIDTH = 8\n")


class Services:
    def __init__(self, root, stack):
        self.root, self._stack = root, stack
        self.password, self.database_password, self.bucket_key = (secrets.token_hex(16) for _ in range(3))
        self.login = {
            "MLFLOW_TRACKING_URI": "http://mlflow:5000",
            "MLFLOW_TRACKING_USERNAME": "admin",
            "MLFLOW_TRACKING_PASSWORD": self.password,
        }
        self.data = root / "data" / "cohort"
        self.http = stack.enter_context(requests.Session())
        self.http.trust_env = False

    def start(self):
        """MLflow takes its time, and the other hosts can start meanwhile: see `wait_for_mlflow`."""
        self.server = self.host("mlflow", {}, with_data=False)
        self._start_s3()
        Simulated(SimulatedSettings(dataset="simulated", path=self.data, subjects=12, seconds=16)).prepare_data()
        self._start_postgres()
        self.start_mlflow()
        wait_for(lambda: "Start Seaweed S3 API Server" in self.server.log("s3"), "the S3 server")
        self._s3(f"s3.create_bucket(Bucket='{_BUCKET}')")

    def host(self, name, variables, *, with_data=True):
        host = Host(self.root, name, variables)
        self._stack.callback(host.kill)
        if with_data:
            shutil.copytree(self.data, host.folder / "data" / "cohort")
        return host

    def _start_s3(self):
        """It listens on the server's loopback, so no other host can reach the bucket, with keys or without."""
        keys = {"accessKey": "mlflow", "secretKey": self.bucket_key}
        user = {"name": "mlflow", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
        (self.server.folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        (self.server.folder / "s3").mkdir()
        self.server.variables |= {
            "AWS_ACCESS_KEY_ID": keys["accessKey"],
            "AWS_SECRET_ACCESS_KEY": keys["secretKey"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "MLFLOW_S3_ENDPOINT_URL": "http://127.0.0.1:8333",
        }
        options = [f"-dir={self.root / 's3'}", "-ip=127.0.0.1", "-master.telemetry=false", "-master.peers=none"]
        options += ["-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=100MiB"]
        options += ["-s3", f"-s3.config={self.root / 's3.json'}", "-s3.port.iceberg=0"]
        options += [f"-s3.localSocket={self.root / 's3.sock'}", f"-filer.localSocket={self.root / 'filer.sock'}"]
        self.server.start("s3", shutil.which("weed"), "server", *options)

    def _s3(self, statement):
        return self.server.run(BIN / "python", "-c", f"{_S3_CLIENT}\n{statement}").stdout

    def bucket(self):
        """The key of every object, from the S3 server itself."""
        pages = f"s3.get_paginator('list_objects_v2').paginate(Bucket='{_BUCKET}')"
        return self._s3(f"for key in {pages}.search('Contents[].Key'): print(key)").splitlines()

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
        settings = service["environment"].items()
        variables = {key: value for key, value in settings if key.startswith("MLFLOW_") and value is not None}
        variables |= {
            "MLFLOW_AUTH_CONFIG_PATH": str(DEPLOY / "mlflow-auth.ini"),
            "MLFLOW_AUTH_ADMIN_PASSWORD": self.password,
            "MLFLOW_FLASK_SERVER_SECRET_KEY": secrets.token_hex(16),
            "MLFLOW_ARTIFACTS_DESTINATION": f"s3://{_BUCKET}",
            # The hard case: the server asks its clients to fetch files from the bucket themselves.
            "MLFLOW_ENABLE_PROXY_MULTIPART_DOWNLOAD": "true",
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

    def mlflow(self, method, path, **options):
        answer = self.http.request(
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
        assert Counter(run["run_name"].split()[0] for run in runs) == Counter([*names, "summary"])
        assert {run["status"] for run in runs} == {"FINISHED"}
        return [run for run in runs if run["eegsweep.kind"] == "fold"]
