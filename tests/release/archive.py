"""The folders of recordings, specs and a workspace that each release made, and what that release said of them."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

from mlflow import MlflowClient

FIXTURES = Path(__file__).parent.parent / "fixtures"
ARCHIVE = FIXTURES / "release-0.1.0.tar.xz"
ANSWERS = FIXTURES / "release-0.1.0-answers.json"
INTERFACE = FIXTURES / "release-0.1.0-interface.json"
SECOND_ARCHIVE = FIXTURES / "release-0.2.0.tar.xz"
SECOND_ANSWERS = FIXTURES / "release-0.2.0-answers.json"
SECOND_INTERFACE = FIXTURES / "release-0.2.0-interface.json"
MADE_IN = "/tmp/eegsweep-release"
MLFLOW_PATHS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def unpack(folder, packed=ARCHIVE):
    """Rewrites the stored absolute paths, so that the workspace is as if the release had made it in this folder."""
    with tarfile.open(packed) as archive:
        archive.extractall(folder, filter="data")
    for path in folder.glob("workspace/sweeps/*/*.json"):
        path.write_bytes(path.read_bytes().replace(MADE_IN.encode(), folder.as_posix().encode()))
    with closing(sqlite3.connect(folder / "workspace" / "mlflow.db")) as database, database:
        addresses = (f"file://{MADE_IN}", folder.as_uri())
        for table, column in MLFLOW_PATHS:
            database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", addresses)
    return folder


def tracking_uri(workspace):
    return f"sqlite:///{workspace / 'mlflow.db'}"


def mlflow_client(workspace):
    return MlflowClient(tracking_uri(workspace), tracking_uri(workspace))


def mlflow_runs(workspace, sweep, kind):
    client = mlflow_client(workspace)
    experiment = client.get_experiment_by_name(sweep).experiment_id
    return client.search_runs([experiment], f"tags.`eegsweep.kind` = '{kind}'")
