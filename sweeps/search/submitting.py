"""A sweep as a detached job: what is sent to the head, and how the head reads it."""

import base64
import json
import os
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from eegsweep_settings import user_files
from infra.jobs import Jobs
from infra.workspace import Workspace
from sweeps.errors import checked
from sweeps.spec.loading import Loaded, SpecSource, load
from sweeps.spec.spec import Spec

_FILE = "submission.json"


def load_for_cluster(source: SpecSource, data: str | None, overrides: Mapping[str, Any]) -> Loaded:
    """An absolute `data` is a path on the nodes, and is not resolved by this machine's links and drives."""
    spec, code = load(source, data=data, overrides=overrides)
    if data and PurePosixPath(data).is_absolute():
        spec = spec.model_copy(update={"data": spec.data | {"path": data}})
    return Loaded(spec, code)


def submit(jobs: Jobs, loaded: Loaded, workspace: str | None) -> str:
    """Returns the job's id. `workspace` is a folder on the head."""
    files = {name: base64.b64encode(data).decode() for name, data in user_files.contents(loaded.code).items()}
    submission = {
        "files": files,
        "spec": loaded.spec.model_dump(exclude_unset=True),
        "code": loaded.code,
        "workspace": workspace,
    }
    return jobs.submit(loaded.spec.name, "python -m sweeps job drive", {_FILE: json.dumps(submission, default=str)})


def receive() -> tuple[Loaded, Workspace]:
    """On the head, in the job's folder."""
    submission = json.loads(Path(_FILE).read_text(encoding="utf-8"))
    user_files.provide({name: base64.b64decode(text) for name, text in submission["files"].items()})
    # Ray deletes the job's folder when the job ends, so no relative path may lead into it.
    os.chdir(Path.home())
    return Loaded(checked(Spec, submission["spec"]), submission["code"]), Workspace.find(submission["workspace"])
